"""Durations such as "15min", and how many time steps they hold."""

import datetime
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from gridrain.core.errors import InputError

Duration = str | datetime.timedelta | np.timedelta64
Durations = Duration | Iterable[Duration]

HOUR = 3600
DAY = 86400

_UNIT_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], HOUR),
    **dict.fromkeys(["d", "day", "days"], DAY),
    **dict.fromkeys(["w", "week", "weeks"], 7 * DAY),
}
_OF_THE_CALENDAR = r"\d*\s*([MYA][SE]?|y|(?i:mo|months?|yrs?|years?))"
_TERM = r"(\d+(?:\.\d+)?)?\s*([a-z]+)\s*"


def parse_duration(duration: Duration) -> pd.Timedelta:
    """A positive whole number of seconds, from text such as "15min", "1h30min" or "3d", or from a timedelta."""
    seconds = _seconds_in(duration)
    if seconds is None and isinstance(duration, str) and re.fullmatch(_OF_THE_CALENDAR, duration.strip()):
        raise InputError(f'{duration!r} is not a duration: months and years differ in length; give days, like "30d".')
    if seconds is None or not 1 <= seconds < 9e9 or abs(seconds - round(seconds)) > 1e-6:
        raise InputError(f'{duration!r} is not a duration; write it like "30s", "15min", "1h" or "3d".')
    return pd.Timedelta(seconds=round(seconds))


def duration_seconds(duration: Duration) -> int:
    """The length of a duration in seconds."""
    return int(parse_duration(duration).total_seconds())


def format_duration(duration: Duration) -> str:
    """The shortest exact spelling, which pandas reads too: "30s", "15min", "1h", "3D"."""
    seconds = duration_seconds(duration)
    size, unit = next(pair for pair in ((DAY, "D"), (HOUR, "h"), (60, "min"), (1, "s")) if seconds % pair[0] == 0)
    return f"{seconds // size}{unit}"


def steps_in(duration: Duration, step: Duration) -> int:
    """How many time steps make up a duration; an error if that is not a whole number."""
    count, rest = divmod(duration_seconds(duration), duration_seconds(step))
    if rest:
        name = duration if isinstance(duration, str) else format_duration(duration)
        raise InputError(
            f"the duration {name} is not a whole number of the data's time step of {format_duration(step)}; "
            "ask for a multiple of the step."
        )
    return count


def parse_durations(durations: Durations | None, step: Duration) -> list[pd.Timedelta]:
    """Distinct multiples of the step, in the order given; the step itself for None."""
    if durations is None:
        durations = step
    if isinstance(durations, str):
        durations = durations.split(",")
    listed = [durations] if isinstance(durations, datetime.timedelta | np.timedelta64) else list(durations)
    if not listed:
        raise InputError('durations is empty; name at least one, such as "1h".')
    return list(dict.fromkeys(steps_in(duration, step) * parse_duration(step) for duration in listed))


def duration_coordinate(durations: Iterable[Duration]) -> xr.Variable:
    """The `duration` coordinate of a result. It holds timedeltas, so `.sel(duration="1h")` takes any spelling."""
    values = np.array([duration_seconds(duration) for duration in durations], dtype="timedelta64[s]")
    return xr.Variable("duration", values.astype("timedelta64[ns]"), {"long_name": "duration"})


def _seconds_in(duration: object) -> float | None:
    if isinstance(duration, datetime.timedelta | np.timedelta64):
        return float(pd.Timedelta(duration).total_seconds())
    text = duration.strip().lower() if isinstance(duration, str) else ""
    if len(text) > 24 or not re.fullmatch(r"(?:(?:\d+(?:\.\d+)?)?\s*[a-z]++\s*)+", text):
        return None
    terms = re.findall(_TERM, text)
    if any(unit not in _UNIT_SECONDS for _, unit in terms):
        return None
    return sum(float(number or 1) * _UNIT_SECONDS[unit] for number, unit in terms)
