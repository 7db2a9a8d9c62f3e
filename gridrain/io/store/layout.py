"""Choose the shards and chunks of each variable. The measurements behind the sizes are in docs/stores.md."""

import math
from collections.abc import Hashable

import xarray as xr

from gridrain.io.store.shards import Layout

CUT_DIMS = ("time", "member", "y", "x", "station")
"""Dims along which work is cut, outermost first. Results along any other share their work, so are made together."""

SHARD_BYTES = 160_000_000
_CHUNK_BYTES = 10_000_000  # xarray makes a task of each, so smaller ones are slow to read without gridrain
_CHUNK_SIDE = 256  # rows, and half as many as the columns
_MAX_MERGED_BLOCKS = 1024
_MAX_PLAIN_BYTES = 64_000_000
_DAY_FRACTIONS = (288, 144, 96, 48, 24, 12, 6, 4, 2, 1)  # steps that divide a day of 5-minute images


def is_sharded(variable: xr.Variable) -> bool:
    """Whether a data variable is written in shards. The rest are small, and go into one file each."""
    numeric = variable.dtype.kind in "fiub" and variable.size > 0
    return numeric and (variable.ndim > 1 or variable.nbytes > _MAX_PLAIN_BYTES)


def steps_per_shard(step_bytes: int) -> int:
    """How many time steps of this size make a shard."""
    steps = max(SHARD_BYTES // step_bytes, 1)
    if steps > _DAY_FRACTIONS[0]:
        return min(steps // _DAY_FRACTIONS[0], 256) * _DAY_FRACTIONS[0]
    return next(fraction for fraction in _DAY_FRACTIONS if fraction <= steps)


def choose_layouts(dataset: xr.Dataset) -> dict[str, Layout]:
    """A layout for each sharded variable. All agree along the dims that cut the work, and follow the largest."""
    variables = {str(name): array.variable for name, array in dataset.data_vars.items() if is_sharded(array.variable)}
    cuts: dict[Hashable, int] = {}
    layouts = {}
    for name, variable in sorted(variables.items(), key=lambda item: -item[1].nbytes):
        shard = _natural_shard(variable) | {dim: cuts[dim] for dim in variable.dims if dim in cuts}
        chunk = _chunk_within(shard, variable)
        for dim, size in variable.sizes.items():
            if dim != "time" and shard[dim] >= size:
                shard[dim] = chunk[dim] * math.ceil(size / chunk[dim])
            if dim in CUT_DIMS:
                cuts.setdefault(dim, shard[dim])
        layouts[name] = Layout(tuple(shard.values()), tuple(chunk.values()))
    return layouts


def _natural_shard(variable: xr.Variable) -> dict[Hashable, int]:
    """The blocks in which the variable is computed, merged or split along time to the size of a shard."""
    blocks = variable.chunks or [(size,) for size in variable.shape]
    shard = {dim: max(sizes) for dim, sizes in zip(variable.dims, blocks, strict=True)}
    if "time" not in shard:
        return shard
    block = shard["time"]
    steps = steps_per_shard(variable.dtype.itemsize * math.prod(shard.values()) // block)
    if block >= variable.sizes["time"] or block > 2 * steps:
        shard["time"] = steps  # also where the record is shorter, since it may be appended to
    else:
        shard["time"] = block * min(max(steps // block, 1), _MAX_MERGED_BLOCKS)
    return shard


def _chunk_within(shard: dict[Hashable, int], variable: xr.Variable) -> dict[Hashable, int]:
    """Tiles a few steps deep: a map reads few steps that it does not need, and a series few pixels."""

    def part(dim: Hashable, wanted: int) -> int:
        if dim != "time" and shard[dim] >= variable.sizes[dim]:
            return math.ceil(variable.sizes[dim] / math.ceil(variable.sizes[dim] / wanted))
        return shard[dim] if shard[dim] <= wanted else _nearest_divisor(shard[dim], wanted)

    sides: dict[Hashable, int] = {"y": _CHUNK_SIDE, "x": 2 * _CHUNK_SIDE}
    chunk = {dim: part(dim, sides.get(dim, size)) for dim, size in shard.items()}
    for dim in sorted(chunk, key=lambda dim: dim != "time"):
        excess = variable.dtype.itemsize * math.prod(chunk.values()) / _CHUNK_BYTES
        if excess > 1.5:
            chunk[dim] = part(dim, max(int(chunk[dim] / excess), 1))
    return chunk


def _nearest_divisor(number: int, wanted: int) -> int:
    small = [divisor for divisor in range(1, math.isqrt(number) + 1) if number % divisor == 0]
    return min([*small, *(number // divisor for divisor in small)], key=lambda divisor: abs(math.log(divisor / wanted)))
