"""`fit`: parameter maps from a summary, tile by tile."""

from dataclasses import asdict
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from gridrain.core.arrays import AnyArray
from gridrain.core.contract import RainLike
from gridrain.core.durations import Durations, format_duration, parse_durations
from gridrain.core.errors import InputError, check_choice
from gridrain.core.grid import is_grid, placed_like, space_dims
from gridrain.core.provenance import stamp
from gridrain.core.status import STATUS_DTYPE, flag_attrs
from gridrain.core.times import Season, months_of
from gridrain.distributions.counter import flat_tally
from gridrain.distributions.counting import Tally
from gridrain.distributions.estimation import Recipe, Status, estimate
from gridrain.distributions.plan import Plan, check_depth
from gridrain.distributions.pooling import pooled, with_margins
from gridrain.distributions.summary import (
    check_summary,
    in_tiles,
    is_summary,
    summarise,
    tally_indices,
    tally_of,
    tile_chunks,
)

METHOD = "distributions.fit"

_DESCRIPTIONS = {
    "p_wet": ("probability of a wet total", "1"),
    "y_m": ("smallest wet depth of the law", "mm"),
    "resolution": ("step of the readings, 0 if taken as exact", "mm"),
    "loglik": ("log-likelihood", "1"),
    "aic": ("Akaike's criterion, dry totals included", "1"),
    "bic": ("Bayesian criterion, dry totals included", "1"),
    "ks_distance": ("Kolmogorov-Smirnov distance of the wet totals", "1"),
    "p_value": ("p-value of the chi-squared test of the wet totals", "1"),
    "n_valid": ("number of totals, wet or dry", "1"),
    "n_wet": ("number of wet totals", "1"),
}


def fit(
    rain_or_summary: RainLike,
    family: str = "gp_meta_gaussian",
    *,
    durations: Durations | None = None,
    season: Season | None = None,
    resolution: float | str | None = None,
    pool: int = 0,
    wet: float | None = None,
    y_m: float | None = None,
    rounding: str = "down",
    truncate: bool = False,
    min_wet: int = 10,
    bins: str | None = None,
    origin: Any = None,
) -> xr.Dataset:
    """Fit a law of rainfall depth at every pixel or gauge, for each duration. Dask data stay lazy.

    Args:
        rain_or_summary: Rain, or a result of `summarise` or `merge`.
        family: One of `FAMILIES`.
        durations: As for `summarise`; of a summary, by default all that it holds.
        season: As for `summarise`.
        resolution: The step of the readings in mm: a reading g stands for [g, g + resolution). "auto" finds the step
            of each pixel, and 0 takes readings as exact. The default is "auto" for the meta-Gaussian laws and the
            extended GP, and 0 for the others.
        pool: Add the counts of the pixels up to this many rows and columns away. Standard errors then take the
            neighbours to have seen the same rain, which makes them upper bounds.
        wet: As for `summarise`.
        y_m: The depth in mm at which the wet law starts; smaller totals count as dry. By default 0 where readings are
            taken as exact, and otherwise the smallest reading or the detection limit that the data show.
        rounding: "nearest" if a reading g stands for g ± resolution / 2.
        truncate: Cut the law off at y_m instead of shifting it there.
        min_wet: The fewest wet totals that are fitted.
        bins: As for `summarise`.
        origin: As for `summarise`.

    Returns:
        On (duration, ...): each parameter and its `_se`, `y_m`, `resolution`, `loglik`, `aic`, `bic`, `ks_distance`,
        `p_value`, `n_valid`, `n_wet` and `status`. Where `status` is not 0 the estimates are NaN.

    Raises:
        InputError: For an unknown family, an impossible option, or one that the summary was not made with.
    """
    if resolution != "auto":
        check_depth("resolution", resolution)
    summary = as_summary(rain_or_summary, durations=durations, season=season, wet=wet, bins=bins, origin=origin)
    plan = Plan.of(summary)
    resolution = plan.resolution if resolution is None else resolution
    recipe = Recipe(family, resolution, plan.wet, y_m, rounding, truncate, min_wet)
    _check_options(recipe, pool, summary)

    space = space_dims(summary)
    columns = _fit_tiles(summary, recipe, pool)
    variables = {name: _variable(name, ("duration", *space), values, recipe) for name, values in columns.items()}
    result = xr.Dataset(variables, {"duration": summary["duration"].variable}, {"family": family})
    settings = asdict(recipe) | {"pool": pool, "months": plan.months, "bins": plan.bins}
    return stamp(placed_like(result, summary), METHOD, summary, **settings)


