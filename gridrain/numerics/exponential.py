"""Divided differences of the exponential function, accurate however close the nodes lie."""

import math

from gridrain.core.arrays import FloatArray
from gridrain.core.compile import kernel

MOST_NODES = 6
WORK_SIZE = 3 * MOST_NODES
_SERIES_SPAN = 1.0  # nodes further apart than this can be differenced without harm


@kernel
def exp_difference(work: FloatArray, count: int) -> float:
    """exp[z₁, ..., zₙ] for the first `count` elements of `work`, which has `WORK_SIZE` elements and is overwritten.

    This is the top right entry of the exponential of a bidiagonal matrix with the nodes on its diagonal, ones above.
    """
    for i in range(1, count):
        node, j = work[i], i
        while j > 0 and work[j - 1] > node:
            work[j] = work[j - 1]
            j -= 1
        work[j] = node
    if work[count - 1] - work[0] < _SERIES_SPAN:
        return _series(work, 0, count - 1)
    table = MOST_NODES
    for i in range(count - 1):
        span, upper = work[i + 1] - work[i], math.exp(work[i + 1]) if work[i + 1] != 0 else 1.0
        work[table + i] = -upper * math.expm1(-span) / span if span > 0 else upper
    for order in range(2, count):
        for i in range(count - order):
            span = work[i + order] - work[i]
            if span < _SERIES_SPAN:
                work[table + i] = _series(work, i, order)
            else:
                work[table + i] = (work[table + i + 1] - work[table + i]) / span
    return float(work[table])


@kernel
def _series(work: FloatArray, first: int, order: int) -> float:
    """The Taylor series about the lowest node, whose terms are all positive."""
    sums, factor = 2 * MOST_NODES, 1.0
    for j in range(1, order + 1):
        work[sums + j] = 1.0
        factor /= j
    total = factor
    for power in range(1, 25):
        symmetric = 0.0
        for j in range(1, order + 1):
            symmetric += (work[first + j] - work[first]) * work[sums + j]
            work[sums + j] = symmetric
        factor /= power + order
        total += symmetric * factor
        if symmetric * factor < 1e-17 * total:
            break
    return total * math.exp(work[first])
