"""The log-likelihood of equation 5 with its gradient and Hessian.

A term costs a look-up in quintic splines of log F and log f, in place of a quadrature.
"""

import math

import numpy as np
from scipy.interpolate import make_interp_spline

from gridrain.core.arrays import BoolArray, FloatArray
from gridrain.core.compile import fast_kernel, inline_kernel
from gridrain.generators.censored_var.autoregression import FreeMatrix, WhittleMatern
from gridrain.generators.censored_var.skew_t import NODES, REACH, SPACING, STRETCH, SkewT
from gridrain.generators.censored_var.terms import Terms

_SKEW_STEP = 2e-3


def log_likelihood(batches: list[Terms], matrix: FloatArray, b0: float, b1: float, errors: SkewT) -> float:
    """The value alone."""
    table = _splines(errors, skewed=False)
    return float(sum(_score(terms, matrix, b0, b1, errors.location, table)[3][0].sum() for terms in batches))


def derivatives(
    batches: list[Terms], form: WhittleMatern | FreeMatrix, b0: float, b1: float, errors: SkewT, skewed: bool
) -> tuple[float, FloatArray, FloatArray]:
    """Value, gradient and Hessian in the parameters of B, log b0, log b1 and asinh α (0 unless `skewed`)."""
    size, table = len(form.theta), _splines(errors, skewed)
    value, gradient, hessian = 0.0, np.zeros(size + 3), np.zeros((size + 3, size + 3))
    for terms in batches:
        mean, growth, scores, sums = _score(terms, form.matrix, b0, b1, errors.location, table)
        total, by_spread, by_spread_twice, by_spread_and_skew, by_skew, by_skew_twice = sums
        spreads = np.stack([np.full(len(growth), b0), growth])
        rows, hessian_of_form = form.chain(terms.previous, mean, scores)

        value += total.sum()
        gradient += np.concatenate([rows[0], spreads @ by_spread, [by_skew.sum()]])
        hessian[:size, :size] += hessian_of_form
        hessian[size:, :size] += rows[1:]
        hessian[size:-1, size:-1] += (spreads * by_spread_twice) @ spreads.T + np.diag(spreads @ by_spread)
        hessian[-1, size:] += np.append(spreads @ by_spread_and_skew, by_skew_twice.sum())
    return value, gradient, np.tril(hessian) + np.tril(hessian, -1).T


def _score(
    terms: Terms, matrix: FloatArray, b0: float, b1: float, centre: float, table: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    mean, growth = terms.previous @ matrix.T, b1 * terms.previous.mean(axis=1)
    scores, sums = np.empty((5, *mean.shape)), np.zeros((6, len(mean)))
    _score_terms(terms.level, terms.wet, terms.weight, mean, b0, growth, centre, table, scores, sums)
    return mean, growth, scores, sums


def _splines(errors: SkewT, skewed: bool) -> FloatArray:
    """Polynomials on (dry or wet, interval, derivative in asinh α, power)."""
    values = np.zeros((2, 3, len(NODES)))
    values[:, 0] = errors.tabulate(errors.location)
    if skewed:
        above, below = (
            SkewT(math.sinh(math.asinh(errors.alpha) + shift), errors.nu).tabulate(errors.location)
            for shift in (_SKEW_STEP, -_SKEW_STEP)
        )
        values[:, 1] = (above - below) / (2 * _SKEW_STEP)
        values[:, 2] = (above + below - 2 * values[:, 0]) / _SKEW_STEP**2
    spline = make_interp_spline(NODES, np.moveaxis(values, -1, 0), k=5, check_finite=False)
    middles = NODES[:-1] + SPACING / 2
    powers = np.stack([spline(middles, order) / math.factorial(order) for order in range(6)], axis=-1)
    return np.ascontiguousarray(powers.swapaxes(0, 1))


@inline_kernel
def _polynomial(table: FloatArray, kind: int, interval: int, row: int, x: float) -> tuple[float, float, float]:
    value, slope, bend = 0.0, 0.0, 0.0
    for power in range(5, -1, -1):
        bend = bend * x + 2 * slope
        slope = slope * x + value
        value = value * x + table[kind, interval, row, power]
    return value, slope, bend


@fast_kernel
def _score_terms(
    level: FloatArray,
    wet: BoolArray,
    weight: FloatArray,
    mean: FloatArray,
    b0: float,
    growth: FloatArray,
    centre: float,
    table: FloatArray,
    scores: FloatArray,
    sums: FloatArray,
) -> None:
    """Fill `scores` as `WhittleMatern.chain` takes them, and `sums` over the sites of each step."""
    for step in range(level.shape[0]):
        inverse = 1 / (b0 + growth[step])
        log_inverse = math.log(inverse)
        for site in range(level.shape[1]):
            count, kind = weight[step, site], int(wet[step, site])
            z = (level[step, site] - mean[step, site]) * inverse
            stretched = STRETCH * (z - centre)
            root = math.sqrt(1 + stretched * stretched)
            w = math.copysign(math.log(abs(stretched) + root), stretched)
            inside = w if abs(w) < REACH - 1e-9 else math.copysign(REACH - 1e-9, w)
            interval = int((inside + REACH) / SPACING)
            x = inside + REACH - (interval + 0.5) * SPACING
            g, g_w, g_ww = _polynomial(table, kind, interval, 0, x)
            g_a, g_aw, _ = _polynomial(table, kind, interval, 1, x)
            g_aa = _polynomial(table, kind, interval, 2, x)[0]

            w_z = STRETCH / root
            g_z, g_az = g_w * w_z, g_aw * w_z
            g_zz = (g_ww - g_w * stretched / root) * w_z * w_z
            by_mean_and_spread = count * (g_zz * z + g_z) * inverse**2
            scores[0, step, site] = -count * g_z * inverse
            scores[1, step, site] = count * g_zz * inverse**2
            scores[2, step, site] = by_mean_and_spread * b0
            scores[3, step, site] = by_mean_and_spread * growth[step]
            scores[4, step, site] = -count * g_az * inverse
            # Past the table, a power-law tail is a straight line in w.
            sums[0, step] += count * (g + g_w * (w - inside) + kind * log_inverse)
            sums[1, step] -= count * (g_z * z + kind) * inverse
            sums[2, step] += count * (g_zz * z * z + 2 * g_z * z + kind) * inverse**2
            sums[3, step] -= count * g_az * z * inverse
            sums[4, step] += count * g_a
            sums[5, step] += count * g_aa
