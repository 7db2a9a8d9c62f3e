"""Cutting an archive into blocks of time, the order in which it is stored and streamed."""

import math
from collections.abc import Iterator

import xarray as xr

from gridrain.core.arrays import AnyArray
from gridrain.core.progress import track

# Large enough that a task's overhead does not count, small enough for a few to fit in each worker.
BLOCK_BYTES = 64 * 2**20


def steps_per_block(values: xr.DataArray, *, multiple: int = 1) -> int:
    """The number of time steps, a multiple of `multiple`, that comes to about `BLOCK_BYTES` over all of space."""
    step_bytes = values.dtype.itemsize * math.prod(size for dim, size in values.sizes.items() if dim != "time")
    return max(1, BLOCK_BYTES // max(1, step_bytes) // multiple) * multiple


def block_lengths(values: xr.DataArray) -> tuple[int, ...]:
    """Lengths of blocks of time: whole chunks, with small ones joined up to about `BLOCK_BYTES`."""
    target, size = steps_per_block(values), values.sizes["time"]
    if values.chunks is None:
        return (target,) * (size // target) + ((size % target,) if size % target else ())
    lengths = [0]
    for chunk in values.chunksizes["time"]:
        if lengths[-1] and lengths[-1] + chunk > target:
            lengths.append(0)
        lengths[-1] += chunk
    return tuple(lengths)


def in_time_blocks(values: xr.DataArray) -> xr.DataArray:
    """Dask data in chunks of `block_lengths` that span all of space; other data as they are."""
    if values.chunks is None:
        return values
    return values.chunk(dict.fromkeys(values.dims, -1) | {"time": block_lengths(values)})


def iter_blocks(values: xr.DataArray, description: str = "Reading") -> Iterator[tuple[slice, AnyArray]]:
    """Compute one block of time after another, and yield where it lies and its values."""
    start = 0
    for length in track(block_lengths(values), description):
        steps = slice(start, start + length)
        yield steps, values.variable.isel(time=steps).to_numpy()
        start += length
