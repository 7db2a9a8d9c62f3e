"""The steps of a cascade: how a factor is cut into ratios, and how cells are split and joined.

Arrays are (time, y, x), with gauges along x. A step's children are held as planes, (child, time, y, x), so that all
work on siblings runs over contiguous memory.
"""

import math
from collections.abc import Sequence

import numpy as np

from gridrain.core.arrays import AnyArray, FloatArray
from gridrain.core.durations import HOUR

Triple = tuple[int, int, int]


def space_ratios(factor: int) -> list[int]:
    """The prime factors, largest first, so that the finest steps are the gentlest."""
    ratios, prime = [], 2
    while factor > 1:
        if factor % prime:
            prime += 1
        else:
            ratios.append(prime)
            factor //= prime
    return ratios[::-1]


def time_ratios(time_factor: int, seconds: float) -> list[int]:
    """The prime factors in an order that passes through the hour: a day goes to 8, 4, 2 and 1 h, 30, 15 and 5 min."""
    left, ratios = space_ratios(time_factor), []
    while left:
        ratio = next((prime for prime in left if seconds % (prime * HOUR) == 0), left[-1])
        left.remove(ratio)
        ratios.append(ratio)
        seconds /= ratio
    return ratios


def space_steps(factor: int) -> list[Triple]:
    """How many children each step makes along time, y and x."""
    return [(1, ratio, ratio) for ratio in space_ratios(factor)]


def time_steps(time_factor: int, seconds: float) -> list[Triple]:
    """As `space_steps`, for a coarse step of so many seconds."""
    return [(ratio, 1, 1) for ratio in time_ratios(time_factor, seconds)]


def times(first: Sequence[int], second: Sequence[int]) -> Triple:
    """The product along each axis."""
    return first[0] * second[0], first[1] * second[1], first[2] * second[2]


def even_part(size: int, most: int) -> int:
    """The length, at most `most`, of the fewest and most nearly equal parts that cover `size`."""
    return math.ceil(size / math.ceil(size / most))


def to_planes(fine: FloatArray, step: Triple) -> FloatArray:
    """Sort cells by their place within their parent. Cells beyond the last whole parent are left out."""
    shape = [size // ratio for size, ratio in zip(fine.shape[-3:], step, strict=True)]
    whole = fine[..., : shape[0] * step[0], : shape[1] * step[1], : shape[2] * step[2]]
    return np.stack([whole[..., t :: step[0], y :: step[1], x :: step[2]] for t, y, x in np.ndindex(step)])


def from_planes(planes: FloatArray, step: Triple) -> FloatArray:
    """The inverse of `to_planes`."""
    fine = np.empty(times(planes.shape[1:], step), planes.dtype)
    for plane, (t, y, x) in zip(planes, np.ndindex(step), strict=True):
        fine[t :: step[0], y :: step[1], x :: step[2]] = plane
    return fine


def block_means(fine: AnyArray, block: Triple) -> FloatArray:
    """Means over whole blocks of the last three axes; NaN where a cell is missing."""
    for axis, ratio in zip((-3, -2, -1), block, strict=True):
        if ratio > 1:
            along = np.moveaxis(fine, axis, 0)
            end = len(along) // ratio * ratio
            total = along[:end:ratio].astype(float)
            for offset in range(1, ratio):
                total += along[offset:end:ratio]
            fine = np.moveaxis(total, 0, axis)
    return np.ascontiguousarray(fine / math.prod(block), np.float32)


def repeated(coarse: AnyArray, block: Triple) -> AnyArray:
    """Each value over its whole block."""
    for axis in (-1, -2, -3):
        coarse = coarse.repeat(block[axis], axis) if block[axis] > 1 else coarse
    return coarse


def pyramid(fine: FloatArray, steps: Sequence[Triple]) -> list[FloatArray]:
    """The field before each step and after the last, coarsest first."""
    levels = [fine]
    for step in reversed(steps):
        levels.append(block_means(levels[-1], step))
    return levels[::-1]
