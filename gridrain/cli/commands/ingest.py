"""`gridrain ingest`."""

from typing import Annotated

import typer

from gridrain.cli.compute import Compute
from gridrain.cli.output import Output
from gridrain.cli.rain_input import RainInput
from gridrain.core.errors import InputError


def command(
    source: Annotated[list[str], typer.Argument(help="Radar or gauges: files, a folder, a pattern or a URL.")],
    output: Output,
    reader: RainInput,
    compute: Compute,
    append: Annotated[bool, typer.Option("--append", help="Add the images later than the output's last.")] = False,
) -> None:
    """Turn files as they were delivered into one checked Zarr store, which is much quicker to read.

    \b
    Example:
      gridrain ingest "nimrod/2018/*.tar" --bbox=-3,51,0,53 -o radar.zarr
    """
    from gridrain.cli.description import describe_tallies
    from gridrain.core.provenance import assumptions_of
    from gridrain.io.gauges.cache import cache_in
    from gridrain.io.store import load, save

    if append and output.overwrite:
        raise InputError("--append and --overwrite exclude each other.")
    if not append:
        output.check()
    with compute.session(), cache_in(output.path) as cache:
        rain = reader.open(source, tally=True, cache=cache)
        for line in assumptions_of(rain):
            print(f"Assumed: {line}" if line.isprintable() else f"Assumed: {line!r}")
        if append:
            later = rain["time"].values > load(output.path)["time"].values[-1]
            if later.any():
                save(rain.isel(time=slice(int(later.argmax()), None)), output.path, mode="append")
        else:
            output.save(rain, sources=source)
        stored = load(output.path)
        if "made_dry" in stored:
            print(f"Negative values: {describe_tallies(stored)}.")
        print(f"Stored: {', '.join(f'{dim} {size:,}' for dim, size in stored.sizes.items())}. Written to {output.path}")
