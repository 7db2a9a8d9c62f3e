"""From the tally of some pixels to their parameters, standard errors and status. NumPy only."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gridrain.distributions.cells import Cells, Rows, bin_cells, face_value_cells, value_cells
from gridrain.distributions.counting import Tally
from gridrain.distributions.detection_limit import above_detection_limit
from gridrain.distributions.families import family_named
from gridrain.distributions.family import Family, FloatArray, log_moments, occurrence_log_likelihood
from gridrain.distributions.goodness import goodness_of_fit
from gridrain.distributions.lattice import Lattice, find_lattice

Columns = dict[str, FloatArray]

_BATCH_BINS = 2**16  # keeps the temporaries of a batch in the cache
_FEWEST_CELLS = 3


class Status(IntEnum):
    """Why a pixel has no fit."""

    GOOD = 0
    NO_DATA = 1
    ALL_DRY = 2
    TOO_FEW_WET = 3
    TOO_FEW_DISTINCT = 4
    NOT_CONVERGED = 5
    NO_INTERIOR_OPTIMUM = 6
    OUTSIDE_FAMILY = 7


@dataclass(frozen=True)
class Recipe:
    """The options of `fit` that reach the estimation."""

    family_name: str
    resolution: float | str | None = None
    wet: float = 0.0
    y_m: float | None = None
    rounding: str = "down"
    truncate: bool = False
    min_wet: int = 10
    y_m_by: str | None = None  # the family that judges where continuous data start, if not the fitted one

    @property
    def family(self) -> Family:
        return family_named(self.family_name)

    @property
    def as_intervals(self) -> bool:
        """Whether quantised readings stand for intervals above y_m, or are taken at face value."""
        return self.family.discrete if self.resolution is None else self.resolution != 0

    @property
    def estimates(self) -> list[str]:
        return ["p_wet"] * (self.family.wet_probability is None) + self.family.names

    @property
    def columns(self) -> list[str]:
        rest = ["y_m", "resolution", "loglik", "aic", "bic", "ks_distance", "p_value", "n_valid", "n_wet", "status"]
        return [*self.estimates, *(f"{name}_se" for name in self.estimates), *rest]


def estimate(tally: Tally, bin_edges: FloatArray, recipe: Recipe) -> Columns:
    """Each of the recipe's `columns`, for a flat row of pixels."""
    if recipe.y_m:
        tally = tally._replace(counts=tally.counts * _above(recipe.y_m, tally, bin_edges, recipe.as_intervals))
    n_wet = tally.counts.sum(axis=1)
    reasons = {
        Status.NO_DATA: tally.n_valid == 0,
        Status.ALL_DRY: n_wet == 0,
        Status.TOO_FEW_WET: n_wet < recipe.min_wet,
        Status.TOO_FEW_DISTINCT: np.count_nonzero(tally.counts, axis=1) < _FEWEST_CELLS,
    }
    columns = {name: np.full(len(n_wet), np.nan) for name in recipe.columns}
    columns["n_valid"][:], columns["n_wet"][:] = tally.n_valid, n_wet
    columns["status"][:] = np.select(list(reasons.values()), list(reasons), Status.GOOD)

    usable, batch = np.flatnonzero(columns["status"] == Status.GOOD), _BATCH_BINS // len(bin_edges)
    with np.errstate(all="ignore"):
        for first in range(0, len(usable), batch):
            pixels = usable[first : first + batch]
            for rows, cells, step in _cells_by_kind(_take(tally, pixels), bin_edges, recipe):
                found = _fit_cells(cells, step, recipe) if rows.size else {}
                for name, values in found.items():
                    columns[name][pixels[rows]] = np.where((found["status"] == 0) | (name == "status"), values, np.nan)
    return columns


def _above(y_m: float, tally: Tally, bin_edges: FloatArray, or_equal: bool) -> NDArray[np.bool_]:
    """Which bins hold only values above y_m. The law has no room for the others, which count as dry."""
    fine = tally.sums.shape[1]
    lowest = tally.sums / np.maximum(tally.counts, 1) if fine else np.fmax(bin_edges, tally.smallest[:, None])
    return np.asarray(lowest > y_m * (1 - 1e-6 if or_equal else 1 + 1e-6))


