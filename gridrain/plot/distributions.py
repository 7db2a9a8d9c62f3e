"""Figures of fitted rainfall laws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import betaincinv

from gridrain.core.arrays import FloatArray
from gridrain.core.contract import RainLike
from gridrain.core.durations import Duration, format_duration, parse_duration
from gridrain.core.errors import InputError, check_choice
from gridrain.core.grid import space_dims
from gridrain.core.provenance import check_method, settings_of
from gridrain.core.status import flag_names
from gridrain.distributions import quantile
from gridrain.distributions.families import family_named
from gridrain.distributions.fitting import METHOD, as_summary
from gridrain.plot import style

__all__ = ["parameter_map", "quantile_quantile"]

Place = Mapping[str, Any] | str


def parameter_map(
    fit: xr.Dataset, ax: Axes | None = None, *, name: str | None = None, duration: Duration | None = None
) -> Axes:
    """Map one variable of a fit, by default its last parameter at its first duration. Places with no fit are grey."""
    family = family_named(check_method(fit, METHOD).attrs["family"])
    chosen, name = _at_duration(fit, duration), name or family.names[-1]
    check_choice("name", name, [str(variable) for variable in fit.data_vars])
    title = f"{name}, {family.title}, {_duration_of(chosen)}"
    return style.draw_map(chosen[name], ax, title=title)


def quantile_quantile(
    summary: RainLike,
    fit: xr.Dataset,
    ax: Axes | None = None,
    *,
    duration: Duration | None = None,
    at: Place | None = None,
    level: float = 0.95,
) -> Axes:
    """Observed against fitted quantiles of the wet totals at one place, on logarithmic axes.

    Args:
        summary: The summary, or the rain, that was fitted.
        fit: A result of `gridrain.distributions.fit`.
        ax: The axes to draw on.
        duration: By default the first.
        at: A station, or coordinates such as {"y": ..., "x": ...}. By default the place whose fit is of median quality.
        level: Of the band in which independent draws from the fitted law would lie.
    """
    family = family_named(check_method(fit, METHOD).attrs["family"])
    chosen = _at_duration(fit, duration)
    title = f"{family.title}, {_duration_of(chosen)}"
    place = _place(chosen, at)
    law, ax = chosen.isel(place).compute(), style.axes_or_new(ax, (4.8, 4.6))
    if law["status"]:
        reason = flag_names(fit["status"].attrs)[int(law["status"])].replace("_", " ")
        ax.text(0.5, 0.5, f"no fit: {reason}", ha="center", transform=ax.transAxes)
    else:
        observed, ranks, size = _observed(summary, law, place)
        tails = ((1 - level) / 2, (1 + level) / 2)
        shares = (betaincinv(ranks, size + 1 - ranks, tail) for tail in (0.5, *tails))
        fitted, low, high = (quantile(law, share, wet_only=True).values for share in shares)
        ax.fill_between(fitted, low, high, color=style.MODEL, alpha=0.2, linewidth=0, label=f"{level:.0%} band")
        ax.plot(fitted, fitted, color=style.MODEL, linewidth=1, label="perfect fit")
        ax.plot(fitted, observed, "o", color=style.OBSERVED, markersize=3, label=f"{size:,.0f} wet totals")
        span = (max(observed.min(), observed.max() / 3000) / 1.5, max(observed.max(), fitted.max()) * 1.5)
        ax.set(xscale="log", yscale="log", xlim=span, ylim=span)
    title += f", {_describe(law, place)}"
    return style.finish(ax, x="fitted depth (mm)", y="observed depth (mm)", title=title)


def _at_duration(result: xr.Dataset, duration: Duration | None) -> xr.Dataset:
    if "duration" not in result.dims:
        return result
    if duration is None:
        return result.isel(duration=0)
    check_choice("duration", format_duration(duration), list(map(format_duration, result["duration"].values)))
    return result.sel(duration=parse_duration(duration))


def _duration_of(result: xr.Dataset) -> str:
    return format_duration(result["duration"].values.ravel()[0])


def _place(fit: xr.Dataset, at: Place | None) -> dict[str, int]:
    """The position along each spatial dim of the place asked for, or of a typical one."""
    dims = space_dims(fit)
    if not set(dims) <= set(fit.dims):
        raise InputError("pass the whole result, and name the place with at=.")
    if at is None:
        distance = fit["ks_distance"].max([dim for dim in fit["ks_distance"].dims if dim not in dims]).values
        typical = np.argsort(distance, axis=None)[np.isfinite(distance).sum() // 2]
        return dict(zip(dims, map(int, np.unravel_index(typical, distance.shape)), strict=True))
    wanted = {"station": at} if isinstance(at, str) else at
    if set(wanted) != set(dims):
        raise InputError(f"at must give {' and '.join(dims)}.")
    if "station" in wanted:
        check_choice("station", wanted["station"], stations := list(fit["station"].values))
        return {"station": stations.index(wanted["station"])}
    return {dim: int(np.abs(fit[dim].values - wanted[dim]).argmin()) for dim in dims}


def _describe(law: xr.Dataset, place: dict[str, int]) -> str:
    return str(law["station"].item()) if "station" in place else f"row {place['y']}, column {place['x']}"


def _observed(data: RainLike, law: xr.Dataset, place: dict[str, int]) -> tuple[FloatArray, FloatArray, float]:
    """Depths, the rank of each among the wet totals, and the number of those."""
    settings = settings_of(law)
    options = {"season": settings["months"], "wet": settings["wet"], "bins": settings["bins"]}
    summary = as_summary(data, durations=_duration_of(law), **options).isel(place | {"duration": 0}).compute()
    counts, step, y_m = summary["counts"].values.astype(float), float(law["resolution"]), float(law["y_m"])
    held, below = counts > 0, np.cumsum(counts)
    to_top = step * (0.5 if settings["rounding"] == "nearest" else 1)
    if "sums" in summary:
        depths = summary["sums"].values[held] / counts[held] + to_top
    else:
        depths = np.append(summary["edge"].values[1:], np.inf)[held]
        depths = y_m + step * np.ceil((depths - y_m) / step) if step else depths
    depths[-1] = float(summary["largest"]) + to_top - step / 2
    return depths, below[held], below[-1]
