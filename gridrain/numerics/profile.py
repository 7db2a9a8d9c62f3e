"""Errors from the profile likelihood, for a parameter that the data bound less well from above than from below."""

import numpy as np

from gridrain.numerics.optimise import FloatArray, Objective, Optimum, Rows, invert_definite

_REACH = 1.96  # standard errors, at which an interval of 95% ends
_NEAR = 0.15  # relative miss of the wanted root that a straight line bridges
_SETTLED = 0.25  # of log-likelihood that a Newton step still promises
_LONGEST_STEP = 0.5
_ROUNDS = 30


def profile_chord(objective: Objective, optimum: Optimum, falls: FloatArray) -> FloatArray:
    """The way (problem, parameter) up the last parameter to where its profile has fallen by `falls`, over 1.96.

    For a quadratic log-likelihood and a fall of 1.92 the last column is the standard error. It is that too where the
    point is not found.
    """
    top, wanted, rows = optimum.theta, np.sqrt(2 * falls), np.flatnonzero(optimum.converged)
    with np.errstate(all="ignore"):
        chord: FloatArray = optimum.covariance[:, -1] / optimum.standard_errors[:, -1:]
        offset = chord * wanted[:, None]
        for _ in range(_ROUNDS):
            if not rows.size:
                break
            step, gain, value = _step_of_the_others(objective, top[rows] + offset[rows], rows)
            outside = np.isnan(gain + value)
            offset[rows, :-1] += np.where(outside[:, None], 0, step)
            stretch = wanted[rows] / np.sqrt(2 * np.maximum(optimum.value[rows] - value - gain, 1e-6))
            offset[rows] *= np.select([outside, gain < _SETTLED], [0.6, np.clip(stretch, 0.5, 2)], 1.0)[:, None]
            done = (gain < _SETTLED) & (np.abs(stretch - 1) < _NEAR)
            chord[rows[done]] = offset[rows[done]] / _REACH
            rows = rows[~done]
    return chord


def _step_of_the_others(objective: Objective, theta: FloatArray, rows: Rows) -> tuple[FloatArray, ...]:
    """The Newton step with the last parameter held, the gain that it promises, and the value before it."""
    value, gradient, hessian = objective(theta, rows)
    step = np.einsum("nij,nj->ni", invert_definite(-hessian[:, :-1, :-1])[0], gradient[:, :-1])
    gain = np.sum(step * gradient[:, :-1], axis=1) / 2
    shortened = step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return shortened, gain, np.where(np.isfinite(value), value, np.nan)