def _raised(y_m: float, tally: Tally, bin_edges: FloatArray, lattice: Lattice, intervals: bool) -> FloatArray:
    """y_m, or where values were cut off below it, the depth from which all values are kept."""
    first = np.full((len(lattice.step), 1), y_m)
    if not tally.sums.shape[1]:
        first[:] = bin_edges[min(np.searchsorted(bin_edges, y_m), len(bin_edges) - 1)]
    if intervals:
        first = lattice.depth_at(lattice.next_position(first * (1 - 1e-5)))
    return np.where(tally.smallest < y_m * (1 - 1e-6), first[:, 0], y_m)


def _take(tally: Tally, rows: Rows) -> Tally:
    return Tally(*(part[rows] for part in tally))


def _cells_by_kind(tally: Tally, bin_edges: FloatArray, recipe: Recipe) -> Iterator[tuple[Rows, Cells, FloatArray]]:
    """The continuous pixels and the quantised ones: which they are, their cells, and the step of their intervals."""
    stated = None if isinstance(recipe.resolution, str) else recipe.resolution or None
    found = find_lattice(tally, stated)
    for quantised in (False, True):
        rows = np.flatnonzero((found.step > 0) == quantised)
        if not rows.size:
            continue
        part, lattice = _take(tally, rows), found.take(rows)
        step = lattice.step * recipe.as_intervals
        intervals = quantised and recipe.as_intervals
        below = step / 2 * (recipe.rounding == "nearest")  # how far an interval starts under its reading
        y_m = lattice.origin - below if intervals else np.full(rows.size, recipe.wet * recipe.as_intervals)
        if recipe.y_m is not None:
            y_m = _raised(recipe.y_m, part, bin_edges, lattice, intervals) - below * (
                part.smallest < recipe.y_m * (1 - 1e-6)
            )
        shift = y_m * (not recipe.truncate)
        if tally.sums.shape[1]:
            cells = value_cells(part, lattice if intervals else None, shift + below)
        elif quantised and not intervals:
            cells = face_value_cells(part, bin_edges, lattice, shift)
        else:
            cells = bin_cells(part, bin_edges, lattice, shift + below)
        cells = replace(cells, shift=shift, floor=y_m if recipe.truncate else None)
        if recipe.as_intervals and not (quantised or recipe.truncate) and recipe.y_m is None:
            judge = family_named(recipe.y_m_by or recipe.family_name)
            limited, above = above_detection_limit(cells, part.smallest, judge)
            yield rows[limited], above, step[limited]
            others = np.setdiff1d(np.arange(rows.size), limited)
            rows, cells, step = rows[others], cells.take(others), step[others]
        yield rows, cells, step


def _fit_cells(in_mm: Cells, step: FloatArray, recipe: Recipe) -> Columns:
    family = recipe.family
    cells = in_mm.in_units_of(np.exp(log_moments(in_mm)[0]))
    optimum = family.maximum_likelihood(cells)
    parameters = family.natural(optimum.theta)
    status = np.select([optimum.converged, optimum.at_bound], [0, Status.NO_INTERIOR_OPTIMUM], Status.NOT_CONVERGED)
    found = {"status": status, "resolution": step, "y_m": in_mm.shift if in_mm.floor is None else in_mm.floor}
    for parameter, values, errors in zip(family.parameters, parameters, optimum.standard_errors.T, strict=True):
        found[parameter.name] = values[:, 0] * (cells.unit if parameter.depth else 1)
        found[f"{parameter.name}_se"] = errors * (found[parameter.name] if parameter.positive else 1)

    per_mm = in_mm.log_widths if cells.stride else cells.n_wet * np.log(cells.unit)
    found["loglik"] = whole = optimum.value - np.where(step > 0, 0.0, per_mm)
    size = cells.n_wet + cells.n_dry
    if family.wet_probability is None:
        found["p_wet"] = share = cells.n_wet / size
        found["p_wet_se"] = np.sqrt(share * (1 - share) / size)
        whole = whole + occurrence_log_likelihood(cells.n_wet, cells.n_dry, share)
    found["aic"], found["bic"] = (penalty * len(recipe.estimates) - 2 * whole for penalty in (2, np.log(size)))
    found["ks_distance"], found["p_value"] = goodness_of_fit(cells, family, parameters)
    return found
