"""The options of cleaning, calibration and event detection, for `run` and the commands of those steps."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from gridrain.cli.groups import option


def _given(options: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(options).items() if value is not None}


@dataclass(frozen=True)
class Cleaning:
    """The options of `radar.clean` and `radar.find_anomalies`."""

    despeckle: Annotated[bool, typer.Option(help="Make isolated wet pixels dry.")] = True
    hot: Annotated[float | None, option("FACTOR", "Hot pixels exceed their neighbours by this. Default: 2.")] = None
    shadow: Annotated[float | None, option("FACTOR", "Shadows fall below this share. Default: 0.6.")] = None

    def limits(self) -> dict[str, Any]:
        """The keywords of `find_anomalies` that were given."""
        return {name: value for name, value in _given(self).items() if name != "despeckle"}


@dataclass(frozen=True)
class Calibration:
    """The options of `radar.calibrate`; None leaves one to the preset."""

    preset: Annotated[
        str | None, option("NAME", "auto (default), fd2105, moore, moore_pre_1990, moore_1990_1994, moore_post_1994.")
    ] = None
    k: Annotated[float | None, typer.Option("--k", metavar="KM", help="Smoothing of the surface, 0 or less.")] = None
    eps_gauge: Annotated[float | None, option("MM/H", "The increment to gauge intensities.")] = None
    eps_radar: Annotated[float | None, option("MM/H", "The increment to radar intensities.")] = None
    form: Annotated[str | None, option("FORM", "How the surface corrects an image: ratio, offset or shared.")] = None
    interval: Annotated[str | None, option("DURATION", "The time over which gauges and radar are compared.")] = None
    method: Annotated[str | None, option("NAME", "multiquadric (default) or mean_field.")] = None
    yearly_ratio: Annotated[
        bool | None, typer.Option("--yearly-ratio", help="Set the increments by each year's gauge-to-radar ratio.")
    ] = None
    log: Annotated[bool | None, typer.Option("--log", help="Interpolate the logarithms of the factors.")] = None
    smooth: Annotated[bool | None, typer.Option(help="Let surfaces vary smoothly in time. On under auto.")] = None
    screen: Annotated[bool | None, typer.Option(help="Leave out faulty gauges. On under auto.")] = None
    reach: Annotated[float | None, option("KM", "From a gauge, beyond which the correction fades.")] = None
    min_gauges: Annotated[int | None, option("N", "With fewer, an interval is left as it was. Default: 3.")] = None

    def keywords(self) -> dict[str, Any]:
        """The options that were given."""
        return _given(self)


@dataclass(frozen=True)
class Detection:
    """The options of `events.detect`."""

    coverage: Annotated[float | None, option("SHARE", "The wet share that makes an event. Default: 0.15.")] = None
    wet: Annotated[float | None, option("MM/H", "For events, a pixel is wet above this. Default: 0.")] = None
    window: Annotated[str | None, option("W,S,E,N|FILE", "A box or GeoJSON polygons to find events in.")] = None
    min_valid: Annotated[float | None, option("SHARE", "An image with less of a window valid is missing.")] = None
    max_gap: Annotated[str | None, option("DURATION", "A longer run of missing images parts two events.")] = None

    def keywords(self) -> dict[str, Any]:
        """The options that were given, with a box as numbers."""
        given = _given(self)
        try:
            return given | {"window": [float(edge) for edge in given["window"].split(",")]}
        except (KeyError, ValueError):
            return given
