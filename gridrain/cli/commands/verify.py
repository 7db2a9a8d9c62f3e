"""`gridrain verify`."""

from typing import Annotated

import typer

from gridrain.cli.compute import Compute


def command(
    path: Annotated[str, typer.Argument(metavar="STORE", help="A store, or the output folder of `gridrain run`.")],
    compute: Compute,
) -> None:
    """Check every file of a store against its checksum. The exit status is 1 if any is missing or damaged.

    \b
    Example:
      gridrain verify out/rain.zarr
    """
    from gridrain.io.store import verify
    from gridrain.workflow.folder import stores_at

    sound = True
    with compute.session():
        for store in stores_at(path):
            faults = verify(store)
            sound = sound and not faults
            for line in faults or ["sound"]:
                print(f"{store}: {line}")
    if not sound:
        raise typer.Exit(1)
