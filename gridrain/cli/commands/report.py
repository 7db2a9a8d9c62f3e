"""`gridrain report`."""

from typing import Annotated

import typer

from gridrain.cli.compute import Compute


def command(
    output: Annotated[str, typer.Argument(metavar="OUT", help="The output folder of `gridrain run`.")], compute: Compute
) -> None:
    """Write OUT/report.html again from the results in OUT. The archive is not read.

    \b
    Example:
      gridrain report out
    """
    from gridrain.workflow import rebuild_report

    with compute.session():
        print(rebuild_report(output))
