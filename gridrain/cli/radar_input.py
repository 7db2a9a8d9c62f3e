"""The options that say how to read a radar archive."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from gridrain.cli.groups import numbers_in, option

if TYPE_CHECKING:
    import xarray as xr

    from gridrain.io.sources import Source


@dataclass(frozen=True)
class RadarInput:
    """The keywords of `open_radar`; None leaves one at its default."""

    variable: Annotated[str | None, option("NAME", "The variable or field to read, if there are several.")] = None
    units: Annotated[str | None, option("UNITS", "Such as mm, mm/h or dBZ; overrides the files.")] = None
    crs: Annotated[str | None, option("CRS", "An EPSG code or a PROJ string; overrides the files.")] = None
    time_label: Annotated[str | None, option("end|start", "The end of its interval that a stamp marks.")] = None
    step: Annotated[str | None, option("DURATION", "The time step, where the stamps do not show it.")] = None
    scale: Annotated[float | None, option("FACTOR", "A factor that the files lack, such as 0.1 for tenths.")] = None
    offset: Annotated[float | None, option("VALUE", "Added after --scale.")] = None
    nodata: Annotated[float | None, option("VALUE", "A missing code that the files do not declare.")] = None
    zr: Annotated[str | None, option("A,B", "The law Z = A R^B for reflectivity. Default: 200,1.6.")] = None
    dry_dbz: Annotated[float | None, option("DBZ", "Reflectivity up to this is dry. Default: -32.")] = None
    time_pattern: Annotated[str | None, option("PATTERN", "The time in the paths, such as %Y%m%d_%H%M.")] = None
    pixel_anchor: Annotated[
        str | None, option("POINT", "What the coordinates mark: centre (default), lower-left, upper-left ...")
    ] = None
    xy_units: Annotated[str | None, option("m|km", "The units of x and y; overrides the files.")] = None
    bbox: Annotated[str | None, option("W,S,E,N", "Read only this box, in degrees or the grid's metres.")] = None
    start: Annotated[str | None, option("TIME", "The first time to read.")] = None
    end: Annotated[str | None, option("TIME", "The last time to read; a date takes in its whole day.")] = None
    corrupt: Annotated[
        str | None, option("error|missing", "Stop at a damaged file (default), or list it and take it as missing.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The options that were given, as `open_radar` takes them."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return given | {name: numbers_in(name, given[name]) for name in ("zr", "bbox") if name in given}

    def open(self, source: "Source", *, tally: bool = False) -> "xr.Dataset":
        """The rain of a radar archive or a store, lazily."""
        from gridrain.io.radar import open_radar

        return open_radar(source, tally=tally, **self.keywords())
