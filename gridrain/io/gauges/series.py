"""`open_series`: dated columns that are not rain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridrain.core.errors import InputError, naming
from gridrain.core.provenance import assume
from gridrain.core.time_axis import regular_axis
from gridrain.core.times import from_seconds
from gridrain.io.gauges.cells import is_number, parse_numbers
from gridrain.io.gauges.columns import in_pieces
from gridrain.io.gauges.files import texts_of
from gridrain.io.gauges.names import units_in
from gridrain.io.gauges.records import Options
from gridrain.io.gauges.table import open_table
from gridrain.io.gauges.timing import find_time_columns, read_times, time_kinds
from gridrain.io.gauges.zones import stated_zone, to_utc
from gridrain.io.sources import Source, describe_source, find_files

_CODES = ("-99.9", "-99.99", "-999", "-999.9", "-9999")


def open_series(
    source: Source,
    *,
    timezone: str | None = None,
    date_format: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Read one table of dated values that are not rain, such as a climate index or evaporation.

    The table may be written in any of the ways that `open_gauges` takes. Values are kept as they are, negative ones
    too, except for the missing codes -99.9, -99.99, -999, -999.9 and -9999.

    Args:
        source: One text table, or a workbook of one sheet.
        timezone: The zone of times that carry no offset. UTC by default.
        date_format: Such as "%d/%m/%Y", where the dates could be read in two ways.
        storage_options: Passed to fsspec.

    Returns:
        One variable per column of numbers, on a regular `time` axis.

    Raises:
        InputError: If the source is not one table with one row per time.
    """
    notes: list[str] = []
    options = Options(timezone=timezone, date_format=date_format)
    files = find_files(source, storage_options=storage_options)
    texts = [text for file in files for _, _, text in texts_of(file, options, notes)]
    with naming(describe_source(source)):
        if len(texts) > 1:
            raise InputError(f"holds {len(texts)} tables; name one.")
        table = open_table(texts[0].whole(), notes)
        time = find_time_columns(table, options, notes)
        taken = {*time.spare, *time.roles.values()}
        numeric = [i for i, cells in enumerate(table.sample) if i not in taken and any(map(is_number, set(cells)))]
        (columns,) = in_pieces(table, time_kinds(time) | dict.fromkeys(numeric, "numbers"))
        stamps = read_times(columns, time.roles, date_format, notes)
        zone = timezone or stated_zone(" ".join(table.headings[i] for i in time.roles.values()), table.layout.preamble)
        axis = regular_axis(from_seconds(to_utc(stamps, zone, files[0].name, notes)), label=time.label)
        series = xr.Dataset(coords={"time": axis.time})
        for column in (columns[index] for index in numeric):
            values = np.full(axis.time.size, np.nan)
            commas = table.layout.separator == ","
            values[axis.positions] = parse_numbers(column, missing=_CODES, comma_separated=commas).values
            series[column.name] = ("time", values, dict(zip(["units"], sorted(units_in(column.name)), strict=False)))
    return assume(series, *axis.assumptions, *(f"{note[0].upper()}{note[1:]}." for note in notes))
