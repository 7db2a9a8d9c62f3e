"""Per-pixel results that are too large for one worker: kept, merged and joined in strips of rows."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed

from gridrain.core.arrays import AnyArray
from gridrain.core.grid import placed_like, space_coords, space_dims
from gridrain.io.store.location import Location
from gridrain.io.store.scheduling import unique_name
from gridrain.workflow.pieces import read_piece


def bands_of(rain: xr.Dataset) -> list[slice]:
    """The rows, or gauges, that are read together."""
    values = rain["rain"]
    lengths = values.chunks[1] if values.chunks else values.shape[1:2]
    return [slice(*pair) for pair in itertools.pairwise(itertools.accumulate(lengths, initial=0))]


def strips_of(rain: xr.Dataset, band: slice, most_pixels: int) -> list[slice]:
    """A band in equal parts of up to so many pixels, or of one row."""
    rows = band.stop - band.start
    count = min(math.ceil(rows * math.prod(rain["rain"].shape[2:]) / most_pixels), rows)
    borders = np.linspace(band.start, band.stop, count + 1).astype(int).tolist()
    return [slice(*pair) for pair in itertools.pairwise(borders)]


def corner_of(rain: xr.Dataset) -> dict[str, slice]:
    """Selects one pixel and keeps the dims."""
    return {dim: slice(1) for dim in space_dims(rain)}


@dataclass(frozen=True)
class Merge:
    """The task that merges the pieces of one strip, one at a time, into its part of an earlier result."""

    merge: Callable[[Sequence[xr.Dataset]], xr.Dataset]
    scratch: Location
    keys: Sequence[str]
    earlier: Sequence[xr.Dataset]
    strip: slice

    @classmethod
    def of(
        cls,
        merge: Callable[[Sequence[xr.Dataset]], xr.Dataset],
        scratch: Location,
        keys: Sequence[str],
        earlier: xr.Dataset | None,
        strip: slice,
    ) -> "Merge":
        return cls(
            merge, scratch, keys, [] if earlier is None else [earlier.isel({space_dims(earlier)[0]: strip})], strip
        )

    def merged(self, **selection: Any) -> xr.Dataset:
        """The result for the strip, or for a selection of its pixels."""
        stored = (part.isel(selection).compute(scheduler="synchronous") for part in self.earlier)
        kept = (read_piece(self.scratch, key).isel(selection) for key in self.keys)
        return functools.reduce(lambda total, piece: self.merge([total, piece]), itertools.chain(stored, kept))

    def __call__(self) -> dict[Any, AnyArray]:
        return {name: array.values for name, array in self.merged().data_vars.items()}


def side_by_side(merges: Sequence[Merge], example: xr.Dataset, rain: xr.Dataset) -> xr.Dataset:
    """The lazy result of all strips, which is like `example`, the result for one pixel."""
    space = space_dims(rain)
    tasks = [delayed(merge, name=unique_name("merge"))() for merge in merges]
    variables = {}
    for name, like in example.data_vars.items():
        sizes, arrays = {dim: rain.sizes[dim] if dim in space else size for dim, size in like.sizes.items()}, []
        for task, merge in zip(tasks, merges, strict=True):
            sizes[space[0]] = merge.strip.stop - merge.strip.start
            arrays.append(da.from_delayed(task[name], tuple(sizes.values()), dtype=like.dtype))
        variables[name] = xr.Variable(like.dims, da.concatenate(arrays, like.dims.index(space[0])), like.attrs)
    coords = example.drop_vars(list(space_coords(example))).coords
    return placed_like(xr.Dataset(variables, coords, example.attrs), rain)
