"""`gridrain run`: the main job."""

from typing import Annotated

import typer

from gridrain.cli.compute import Compute
from gridrain.cli.gauge_input import GaugeInput
from gridrain.cli.output import Output
from gridrain.cli.radar_input import RadarInput
from gridrain.cli.run_options import Calibration, Cleaning, Detection
from gridrain.cli.settings_file import read_settings_file
from gridrain.core.errors import InputError


def command(
    *,
    radar: Annotated[
        list[str], typer.Argument(metavar="RADAR...", help="Files, folders, globs or URLs of the images.")
    ],
    gauges: Annotated[str, typer.Option(metavar="GAUGES", help="A file, folder, glob or URL of the gauge readings.")],
    output: Output,
    append: Annotated[
        bool, typer.Option("--append", help="Add later images to the run in the output folder, with its settings.")
    ] = False,
    config: Annotated[
        str | None,
        typer.Option(metavar="FILE", callback=read_settings_file, is_eager=True, help="A TOML file of these options."),
    ] = None,
    settings_from: Annotated[
        str | None, typer.Option(metavar="OUT", help="Use the settings, calibration and anomalies of that run.")
    ] = None,
    compute: Compute,
    clean: Annotated[bool, typer.Option(help="Mask anomalous pixels and remove speckle.")] = True,
    cleaning: Cleaning,
    calibration: Calibration,
    detection: Detection,
    durations: Annotated[
        str | None, typer.Option(metavar="LIST", help="Of the parameter maps, such as 5min,1h,1d. Default: three.")
    ] = None,
    season: Annotated[str | None, typer.Option(metavar="MONTHS", help="Of the parameter maps, such as JJA.")] = None,
    radar_input: RadarInput,
    gauge_input: GaugeInput,
) -> None:
    """Clean and calibrate a radar archive, catalogue its events, fit parameter maps and write a report.

    The output folder gets rain.zarr, events.csv, distributions.zarr and report.html. If the run is stopped, the same
    command does the rest.

    \b
    Example:
      gridrain run radar/ --gauges gauges.csv --sites sites.csv -o out
    """
    from gridrain.io.gauges.cache import cache_in
    from gridrain.io.store.location import Location
    from gridrain.io.store.writing import Mode
    from gridrain.workflow.folder import check_folder
    from gridrain.workflow.main_job import carry_out
    from gridrain.workflow.settings import Settings

    if append and output.overwrite:
        raise InputError("--append keeps the earlier results and --overwrite replaces them; pass one.")
    mode: Mode = "append" if append else output.mode
    place = Location.of(output.path)
    check_folder(place, mode)
    methods = cleaning.limits(), calibration.keywords(), detection.keywords()
    settings = Settings(clean, cleaning.despeckle, *methods, durations, season)
    sources = {"Radar": radar, "Gauges": gauges} | ({"Sites": gauge_input.sites} if gauge_input.sites else {})
    with compute.session(), cache_in(place) as cache:
        images, readings = radar_input.open(radar), gauge_input.open(gauges, cache=cache)
        print(carry_out(images, readings, sources, place, settings, mode=mode, settings_from=settings_from))
