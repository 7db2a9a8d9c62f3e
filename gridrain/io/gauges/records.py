"""What the user asked for, and what each reader hands back."""

from dataclasses import dataclass, field

import numpy as np

from gridrain.core.arrays import FloatArray, IntArray
from gridrain.core.durations import format_duration
from gridrain.core.errors import InputError
from gridrain.core.times import format_stamp


class NoRecordError(InputError):
    """A table without times, rain or rows. Among others, it may be a sheet of remarks or the table of sites."""


@dataclass(frozen=True)
class Options:
    """The options of `open_gauges` that readers need; `step` is in seconds."""

    variable: tuple[str, ...] = ()
    units: str | None = None
    time_label: str | None = None
    timezone: str | None = None
    date_format: str | None = None
    step: int | None = None
    time_column: tuple[str, ...] = ()
    station_column: str | None = None
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    tip: float | None = None
    cumulative: bool | None = None
    site_ids: tuple[str, ...] = ()


@dataclass(frozen=True)
class Record:
    """One gauge's rows from one file.

    Attributes:
        station: Its id.
        seconds: Seconds since 1970 in UTC, in any order.
        values: In `units`; NaN is missing.
        units: Any spelling that `parse_units` knows.
        label: `start` or `end`, if the file says which end of the interval a stamp marks.
        step: The seconds that each value covers, if the file says.
        site: Coordinates by the names `lon`, `lat`, `x` and `y`.
        site_units: The units of `x` and `y`, if the file says.
        traces: How many values were marked as a trace, and are now 0.
        anonymous: The file gives no id, so `station` is the file's name.
        file_name: The id to fall back on, if `station` is only the heading of the file's one column of values.
        tips: Each row is a tip of the bucket, and no row means no rain.
    """

    station: str
    seconds: IntArray
    values: FloatArray
    units: str = "mm"
    label: str | None = None
    step: int | None = None
    site: dict[str, float] = field(default_factory=dict)
    site_units: str | None = None
    traces: int = 0
    anonymous: bool = False
    file_name: str | None = None
    tips: bool = False


def rows_by_code(codes: IntArray, count: int) -> list[IntArray]:
    """For each of `count` codes, the rows that hold it, in file order."""
    codes = codes.astype(np.min_scalar_type(count), copy=False)
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes, np.arange(1, count, dtype=codes.dtype), sorter=order))


def show_time(seconds: int | np.integer) -> str:
    return format_stamp(np.datetime64(int(seconds), "s"))


def show_step(seconds: int | np.integer) -> str:
    return format_duration(f"{seconds}s")


def show_names(names: list[str]) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:6])
    return shown if len(names) <= 6 else f"{shown} and {len(names) - 6} more"
