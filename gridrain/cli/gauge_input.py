"""The options of every command that reads gauges."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import xarray as xr

    from gridrain.io.sources import Source


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


@dataclass(frozen=True)
class GaugeInput:
    """The keywords of `open_gauges`, with `gauge_` in front of those that could be taken for the radar's."""

    sites: Annotated[str | None, _option("Table of station ids with lon, lat or x, y.", "FILE")] = None
    gauge_variable: Annotated[
        list[str] | None, _option("Column or variable with the gauges' rain; repeat it or use * for several.", "NAME")
    ] = None
    gauge_units: Annotated[str | None, _option("Units of the gauges, such as mm, mm/h or in.", "UNITS")] = None
    gauge_crs: Annotated[str | None, _option("CRS of the sites' x and y, such as EPSG:27700.", "CRS")] = None
    gauge_time_label: Annotated[str | None, _option("Which end of its interval a gauge's time marks.", "end|start")] = (
        None
    )
    gauge_step: Annotated[
        str | None, _option("Time step of the gauges; shorter steps and tips are added up to it.", "DURATION")
    ] = None
    timezone: Annotated[str | None, _option("Zone of the gauges' times, such as Europe/Berlin or +01:00.", "ZONE")] = (
        None
    )
    date_format: Annotated[str | None, _option('How a gauge table writes dates, such as "%d/%m/%Y".', "FORMAT")] = None
    gauge_time_column: Annotated[
        list[str] | None, _option("Column of times; repeat it for a date and a time of day.", "NAME")
    ] = None
    gauge_station_column: Annotated[str | None, _option("Column of ids in a long table.", "NAME")] = None
    gauge_missing: Annotated[list[str] | None, _option("A further code for a missing value; repeatable.", "CODE")] = (
        None
    )
    decimal: Annotated[str | None, _option("Decimal mark of a gauge table.", ".|,")] = None
    gauge_encoding: Annotated[str | None, _option("Encoding of a gauge table, such as cp1251.", "NAME")] = None
    gauge_sheet: Annotated[str | None, _option("Sheet of a workbook; by default all that hold times.", "NAME")] = None
    tip: Annotated[float | None, _option("Rain per tip, for lists or counts of tips.", "MM")] = None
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
