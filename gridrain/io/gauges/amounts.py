"""The units of a column of rain, and the numbers in it that are codes and not rain."""

import re

import numpy as np

from gridrain.core.arrays import BoolArray, FloatArray
from gridrain.core.errors import InputError
from gridrain.core.units import DEPTH, parse_units, stated_units
from gridrain.core.values import NEGATIVE_TOLERANCE
from gridrain.io.gauges import names
from gridrain.io.gauges.cells import Column
from gridrain.io.gauges.records import Options, show_names
from gridrain.io.gauges.table import Table

# Above any rain of one step but the greatest daily records, and those do not spell 999.
_HIGH_CODES = (999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 99999.9, 999999.0, 32767.0, 65535.0)
_INCH_CODE = 99.99
_FILL_VALUE = 1e19


def units_of(table: Table, index: int, in_rows: list[str], element: str, options: Options, notes: list[str]) -> str:
    """The option; else what the rows, the heading or the lines above the table state; else what the name implies."""
    heading = table.headings[index]
    in_cells = {unit for text in in_rows for unit in names.units_in(text) or {text}}
    own = in_cells or names.units_in(f"{heading} ") or names.units_in(table.layout.subheadings[index])
    own = own or names.units_in(element)
    if options.tip is not None and not own and (options.units is None or names.mentions(heading, names.TIPS)):
        return f"{options.tip:.9f} mm"
    if options.units is not None:
        if len(own) == 1 and not _same(min(own), options.units):
            notes.append(f"column {heading!r} states {min(own)}, but was read as {options.units} as asked")
        return options.units
    if len(own) > 1:
        raise InputError(
            f"column {heading!r} has the units {show_names(sorted(own))}; pass --gauge-units or convert it"
        )
    if own:
        return min(own)
    if len(above := _units_above(table.layout.preamble, heading)) == 1:
        notes.append(f"the units, {min(above)}, were taken from the lines above the table")
        return min(above)
    if names.mentions(heading, names.TIPS):
        raise InputError(f"column {heading!r} counts tips; pass --tip, the mm of one tip")
    try:
        units = stated_units("_".join(names.words(element or heading)), {})[0]
    except InputError:
        raise InputError(
            f"no units are stated for column {heading or index + 1!r}; pass --gauge-units, such as mm for totals per "
            "step, mm/h for rates, or in"
        ) from None
    notes.append(f"no units are stated; by its name, {element or heading!r} was read as mm per step")
    return units


def _same(stated: str, asked: str) -> bool:
    try:
        return parse_units(stated) == parse_units(asked)
    except InputError:
        return False


def _units_above(preamble: str, heading: str) -> set[str]:
    """Units on the line about this column, or else on lines about rain or about units."""
    lines = preamble.splitlines()
    about_column = [line for line in lines if heading and re.match(rf"(?i)\W*{re.escape(heading)}\s*[:=-]", line)]
    general = [line for line in lines if names.mentions(line, names.RAIN | {"unit", "units", "einheit", "values"})]
    # The size of the bucket or the funnel is not the unit of the values.
    general = [line for line in general if not re.search(r"(?i)bucket|resolution|\btip|funnel|diameter", line)]
    return {unit for line in about_column or general for unit in names.units_in(line)}


def has_fractions(values: FloatArray) -> bool:
    return bool((np.abs(values - values.round()) > 1e-6).any())


def check_counts(values: FloatArray, heading: str, units: str) -> None:
    """`0.1 mm` in a heading may be the unit or only the resolution. As a unit, it counts in whole numbers."""
    conversion = parse_units(units)
    if conversion.units == DEPTH and conversion.factor < 1 and has_fractions(values):
        raise InputError(
            f"column {heading!r} should count in units of {conversion.factor:g} mm, but has fractions; "
            'pass --gauge-units mm if it is in mm already, or "0.1 mm" and the like if not'
        )


def codes_above(preamble: str) -> tuple[str, ...]:
    """The code in a line such as `Missing values: 8888`."""
    words = r"(?:missing|no[ _]?data|fehlwerte?|fill)(?:[ _](?:values?|data|code|flag))*"
    found = re.findall(rf"(?i)\b{words}\s*(?:[:=,;\t]|is|are|as|coded)+\s*(?:\w+ )?(-?\d(?:\.?\d)+)", preamble)
    # "Missing values: 12" may count them.
    return tuple(code for code in found if re.search(r"^-|([789])\.?\1", code))


def mask_codes(values: FloatArray, heading: str, millimetres: float, notes: list[str]) -> None:
    """Make codes such as -999 and 9999 missing, in place. `millimetres` is the size of the unit."""
    negative = values < -NEGATIVE_TOLERANCE * 1.001 / max(millimetres, 1.0)
    if len(np.unique(values[negative][:10_000])) > 10 and negative.mean() > 0.05:
        raise InputError(f"column {heading!r} is often negative, so it is not rain; choose with --gauge-variable")
    coded = negative
    if (high := np.flatnonzero(values >= _INCH_CODE)).size:
        # In tenths of a millimetre, 999 is a wet day like any other.
        codes = [code for code in (_INCH_CODE, *_HIGH_CODES) if code * millimetres > 900]
        coded[high] = np.isin(values[high], codes) | (values[high] > _FILL_VALUE)
    if coded.any():
        found = ", ".join(f"{code:g}" for code in np.unique(values[coded])[:5])
        notes.append(f"values of {found} were read as missing")
        values[coded] = np.nan


def apply_flags(values: FloatArray, flags: Column, notes: list[str]) -> int:
    """Make values missing, in place, where a flag says so in plain words. Returns the number of traces."""
    codes, marks = flags.labels()

    def flagged(words: set[str]) -> BoolArray:
        return np.array([mark.lower() in words for mark in marks])[codes]

    if (unknown := flagged({"m", "missing", "invalid", "error", "bad", "no data"}) & ~np.isnan(values)).any():
        notes.append(f"values that column {flags.name!r} marks as missing or invalid were read as missing")
        values[unknown] = np.nan
    trace_marks = {"t", "trace"} | ({"1", "true", "yes"} if names.mentions(flags.name, frozenset({"trace"})) else set())
    return int(np.count_nonzero(flagged(trace_marks) & (values == 0)))
