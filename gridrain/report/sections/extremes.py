"""Extreme rainfall: design depths as a table, maps and curves, and how many places could be fitted."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from gridrain.core.durations import format_duration
from gridrain.core.grid import is_grid, space_dims
from gridrain.core.provenance import settings_of
from gridrain.core.status import count_failures
from gridrain.extremes import return_level
from gridrain.extremes.estimates import TITLES, parameters_of
from gridrain.plot.extremes import (
    design_curves,
    design_map,
    extreme_parameter_map,
    return_level_curve,
    return_period_map,
)
from gridrain.report.parts import Part, Section, Table, Text, picture
from gridrain.report.results import Results

_PERIODS = (2, 10, 100)
_MOST_PIXELS = 300  # along a side
_ESTIMATORS = {"ml": "maximum likelihood", "lmoments": "L-moments", "prior": "likelihood with a prior on xi"}


def section(results: Results) -> Section | None:
    """For the fit of extremes. A large grid is thinned first."""
    if results.extremes is None:
        return None
    whole = results.extremes
    status = whole["status"].compute()
    stride = -(-max(status.shape[1:]) // _MOST_PIXELS) if is_grid(whole) else 1
    fit = whole.isel(dict.fromkeys(space_dims(whole), slice(None, None, stride))).compute()
    found = Section("Extremes", [Text(_introduction(fit, stride)), _parameters(fit, status)])
    if (fit["status"] == 0).any():
        levels = return_level(fit, _PERIODS)
        found.parts.extend([_design_depths(levels), *_pictures(fit, levels)])
    return found


def _introduction(fit: xr.Dataset, stride: int) -> str:
    settings = settings_of(fit)
    text = f"The model is the {TITLES[fit.attrs['family']]}, fitted by {_ESTIMATORS[settings['estimator']]}"
    if pool := settings["pool"]:
        text += (
            f" to pools of {2 * pool + 1} × {2 * pool + 1} pixels"
            if is_grid(fit)
            else f" to pools of {pool + 1} gauges"
        )
    length = float((fit["n_years"] if "n_years" in fit else fit["observed_years"]).max())
    text += f". The longest record has {length:.0f} usable years"
    if length < _PERIODS[-1] / 2:
        text += f", so the {_PERIODS[-1]}-year depth is a long extrapolation: read it with its interval"
    text += ". Intervals show the error of sampling only, not that of the measurements or of the model."
    return text + (f" Medians and maps are of one pixel in {stride} along each side." if stride > 1 else "")


def _parameters(fit: xr.Dataset, status: xr.DataArray) -> Table:
    names = parameters_of(fit)
    rows = [
        (
            format_duration(duration),
            *(_median(fit[name][row]) for name in names),
            int((status[row] == 0).sum()),
            count_failures(status[row]) or "none",
        )
        for row, duration in enumerate(fit["duration"].values)
    ]
    return Table("Parameters: medians over the fitted places.", ("Duration", *names, "Fitted", "Not fitted"), rows)


def _design_depths(levels: xr.Dataset) -> Table:
    def cell(one: xr.Dataset) -> str:
        depth, lower, upper = (_median(one[name]) for name in ("depth", "lower", "upper"))
        return "–" if np.isnan(depth) else f"{depth:.1f} ({lower:.1f} to {upper:.1f})"

    rows = [
        (format_duration(duration), *(cell(levels.sel(duration=duration, return_period=years)) for years in _PERIODS))
        for duration in levels["duration"].values
    ]
    caption = "Design depths in mm with their 95% intervals: medians over the fitted places."
    return Table(caption, ("Duration", *(f"{years} years" for years in _PERIODS)), rows)


def _pictures(fit: xr.Dataset, levels: xr.Dataset) -> Iterator[Part]:
    fitted = fit["duration"].values[(fit["status"] == 0).any(space_dims(fit)).values]
    ends = [format_duration(duration) for duration in np.unique(fitted)[[0, -1][: len(fitted)]]]
    if is_grid(fit):
        maps = [partial(design_map, levels, years=years, duration=each) for each in ends for years in _PERIODS[1:]]
        yield picture("Design depths. Grey pixels have no fit.", *maps, row_height=3.8)
        maps = [partial(extreme_parameter_map, fit, name=name, duration=ends[-1]) for name in parameters_of(fit)[:3]]
        yield picture("Parameters.", *maps, columns=3, row_height=3.2)
        if "storm_return_period" in fit:
            maps = [partial(return_period_map, fit["storm_return_period"], duration=each) for each in (ends[-1], None)]
            yield picture("The return period of the storm.", *maps[: len(ends)], row_height=3.8)
    curves = [partial(design_curves, levels)] if len(fitted) > 1 else []
    caption = "Curves at places of median rainfall, with the 95% interval."
    yield picture(caption, *curves, partial(return_level_curve, fit, duration=ends[-1]), row_height=3.8)


def _median(values: xr.DataArray) -> float:
    known = values.values[~np.isnan(values.values)]
    return float(np.median(known)) if known.size else np.nan
