"""Any table that no agency's reader claims: wide or long, totals, running totals or tips."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridrain.core.arrays import FloatArray, IntArray
from gridrain.core.durations import DAY, HOUR
from gridrain.core.errors import InputError
from gridrain.core.units import parse_units
from gridrain.io.gauges import names, tips
from gridrain.io.gauges.amounts import apply_flags, check_counts, codes_above, mask_codes, units_of
from gridrain.io.gauges.cells import Column, is_missing, parse_numbers
from gridrain.io.gauges.records import Options, Record, rows_by_code, show_names
from gridrain.io.gauges.roles import Roles, find_roles, gauge_name
from gridrain.io.gauges.sites import length_units, match_ids, parse_coordinates
from gridrain.io.gauges.stamps import Stamps
from gridrain.io.gauges.table import Table
from gridrain.io.gauges.timing import TimeColumns, find_time_columns, read_times, time_columns
from gridrain.io.gauges.zones import stated_zone, to_utc

Columns = dict[int, Column]

_AFTER_KEY = r'"?\s*[:=,;\t]\s*[,;\t]?\s*"?'
_STATION_LINE = re.compile(
    rf'(?im)^\W*(?:station|site|gauge)[ _]?(id|number|no\.?|code|name)?{_AFTER_KEY}([^,;\t"\n]+)'
)
_DEGREES = r"(-?\d+[.,]\d+)(?![\d°' ]*[SW'])"


def read_plain(table: Table, name: str, options: Options, notes: list[str]) -> list[Record]:
    """The records of a table; `name` serves as the id of a lone gauge that has none."""
    options = replace(options, missing=options.missing + codes_above(table.layout.preamble))
    time = find_time_columns(table, options, notes)
    roles = find_roles(table, time, options, notes)
    extras = (time.opening, roles.station, roles.element, roles.unit, roles.flag, roles.days)
    columns = table.read([*roles.axes.values(), *(index for index in extras if index is not None)])
    columns |= time_columns(table, time) | {index: table.numbers(index) for index in roles.values}
    columns = _rain_rows(columns, time, roles, options)
    stamps = read_times(columns, time.roles, options.date_format, notes)
    headings = " ".join(
        f"{table.headings[i]} {table.layout.subheadings[i]}" for role, i in time.roles.items() if role != "zone"
    )
    zone = options.timezone or stated_zone(headings, table.layout.preamble)
    step = _stated_step(columns, time, stamps, options)

    records, shared = [], None
    rain_columns: list[int | None] = [*roles.values] or [None]
    for index in rain_columns:
        whole = _whole_column(table, columns, index, roles, stamps.seconds, options, notes)
        whole = replace(whole, label=time.label, step=step)
        if roles.station is None:
            shared = to_utc(stamps, zone, whole.station or name, notes) if shared is None else shared
            parts = [_identified(replace(whole, seconds=shared), table, columns, roles, name, options, notes)]
        else:
            parts = list(_by_station(whole, columns, roles, stamps, zone, options, notes))
        if index is not None and roles.station is None and len(table.layout.site_rows) > 1:
            parts = [replace(parts[0], site=_site_beside(table, index, options))]
        heading = "" if index is None else table.headings[index]
        records += [_per_step(part, heading, options, notes) for part in parts]
    if roles.station is None and len({record.station for record in records}) < len(records):
        stations = [record.station for record in records]
        twice = next(station for station in stations if stations.count(station) > 1)
        raise InputError(f"two columns are headed {twice!r}; give each gauge its own name")
    return records


def _rain_rows(columns: Columns, time: TimeColumns, roles: Roles, options: Options) -> Columns:
    """Without the rows of other quantities, and those that have neither a time nor a value."""
    keep = np.ones(len(next(iter(columns.values())).lines), dtype=bool)
    if roles.element is not None:
        codes, elements = columns[roles.element].labels()
        asked = {name.casefold() for name in options.variable}
        rain = [name for name in elements if name.casefold() in asked] or list(filter(names.is_rain, elements))
        if len(rain) != 1:
            raise InputError(f"holds the quantities {show_names(elements)}; name the rain with --gauge-variable")
        keep &= codes == elements.index(rain[0])
    dated = columns[next(iter(time.roles.values()))]
    if (blank := dated.cells == (b"" if dated.cells.dtype.kind == "S" else "")).any():
        undated = dated.spread(blank)
        for index in roles.values:
            undated &= np.isnan(parse_numbers(columns[index], decimal=options.decimal, missing=options.missing).values)
        keep &= ~undated
    if not keep.any():
        raise InputError("has no rows with both a time and rain")
    return columns if keep.all() else {index: column.select(keep) for index, column in columns.items()}


def _stated_step(columns: Columns, time: TimeColumns, ends: Stamps, options: Options) -> int | None:
    """The length of the intervals, where each row has its start beside its end."""
    if time.opening is None:
        return None
    lengths = ends.seconds - read_times(columns, {"date": time.opening}, options.date_format, []).seconds
    usual = int(np.median(lengths))
    # A change of the clocks adds or takes an hour.
    if (odd := ~np.isin(lengths - usual, (0, HOUR, -HOUR))).any() or np.mean(lengths != usual) > 0.02 + 2 / len(odd):
        line = columns[time.opening].lines[np.argmax(odd if odd.any() else lengths != usual)]
        raise InputError(f"line {line} covers another length of time than most rows; gridrain needs one step")
    return usual if usual > 0 and (usual % 60 == 0 or usual <= 30) and usual <= DAY else None


def _whole_column(
    table: Table,
    columns: Columns,
    index: int | None,
    roles: Roles,
    seconds: IntArray,
    options: Options,
    notes: list[str],
) -> Record:
    """One column of values in known units, before it is split by station."""
    if index is None:
        return Record("", seconds, np.full(len(seconds), options.tip, dtype=np.float64), tips=True)
    heading, commas = table.headings[index], table.layout.separator == ","
    numbers = parse_numbers(columns[index], decimal=options.decimal, missing=options.missing, comma_separated=commas)
    stated = [] if roles.unit is None else [unit for unit in columns[roles.unit].labels()[1] if not is_missing(unit)]
    element = "" if roles.element is None else columns[roles.element].labels()[1][0]
    units = units_of(table, index, [*stated, *filter(None, [numbers.unit])], element, options, notes)
    mask_codes(numbers.values, heading, parse_units(units).factor, notes)
    if options.units is None:
        check_counts(numbers.values, heading, units)
    if roles.days is not None and (several := parse_numbers(columns[roles.days]).values > 1).any():
        notes.append("totals over more than one day were read as missing")
        numbers.values[several] = np.nan
    traces = numbers.traces
    if roles.flag is not None and len(roles.values) == 1:
        traces = max(traces, apply_flags(numbers.values, columns[roles.flag], notes))
    return Record(gauge_name(heading), seconds, numbers.values, units, traces=traces)


def _identified(
    record: Record, table: Table, columns: Columns, roles: Roles, name: str, options: Options, notes: list[str]
) -> Record:
    """A gauge of a wide table is named by its heading; a lone one may be named above the table, or by its file."""
    if len(roles.values) > 1:
        return record
    heading = table.headings[roles.values[0]] if roles.values else ""
    sited = match_ids([record.station], options.site_ids)
    if not sited and (not heading or names.is_rain(heading) or names.is_plain_value(heading) or options.tip):
        lines = sorted(_STATION_LINE.findall(table.layout.preamble), key=lambda line: line[0].lower() == "name")
        record = replace(record, station=lines[0][1].strip() if lines else name, anonymous=not lines)
    elif not sited:
        record = replace(record, file_name=name)
    coordinates = _coordinates(columns, roles, options)
    site = _site(coordinates, slice(None), record.station, notes) or site_above(table.layout.preamble)
    return replace(record, site=site, site_units=_site_units(columns, roles))


def _site_beside(table: Table, index: int, options: Options) -> dict[str, float]:
    site = {}
    for axis, row in table.layout.site_rows.items():
        cell = Column(row[0], np.array([row[index]], dtype=object), None, table.rows.lines[:1] - 1)
        scale = 1000 if length_units(row[0]) == "km" else 1
        site[axis] = scale * float(parse_coordinates(cell, axis, options.decimal)[0])
    return site


def site_above(preamble: str) -> dict[str, float]:
    """The site in lines such as `Latitude: 53.4, Longitude: -6.2`."""
    found = {
        axis: re.search(rf"(?i)\b{word}\w*(?: \([^)]*\))?{_AFTER_KEY}{_DEGREES}", preamble)
        for axis, word in (("lon", "lon"), ("lat", "lat"))
    }
    site = {axis: float(match[1].replace(",", ".")) for axis, match in found.items() if match}
    return site if len(site) == 2 else {}


def _by_station(
    whole: Record, columns: Columns, roles: Roles, stamps: Stamps, zone: str | None, options: Options, notes: list[str]
) -> Iterator[Record]:
    assert roles.station is not None
    column = columns[roles.station]
    codes, stations = column.labels()
    if "" in stations:
        line = column.lines[np.argmax(codes == stations.index(""))]
        raise InputError(f"line {line}, column {column.name!r}: the station is not named")
    coordinates, site_units = _coordinates(columns, roles, options), _site_units(columns, roles)
    for position, (station, rows) in enumerate(zip(stations, rows_by_code(codes, len(stations)), strict=True)):
        own = Stamps(stamps.seconds[rows], None if stamps.offsets is None else stamps.offsets[rows])
        yield replace(
            whole,
            station=station,
            seconds=to_utc(own, zone, station, notes),
            values=whole.values[rows],
            site=_site(coordinates, rows, station, notes),
            site_units=site_units,
            traces=0 if position else whole.traces,  # only their sum is reported
        )


def _coordinates(columns: Columns, roles: Roles, options: Options) -> dict[str, FloatArray]:
    return {axis: parse_coordinates(columns[index], axis, options.decimal) for axis, index in roles.axes.items()}


def _site_units(columns: Columns, roles: Roles) -> str | None:
    return length_units(columns[roles.axes["x"]].name) if "x" in roles.axes else None


def _site(
    coordinates: dict[str, FloatArray], rows: IntArray | slice, station: str, notes: list[str]
) -> dict[str, float]:
    site = {}
    for axis, values in coordinates.items():
        own = values[rows]
        if len(known := own[~np.isnan(own)]):
            site[axis] = float(known[-1])
            if np.ptp(known) > (1e-4 if axis in ("lon", "lat") else 10):
                notes.append(f"station {station!r} has more than one site; that of its last row was kept")
    return site


def _per_step(record: Record, heading: str, options: Options, notes: list[str]) -> Record:
    """Tell totals per step from a running total and from a list of tips."""
    if record.tips:
        return record
    if options.tip is not None and options.cumulative is not False and tips.counts_up(record.values, options.tip):
        notes.append(f"column {heading!r} was read as a counter of tips")
        return replace(record, values=(record.values > 0) * options.tip, units="mm", tips=True)
    hinted = any(word.startswith(("acc", "total", "count")) for word in names.words(heading))
    hinted = hinted and tips.never_falls(record.values)
    named = names.mentions(heading, names.CUMULATIVE) or (hinted and len(record.values) > 12)
    if options.cumulative or (options.cumulative is None and named):
        if options.cumulative is None:
            notes.append(f"column {heading!r} was read as a running total (--no-cumulative says it is not)")
        record = tips.increments(record, notes)
    elif options.cumulative is None and tips.looks_cumulative(record.values):
        raise InputError(
            f"the values of {record.station!r} rise and stay level like a running total; pass --cumulative if they "
            "are one, or --no-cumulative if not"
        )
    return replace(record, tips=tips.looks_like_tips(record, options.tip))
