"""Loggers that do not write a total per step: lists of tips, and running totals."""

from dataclasses import replace

import numpy as np

from gridrain.core.arrays import FloatArray
from gridrain.core.durations import DAY
from gridrain.core.errors import InputError
from gridrain.core.time_axis import MAX_GAP_YEARS
from gridrain.io.gauges.records import Record, show_time

_MOST_STEPS = 60_000_000  # a century of minutes


def looks_like_tips(record: Record, *, bucket_given: bool) -> bool:
    """Scattered stamps that nearly all carry the same amount of rain: one bucketful."""
    seconds, values = record.seconds, record.values
    if bucket_given and (values > 0).all():
        return True
    if len(values) < 3 or not np.mean(values[:1000] > 0) > 0.8:
        return False
    wet = values[values > 0]
    gaps = np.diff(np.unique(seconds))
    if len(gaps) < 2 or np.mean(wet == wet.min()) < 0.7 or wet.min() > 1:
        return False
    # On a grid coarser than a minute, this is a regular record that lists only its wet steps.
    commonest = np.unique(gaps, return_counts=True)[1].max()
    return bool(np.gcd.reduce(gaps) <= 60 and commonest <= max(1, len(gaps) / 2))


def count_tips(record: Record, step: int, label: str) -> Record:
    """Totals per step from the first tip to the last; beyond them nothing shows that the logger ran."""
    slots = -(-record.seconds // step) if label == "end" else record.seconds // step
    first, length = int(slots.min()), int(slots.max() - slots.min()) + 1
    if length > _MOST_STEPS or np.diff(np.sort(record.seconds)).max(initial=0) > MAX_GAP_YEARS * 366 * DAY:
        raise InputError(
            f"the tips of {record.station!r} run from {show_time(record.seconds.min())} to "
            f"{show_time(record.seconds.max())}, {length:,} steps; mend a mistyped year, or pass a longer --gauge-step"
        )
    totals = np.bincount(slots - first, weights=record.values, minlength=length).astype(np.float64)
    seconds = (first + np.arange(length)) * step
    return replace(record, seconds=seconds, values=totals.round(9), label=label, step=step, tips=False)


def never_falls(values: FloatArray) -> bool:
    known = values[~np.isnan(values)]
    return len(known) > 2 and bool((np.diff(known) >= 0).all() and known[-1] > known[0])


def looks_cumulative(values: FloatArray) -> bool:
    """Rain does not hold one amount for hours on end and then only ever move up from it, or back to zero."""
    top = values[:20_000]
    top = top[~np.isnan(top)]
    changes = np.diff(top)
    rises, level = np.count_nonzero(changes > 0), np.count_nonzero((changes == 0) & (top[1:] > 0))
    falls = np.count_nonzero((changes < 0) & (top[1:] > 0))
    resets = np.count_nonzero((changes < 0) & (top[1:] == 0))
    return bool(rises >= 5 and level >= 10 and level >= rises and falls <= rises / 20 and resets <= rises / 3)


def increments(record: Record, notes: list[str]) -> Record:
    """A running total's rise since the row before. After a reset, the rain before it is unknown."""
    order = np.argsort(record.seconds, kind="stable")
    seconds, totals = record.seconds[order], record.values[order]
    rises = np.diff(totals, prepend=np.nan).round(9)
    if (resets := rises < 0).any():
        if resets.sum() > max(3, 0.5 * (rises > 0).sum()):
            raise InputError(
                f"station {record.station!r} falls {resets.sum():,} times, so it is no running total; "
                "pass --no-cumulative"
            )
        notes.append(f"a running total falls, first at {show_time(seconds[resets.argmax()])}; such steps are missing")
        rises[resets] = np.nan
    return replace(record, seconds=seconds, values=rises, label="end")
