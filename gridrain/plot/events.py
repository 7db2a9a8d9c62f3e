"""Figures of the event study."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridrain.core.arrays import AnyArray, IntArray
from gridrain.core.durations import DAY, HOUR, format_duration
from gridrain.core.provenance import settings_of
from gridrain.core.times import from_seconds, interval_starts, step_of, step_seconds, to_seconds
from gridrain.events.catalogue import as_series, detect
from gridrain.plot import style

__all__ = ["event_timeline"]

_MOST_POINTS = 2400


def event_timeline(result: xr.Dataset, ax: Axes | None = None, *, events: xr.Dataset | None = None) -> Axes:
    """Wet coverage over time, with the threshold, the events and the missing images.

    Args:
        result: A `coverage_series`, of which the first window is drawn, or rain.
        ax: The axes to draw on.
        events: The catalogue; by default `detect` of the series.
    """
    series = as_series(result).isel(window=[0]).compute()
    events = detect(series) if events is None else events
    settings, name = settings_of(events), series["window"].item()
    own = events.isel(event=events["window"].to_numpy() == name)
    coverage = series["coverage"].where(series["valid_share"] >= settings["min_valid"]).to_numpy()[:, 0]
    starts, stamps = interval_starts(series), series["time"].to_numpy()

    stride = _stride(coverage.size, step_seconds(series))
    heads = np.arange(0, coverage.size, stride)
    edges = _time_axis(np.append(starts[heads], starts[-1] + step_seconds(series)), stamps)
    ax = style.axes_or_new(ax, (9, 3.4))
    label = "coverage" if stride == 1 else f"largest coverage in {format_duration(stride * step_of(series))}"
    ax.stairs(100 * np.fmax.reduceat(coverage, heads), edges, fill=True, color=style.MODEL, label=label)
    ax.axhline(100 * settings["coverage"], color=style.OBSERVED, linestyle="--", linewidth=0.9, label="threshold")

    in_event = np.zeros(coverage.size + 1)
    for bound, change in (("start", 1), ("end", -1)) if own.sizes["event"] else ():
        np.add.at(in_event, np.searchsorted(starts, to_seconds(own[bound].to_numpy())), change)
    strips = [(np.cumsum(in_event)[:-1], -7, style.RAW, "in an event"), (np.isnan(coverage), -14, "#777777", "missing")]
    for flags, base, colour, text in strips:
        share = np.add.reduceat(flags.astype(float), heads) / np.diff(heads, append=coverage.size)
        if share.any():
            ax.stairs(base + 5 * share, edges, baseline=base, fill=True, color=colour, label=text)

    ax.set(xlim=edges[[0, -1]], ylim=(-15, 100), yticks=range(0, 101, 20))
    count = own.sizes["event"]
    title = f"{count:,} event{'' if count == 1 else 's'}" + ("" if name == "all" else f" in {name}")
    style.finish(ax, x=_label_time(ax, edges), y="wet coverage (%)", title=title)
    ax.legend(frameon=False, fontsize="small", ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))
    return ax


def _stride(size: int, step: int) -> int:
    """How many images go into one drawn point: few, and a round length of time."""
    least = -(-size // _MOST_POINTS)
    if least == 1:
        return 1
    unit = max(1, (DAY if least * step > DAY / 2 else HOUR) // step) if least * step > HOUR / 2 else 1
    return -(-least // unit) * unit


def _time_axis(seconds: IntArray, stamps: AnyArray) -> AnyArray:
    """Dates where Matplotlib can draw them, else years as numbers."""
    if stamps.dtype.kind == "M":
        years = 1970 + seconds / (365.2425 * DAY)
        return from_seconds(seconds) if years.min() > 2 and years.max() < 9998 else years
    days = {"360_day": 360, "noleap": 365, "all_leap": 366}.get(stamps.flat[0].calendar, 365.2425)
    return 1970 + seconds / (days * DAY)


def _label_time(ax: Axes, times: AnyArray) -> str:
    if times.dtype.kind != "M":
        return "year"
    style.date_axis(ax)
    return "time (UTC)"