def as_summary(data: RainLike, *, durations: Durations | None = None, **options: Any) -> xr.Dataset:
    """Summarise rain, or select durations from a summary and check that it was made with these options."""
    given = {name: value for name, value in options.items() if value is not None}
    if not is_summary(data):
        return summarise(data, durations=durations, **given)
    summary = check_summary(data)
    plan = Plan.of(summary)
    if "season" in given:
        given["season"] = tuple(sorted(months_of(given["season"])))
    for name, value in given.items():
        if value != {"season": plan.months, "wet": plan.wet, "bins": plan.bins}.get(name):
            raise InputError(f"{name} cannot be changed in a summary; pass it to summarise, or fit the rain itself.")
    if durations is None:
        return summary
    wanted = parse_durations(durations, f"{plan.step}s")
    if absent := [duration for duration in wanted if duration.total_seconds() not in plan.durations]:
        held = ", ".join(map(format_duration, summary["duration"].values))
        raise InputError(f"the summary holds {held} but not {format_duration(absent[0])}; summarise that duration.")
    return summary.sel(duration=wanted)


def _check_options(recipe: Recipe, pool: int, summary: xr.Dataset) -> None:
    covers_dry = recipe.family.wet_probability is not None
    check_depth("y_m", recipe.y_m)
    check_choice("rounding", recipe.rounding, ("down", "nearest"))
    if recipe.truncate and covers_dry:
        raise InputError(f"{recipe.family_name} covers dry totals too and cannot be truncated; leave out truncate.")
    for name, value in (("pool", pool), ("min_wet", recipe.min_wet)):
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} is {value!r}; it must be a whole number, 0 or more.")
    if pool and not is_grid(summary):
        raise InputError("pool counts rows and columns of a grid, but the data are gauges; leave it out.")


def _fit_tiles(summary: xr.Dataset, recipe: Recipe, pool: int) -> dict[str, Any]:
    lazy = summary["counts"].chunks is not None
    work = partial(_fit_tile, Plan.of(summary), recipe, pool)
    tally = tally_of(in_tiles(summary, tile_chunks(summary)) if lazy else summary)
    if pool:
        tally = with_margins(tally, pool)
    if not lazy:
        return dict(zip(recipe.columns, work(*tally), strict=True))
    space = "yx"[: len(space_dims(summary))]
    stacked = da.blockwise(
        work,
        "vd" + space,
        *(item for pair in zip(tally, tally_indices(space), strict=True) for item in pair),
        new_axes={"v": len(recipe.columns)},
        adjust_chunks={
            index: tuple(length - 2 * pool for length in chunks)
            for index, chunks in zip(space, da.asarray(tally.n_valid).chunks[1:], strict=True)
        },
        concatenate=True,
        meta=np.empty((0,) * (2 + len(space))),
        token="fit",
    )
    return {name: stacked[index] for index, name in enumerate(recipe.columns)}


def _fit_tile(plan: Plan, recipe: Recipe, pool: int, *arrays: AnyArray) -> AnyArray:
    """The recipe's columns on (column, duration, *space)."""
    fits = []
    for row, duration in enumerate(plan.durations):
        tally = Tally(*(part[row : row + 1] for part in arrays))
        own = tally.n_valid[:, pool:-pool, pool:-pool] if pool else tally.n_valid
        if pool:
            tally = pooled(tally, pool)
        columns = estimate(flat_tally(tally, 0), plan.bins_of(duration).edges, recipe)
        for name in recipe.estimates if pool else ():
            columns[f"{name}_se"] *= np.sqrt(columns["n_valid"] / np.maximum(own.ravel(), 1))
        fits.append(np.stack(list(columns.values())).reshape(len(columns), *own.shape))
    return np.concatenate(fits, axis=1)


def _variable(name: str, dims: tuple[str, ...], values: Any, recipe: Recipe) -> xr.Variable:
    if name == "status":
        return xr.Variable(dims, values.astype(STATUS_DTYPE), flag_attrs(Status) | {"units": "1"})
    known = {p.name: (p.description, "mm" if p.depth else "1") for p in recipe.family.parameters} | _DESCRIPTIONS
    description, units = known[name.removesuffix("_se")]
    if name.endswith("_se"):
        description = f"standard error of {name.removesuffix('_se')}"
    values = values.astype(np.int64) if name.startswith("n_") else values
    return xr.Variable(dims, values, {"long_name": description, "units": units})
