"""Cleaning and calibration: totals before and after, and the errors at left-out gauges."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridrain.core.status import flag_names
from gridrain.plot import style
from gridrain.radar import scores
from gridrain.report.parts import Picture, Section, Table, Text, picture
from gridrain.report.results import Results

_MOST_POINTS = 20_000


def section(results: Results) -> Section | None:
    """Maps of the totals, what was cleaned and calibrated, and the scores."""
    found = Section("Calibration")
    if results.totals is not None:
        found.parts.append(_total_maps(results.totals, results.gauges))
    if results.anomalies is not None:
        found.parts.append(
            Text(f"Pixels by the check of their long-term mean: {_tally(results.anomalies['anomaly'])}.")
        )
    if results.rain is not None and "status" in results.rain:
        found.parts.append(Text(f"Images by calibration status: {_tally(results.rain['status'])}."))
    if results.validation is not None:
        _add_scores(found, results.validation)
    return found if found.parts else None


def _tally(status: xr.DataArray) -> str:
    counts = {name: int((status == value).sum()) for value, name in flag_names(status.attrs).items()}
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count)


def _total_maps(totals: xr.Dataset, gauges: xr.Dataset | None) -> Picture:
    both = np.concatenate([totals[name].values.ravel() for name in ("raw", "calibrated")])
    top = np.nanpercentile(both, 99.5) if np.isfinite(both).any() else 0

    def draw(ax: Axes, name: str, title: str) -> None:
        style.draw_map(
            totals[name], ax, title=title, label="total (mm)", cmap=style.RAIN_COLOURS, vmin=0, vmax=top or 1
        )
        if gauges is not None:
            size = min(22, 1500 / gauges.sizes["station"])
            ax.autoscale(False)
            ax.scatter(*style.map_positions(gauges, totals), s=size, c=style.FLAGGED, edgecolors="white", lw=size / 40)

    return picture(
        "Rain over the whole record, on one colour scale. Dots are gauges; grey pixels are missing or were removed.",
        partial(draw, name="raw", title="Raw radar"),
        partial(draw, name="calibrated", title="Cleaned and calibrated"),
        row_height=4.8,
    )


def _add_scores(found: Section, validation: xr.Dataset) -> None:
    table, step = scores(validation), validation["time"].attrs["step"]
    raw, calibrated = table["rmse"].values
    if not raw > 0:
        found.parts.append(Text("No rain fell at the gauges while the radar was working, so nothing can be scored."))
        return
    change = calibrated / raw - 1
    found.headlines.append(
        (f"{abs(change):.0%} {'less' if change < 0 else 'more'}", "error than raw radar at left-out gauges")
    )
    columns = ("rmse", "mae", "total_ratio", "correlation", "count")
    rows = [
        (title, *(table[column].values[row] for column in columns)) for row, title in enumerate(("Raw", "Calibrated"))
    ]
    found.parts += [
        Text("Each gauge is left out in turn and predicted from the others. That shows the error between gauges."),
        Table(
            f"Totals over {step} against the left-out gauges.",
            ("Radar", "RMSE (mm)", "Mean absolute error (mm)", "Total over gauges' total", "Correlation", "Pairs"),
            rows,
        ),
        picture(
            f"Totals over {step}. On the line, radar and gauge agree.",
            partial(_scatter, validation=validation, name="raw", colour=style.RAW),
            partial(_scatter, validation=validation, name="calibrated", colour=style.MODEL),
        ),
    ]


def _scatter(ax: Axes, validation: xr.Dataset, name: str, colour: str) -> None:
    gauge, radar = (validation[key].values.ravel() for key in ("gauge", name))
    wet = np.flatnonzero(gauge + radar > 0)
    shown = wet[:: len(wet) // _MOST_POINTS + 1]
    top = 1.05 * max(float(validation[key].max()) for key in ("gauge", "raw", "calibrated"))
    ax.plot([0, top], [0, top], color=style.OBSERVED, linewidth=0.8)
    ax.scatter(gauge[shown], radar[shown], s=9, color=colour, alpha=0.5, linewidths=0)
    ax.set(xlim=(0, top), ylim=(0, top))
    style.finish(ax, x="gauge (mm)", y="radar (mm)", title=validation[name].attrs["long_name"].capitalize())
