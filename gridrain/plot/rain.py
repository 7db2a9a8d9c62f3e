"""Figures of rain itself."""

from matplotlib.axes import Axes

from gridrain.core.contract import RainLike, check_rain, to_depth
from gridrain.core.times import format_period
from gridrain.plot import style

__all__ = ["total_map"]


def total_map(rain: RainLike, ax: Axes | None = None, *, vmax: float | None = None) -> Axes:
    """Map the rain that was seen over the whole record, on a grid or at gauges. Reads the data.

    Missing steps add nothing, and a place with no value at all is missing. One `vmax` lets maps be compared.
    """
    depths = to_depth(check_rain(rain))
    total = depths["rain"].sum("time", min_count=1, keep_attrs=True).compute()
    title = format_period(depths)
    return style.draw_map(total, ax, title=title, label="total (mm)", cmap=style.RAIN_COLOURS, vmin=0, vmax=vmax)
