"""The options of every command that reads gauges."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrain.cli.groups import option

if TYPE_CHECKING:
    import xarray as xr

    from gridrain.io.sources import Source


@dataclass(frozen=True)
class GaugeInput:
    """The keywords of `open_gauges`, with `gauge_` in front of those that could be taken for the radar's."""

    sites: Annotated[str | None, option("FILE", "Table of station ids with lon, lat or x, y.")] = None
    gauge_variable: Annotated[
        list[str] | None, option("NAME", "Column or variable with the gauges' rain; repeat it or use * for several.")
    ] = None
    gauge_units: Annotated[str | None, option("UNITS", "Units of the gauges, such as mm, mm/h or in.")] = None
    gauge_crs: Annotated[str | None, option("CRS", "CRS of the sites' x and y, such as EPSG:27700.")] = None
    gauge_time_label: Annotated[str | None, option("end|start", "Which end of its interval a gauge's time marks.")] = (
        None
    )
    gauge_step: Annotated[
        str | None, option("DURATION", "Time step of the gauges; shorter steps and tips are added up to it.")
    ] = None
    timezone: Annotated[str | None, option("ZONE", "Zone of the gauges' times, such as Europe/Berlin or +01:00.")] = (
        None
    )
    date_format: Annotated[str | None, option("FORMAT", 'How a gauge table writes dates, such as "%d/%m/%Y".')] = None
    gauge_time_column: Annotated[
        list[str] | None, option("NAME", "Column of times; repeat it for a date and a time of day.")
    ] = None
    gauge_station_column: Annotated[str | None, option("NAME", "Column of ids in a long table.")] = None
    gauge_missing: Annotated[
        list[str] | None,
        option("CODE", "A further code for a missing value; repeatable.", "--gauge-missing", "--gauge-nodata"),
    ] = None
    decimal: Annotated[str | None, option(".|,", "Decimal mark of a gauge table.")] = None
    gauge_encoding: Annotated[str | None, option("NAME", "Encoding of a gauge table, such as cp1251.")] = None
    gauge_sheet: Annotated[str | None, option("NAME", "Sheet of a workbook; by default all that hold times.")] = None
    tip: Annotated[float | None, option("MM", "Rain per tip, for lists or counts of tips.")] = None
    cumulative: Annotated[
        bool | None, typer.Option("--cumulative/--no-cumulative", help="Whether gauge values are a running total.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The options that were given, by their names in `open_gauges`."""
        given = {field.name.removeprefix("gauge_"): getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in given.items() if value not in (None, [])}

    def open(self, source: "Source", **defaults: Any) -> "xr.Dataset":
        """The gauges of a source; `defaults` are keywords of `open_gauges` for options that were not given."""
        from gridrain.io.gauges import open_gauges

        return open_gauges(source, **{**defaults, **self.keywords()})
