"""From a record to the terms of the likelihood: gaps dealt with, and equal terms pooled."""

from typing import NamedTuple

import numpy as np

from gridrain.core.arrays import BoolArray, FloatArray

_BATCH_VALUES = 2**17  # keeps the temporaries of a batch in the cache


class Terms(NamedTuple):
    """Terms of equation 5 on (step, site).

    Attributes:
        previous: The values one step earlier.
        level: The value where it is wet, and else the cutoff.
        wet: Which of the two it is.
        weight: How many terms this one stands for; 0 for a gap.
    """

    previous: FloatArray
    level: FloatArray
    wet: BoolArray
    weight: FloatArray


def filled(values: FloatArray, min_valid: float) -> FloatArray:
    """Rows to condition on: a missing site takes the mean of the others, and a row with too few is all NaN."""
    known = np.isfinite(values)
    count = known.sum(axis=1, keepdims=True)
    mean = np.nansum(values, axis=1, keepdims=True, dtype=float) / np.maximum(count, 1)
    enough = count >= max(min_valid * values.shape[1] - 1e-9, 1)
    return np.where(enough, np.where(known, values, mean), np.nan)


def pooled_terms(previous: FloatArray, current: FloatArray, cutoffs: FloatArray, min_valid: float) -> list[Terms]:
    """The terms in batches. After a step that is dry everywhere they depend on the level alone, so are counted."""
    sites = current.shape[1]
    batches, quiet_levels, quiet_counts = [], [], []
    for first in range(0, len(current), rows := max(_BATCH_VALUES // sites, 1)):
        before, now = (np.ascontiguousarray(values[first : first + rows], float) for values in (previous, current))
        before = filled(before, min_valid)
        wet, total = now > 0, before.sum(axis=1)
        level = np.where(wet, now, cutoffs[first : first + rows]).astype(float, order="C")
        known = np.isfinite(now + level)
        if (active := total > 0).any():
            batches.append(Terms(before[active], np.nan_to_num(level[active]), wet[active], known[active] * 1.0))
        # The sign marks the wet ones.
        signed, counts = np.unique(np.where(wet, -level, level)[known & (total == 0)[:, None]], return_counts=True)
        quiet_levels.append(signed)
        quiet_counts.append(counts)
    if not quiet_levels:
        return []
    signed, place = np.unique(np.concatenate(quiet_levels), return_inverse=True)
    weight = np.bincount(place, np.concatenate(quiet_counts))
    signed, weight = (np.pad(part, (0, -len(part) % sites)).reshape(-1, sites) for part in (signed, weight))
    return [*batches, Terms(np.zeros(signed.shape), np.abs(signed), signed < 0, weight.astype(float))]


def count_terms(batches: list[Terms]) -> tuple[int, int]:
    """How many terms there are, and how many are wet."""
    valid = sum(batch.weight.sum() for batch in batches)
    return int(valid), int(sum(batch.weight[batch.wet].sum() for batch in batches))
