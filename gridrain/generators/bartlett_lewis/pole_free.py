"""Variance and third central moment of any of the models at η = 1, as sums in which nothing cancels.

Φ(r₁, ..., rₙ) is the integral over [0, x] of (x − u) times the convolution of the exp(−rᵢu). Results are per storm
and unit of time, and per cell of the storm. `amplitudes` and `rates` are one set of `Process.cell_terms`.
"""

from gridrain.core.arrays import FloatArray
from gridrain.core.compile import kernel
from gridrain.numerics.exponential import exp_difference

_NONE = -1.0


@kernel
def convolved(work: FloatArray, x: float, first: float, second: float, third: float, fourth: float) -> float:
    """Φ of one to four rates; unused ones are negative."""
    count = 3 + int(second >= 0) + int(third >= 0) + int(fourth >= 0)
    work[0], work[1], work[2], work[3], work[4], work[5] = 0.0, 0.0, -first * x, -second * x, -third * x, -fourth * x
    value = exp_difference(work, count)
    for _ in range(count - 1):
        value *= x
    return value


@kernel
def variance(work: FloatArray, x: float, beta: float, gamma: float, amplitudes: FloatArray, rates: FloatArray) -> float:
    """The variance of the depth in an interval of length x."""
    total = 0.0
    for i in range(rates.shape[1]):
        if amplitudes[0, i] == 0:
            continue
        r, s = rates[0, i], rates[1, i]
        total += amplitudes[1, i] / s * convolved(work, x, s, _NONE, _NONE, _NONE)
        running, later = convolved(work, x, r, _NONE, _NONE, _NONE), convolved(work, x, gamma, r, _NONE, _NONE)
        for j in range(rates.shape[1]):
            p = rates[0, j]
            both = (1 / (p + gamma) + 1 / (r + gamma)) / (p + r)
            total += beta * amplitudes[0, j] * amplitudes[0, i] * (both * running + later / (p + gamma))
    return 2 * total


@kernel
def third_moment(
    work: FloatArray, x: float, beta: float, gamma: float, amplitudes: FloatArray, rates: FloatArray
) -> float:
    """The third central moment: the ways in which one, two or three cells of a storm cover three instants."""
    total, terms = 0.0, rates.shape[1]
    for i in range(terms):
        t, r = rates[2, i], rates[0, i]
        total += amplitudes[2, i] / t * convolved(work, x, t, t, _NONE, _NONE)
        for j in range(terms):
            if amplitudes[0, i] * amplitudes[0, j] == 0:
                continue
            total += beta * amplitudes[0, i] * amplitudes[1, j] * _two_cells(work, x, gamma, r, rates[1, j])
            three = _three_cells(work, x, gamma, rates[0, j], r, amplitudes, rates)
            total += beta * beta * amplitudes[0, i] * amplitudes[0, j] * three
    return 6 * total


@kernel
def _two_cells(work: FloatArray, x: float, gamma: float, r: float, s: float) -> float:
    u_r, u_s = 1 / (r + gamma), 1 / (s + gamma)
    both_running = (
        convolved(work, x, r + s, r, _NONE, _NONE)
        + convolved(work, x, r + s, s, _NONE, _NONE)
        + convolved(work, x, s, s, _NONE, _NONE)
    )
    one_running = (
        convolved(work, x, s + gamma, r + s, r, _NONE)
        + convolved(work, x, s + gamma, r + s, s, _NONE)
        + convolved(work, x, s + gamma, gamma, r, _NONE)
    )
    return (u_r + u_s) / (r + s) * both_running + u_s * one_running + u_r * convolved(work, x, gamma, s, s, _NONE)


@kernel
def _three_cells(
    work: FloatArray, x: float, gamma: float, q: float, r: float, amplitudes: FloatArray, rates: FloatArray
) -> float:
    """Summed over the cell that covers the first instant; q and r belong to those that cover the second and third."""
    all_running = convolved(work, x, q + r, r, _NONE, _NONE)
    with_second = convolved(work, x, q + gamma, q + r, r, _NONE) + convolved(work, x, q + gamma, gamma, r, _NONE)
    with_third = convolved(work, x, r + gamma, q + r, r, _NONE)
    alone = (
        convolved(work, x, gamma, q + gamma, q + r, r)
        + convolved(work, x, gamma, r + gamma, q + r, r)
        + convolved(work, x, gamma, q + gamma, gamma, r)
    )
    total, u_q, u_r = 0.0, 1 / (q + gamma), 1 / (r + gamma)
    for k in range(rates.shape[1]):
        p = rates[0, k]
        u_p = 1 / (p + gamma)
        v_pq, v_pr, v_qr = (u_p + u_q) / (p + q + gamma), (u_p + u_r) / (p + r + gamma), (u_q + u_r) / (q + r + gamma)
        ways = (v_pq + v_pr + v_qr) / (p + q + r) * all_running + v_pq * with_second + v_pr * with_third + u_p * alone
        total += amplitudes[0, k] * ways
    return total
