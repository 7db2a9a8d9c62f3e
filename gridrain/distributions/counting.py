"""Counting totals into bins, in place, for one duration and a flat row of pixels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrain.core.arrays import AnyArray
from gridrain.core.compile import kernel
from gridrain.distributions.bins import KEY_ROUNDING, KEY_SHIFT

_TILE = 1024  # pixels whose counts stay in the cache while all the images pass


class Tally(NamedTuple):
    """What is kept of each pixel. `sums` has no bins unless they are fine. The extremes are NaN until it rains."""

    counts: AnyArray  # uint32
    sums: AnyArray  # float64
    n_valid: AnyArray  # uint32
    smallest: AnyArray  # float32
    n_smallest: AnyArray  # uint32
    second_smallest: AnyArray  # float32
    largest: AnyArray  # float32


@kernel
def count_totals(
    totals: NDArray[np.float64],
    first_pixel: int,
    to_mm: float,
    wet: float,
    bin_of_key: NDArray[np.uint16],
    tally: Tally,
) -> None:
    """Count one total for each of a run of pixels."""
    counts, sums, n_valid, smallest, n_smallest, second_smallest, largest = tally
    valid = n_valid[first_pixel:]
    n_wet = 0
    for i in range(totals.size):
        valid[i] += np.uint32(totals[i] < np.inf)
        n_wet += totals[i] > 0
    if n_wet == 0:
        return
    for i in range(totals.size):
        if not totals[i] > 0:
            continue
        depth = np.float32(totals[i] * to_mm)
        if not wet < depth < np.inf:
            continue
        pixel = first_pixel + i
        index = bin_of_key[(np.float32(depth).view(np.uint32) + KEY_ROUNDING) >> KEY_SHIFT]
        counts[pixel, index] += 1
        if sums.shape[1]:
            sums[pixel, index] += totals[i] * to_mm
        if not depth <= largest[pixel]:
            largest[pixel] = depth
        if depth >= second_smallest[pixel]:
            continue
        if depth == smallest[pixel]:
            n_smallest[pixel] += 1
        elif depth > smallest[pixel]:
            second_smallest[pixel] = depth
        else:
            second_smallest[pixel] = smallest[pixel]
            smallest[pixel] = depth
            n_smallest[pixel] = 1


@kernel
def count_blocks(
    values: NDArray[np.float32],
    starts: NDArray[np.int64],
    length: int,
    to_mm: float,
    wet: float,
    bin_of_key: NDArray[np.uint16],
    tally: Tally,
) -> None:
    """Count the sums of `length` rows of `values` (time, pixel) from each of `starts`."""
    for first in range(0, values.shape[1], _TILE):
        totals = np.empty(min(_TILE, values.shape[1] - first))
        for start in starts:
            for i in range(totals.size):
                totals[i] = 0.0
            for step in range(start, start + length):
                row = values[step, first:]
                for i in range(totals.size):
                    totals[i] += row[i]
            count_totals(totals, first, to_mm, wet, bin_of_key, tally)


def add_tally(tally: Tally, other: Tally) -> None:
    """Add `other` to `tally` in place."""
    smallest = np.fmin(tally.smallest, other.smallest)
    ties = np.zeros_like(tally.n_smallest)
    second = np.fmin(tally.second_smallest, other.second_smallest)
    for part in (tally, other):
        ties += part.n_smallest * (part.smallest == smallest)
        second = np.fmin(second, np.where(part.smallest > smallest, part.smallest, np.nan))
    tally.smallest[...], tally.n_smallest[...], tally.second_smallest[...] = smallest, ties, second
    np.fmax(tally.largest, other.largest, out=tally.largest)
    tally.counts[...] += other.counts
    tally.sums[...] += other.sums
    tally.n_valid[...] += other.n_valid
