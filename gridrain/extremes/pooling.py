"""Who is pooled with whom, and what it does to the errors that neighbours see the same storms."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from gridrain.core.arrays import AnyArray, IntArray
from gridrain.core.errors import InputError
from gridrain.core.grid import is_grid, positions_km, space_dims

NOBODY = -1

_BAND_PIXELS = 2**15
_BATCH_VALUES = 2**18


@dataclass(frozen=True)
class Band:
    """Rows of a grid, or stations, that one task fits, and those that it reads for that."""

    rows: slice
    read: slice
    pool: int
    nearest: IntArray | None = None

    def neighbours(self, space: tuple[int, ...]) -> IntArray:
        """For each pixel to fit, the flat indices in what was read of itself and then of its neighbours."""
        index = np.arange(math.prod(space)).reshape(space)
        own = slice(self.rows.start - self.read.start, self.rows.stop - self.read.start)
        if self.nearest is not None or not self.pool:
            return index[own].reshape(-1, 1) if self.nearest is None else self.nearest
        width = 2 * self.pool + 1
        padded = np.pad(index, self.pool, constant_values=NOBODY)
        squares = np.lib.stride_tricks.sliding_window_view(padded, (width, width))[own]
        return np.roll(squares.reshape(-1, width**2), -(width**2 // 2), axis=1)


def bands_of(places: xr.Dataset, pool: int, pixels: int = _BAND_PIXELS) -> list[Band]:
    """Cut a grid or a network into bands of about so many pixels."""
    length, *across = (places.sizes[dim] for dim in space_dims(places))
    if pool and not is_grid(places):
        return [Band(slice(0, length), slice(0, length), pool, _nearest_gauges(places, pool))]
    height = max(1, pixels // math.prod(across))
    spans = [(first, min(first + height, length)) for first in range(0, length, height)]
    return [Band(slice(a, b), slice(max(a - pool, 0), min(b + pool, length)), pool) for a, b in spans]


def joined_bands(tables: list[Any]) -> Any:
    """The tables (column, duration, *space) of the bands as one."""
    return np.concatenate(tables, axis=2)


def map_band(work: Callable[[AnyArray, Band], AnyArray], maxima: Any, band: Band, columns: int) -> Any:
    """Apply `work` to what a band reads of (duration, year, *space), for (column, duration, *space)."""
    part = maxima[:, :, band.read]
    if not isinstance(part, da.Array):
        return work(part, band)
    sizes = (columns, len(part), band.rows.stop - band.rows.start, *part.shape[3:])
    meta = np.empty((0,) * len(sizes))
    return part.rechunk(-1).map_blocks(work, band, chunks=tuple((size,) for size in sizes), meta=meta, token="fit")


def batches(neighbours: IntArray, values_each: int) -> Iterator[IntArray]:
    """A few rows of `neighbours` at a time, so that their pooled values stay small."""
    size = max(1, _BATCH_VALUES // max(1, neighbours.shape[1] * values_each))
    return (neighbours[first : first + size] for first in range(0, len(neighbours), size))


def gathered(values: AnyArray, neighbours: IntArray, nothing: float = np.nan) -> AnyArray:
    """`values` (pixel, ...) of each pool, on (pool, member, ...)."""
    pooled = values[neighbours]
    pooled[neighbours == NOBODY] = nothing
    return pooled


def allowing_for_dependence(covariance: AnyArray, influences: AnyArray, by_year: AnyArray, years: AnyArray) -> AnyArray:
    """Widen a covariance that takes all values as independent, for values of one year that are not.

    This is the sandwich estimator with years as clusters, but used only for the factor by which clustering widens
    the errors. That factor is far steadier over a few years than the sandwich itself.

    Args:
        covariance: (n, p, p).
        influences: What each value adds to the error of the estimate, (n, value, p).
        by_year: Their sums by year, (n, year, p).
        years: The number of years with data, (n,).
    """
    alone = influences.swapaxes(1, 2) @ influences
    together = by_year.swapaxes(1, 2) @ by_year * (years / np.maximum(years - 1, 1))[:, None, None]
    root = _matrix_function(alone, lambda values: np.sqrt(np.maximum(values, 0)))
    inverse_root = _matrix_function(alone, lambda values: np.where(values > 1e-12 * values[:, -1:], values**-0.5, 0))
    factor = _matrix_function(inverse_root @ together @ inverse_root, lambda values: np.sqrt(np.maximum(values, 1)))
    widening = root @ factor @ inverse_root
    return np.asarray(widening @ covariance @ widening.swapaxes(1, 2))


def _matrix_function(matrices: AnyArray, function: Callable[[AnyArray], AnyArray]) -> AnyArray:
    values, vectors = np.linalg.eigh(np.where(np.isfinite(matrices), matrices, 0))
    return np.asarray((vectors * function(values)[:, None, :]) @ vectors.swapaxes(1, 2))


def _nearest_gauges(gauges: xr.Dataset, count: int) -> IntArray:
    positions = positions_km(gauges)
    if not (placed := np.isfinite(positions).all(axis=1)).all():
        raise InputError(f"pool needs the site of every gauge, but {gauges['station'].values[~placed][0]} has none.")
    own = np.arange(len(positions))[:, None]
    nearest = KDTree(positions).query(positions, list(range(1, min(count + 1, len(positions)) + 1)))[1]
    # Of gauges at one spot, a gauge need not be its own nearest.
    others = np.take_along_axis(nearest, np.argsort(nearest == own, axis=1, kind="stable"), axis=1)[:, :-1]
    return np.hstack([own, others])
