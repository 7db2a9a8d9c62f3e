"""The spectral slope and the double trace moments, which give alpha, C1 and H: FD2105 E.13 to E.16."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from gridrain.cascades.moments import (
    Line,
    box_means,
    line_through,
    logarithm,
    moment_sums,
    normalised_moments,
    ratio,
    scaling_exponents,
)
from gridrain.cascades.steps import Triple
from gridrain.core.arrays import FloatArray

POWERS = np.array([0.5, 0.7, 1.0, 1.4])  # η
ORDER = 1.5  # q
FLUXES = ("field", "gradient")


def universal_exponent(order: FloatArray | float, alpha: float, c1: float) -> FloatArray:
    """K(q) = C1 (q^α - q) / (α - 1), which is C1 q ln q at α = 1."""
    return np.asarray(c1 * order * special.boxcox(order, alpha - 1))


def spectrum_sums(samples: FloatArray, step: Triple, length: int, min_valid: float) -> FloatArray:
    """The count of stretches of `length` cells along each split axis, then their summed power at each wavenumber."""
    sums, taper = np.zeros(length // 2 + 1), np.hanning(length + 1)[:-1].astype(np.float32)
    for axis in np.flatnonzero(np.array(step) > 1):
        lines = np.moveaxis(samples, axis, -1)
        lines = lines[..., : lines.shape[-1] // length * length].reshape(-1, length)
        lines = lines[np.mean(~np.isnan(lines), axis=1) >= max(min_valid, 1 / length)]
        sums[0] += len(lines)
        lines = _bridged(lines[(lines > 0).any(axis=1)])
        power = np.abs(fft.rfft((lines - lines.mean(axis=1, keepdims=True)) * taper)[:, 1:]) ** 2
        sums[1:] += power.sum(axis=0, dtype=float) / np.sum(taper**2)
    return sums


def spectral_line(sums: FloatArray) -> Line:
    """β as the slope of a spectrum k^-β, with equal weight for each octave.

    The taper distorts the first wavenumber and aliasing the last octave, so these are left out where others remain.
    """
    waves = np.arange(1, len(sums))
    used = (waves > 1) & (waves <= len(waves) // 2) if len(waves) >= 8 else waves > 0
    bands = np.floor(2 * np.log2(waves[used]) + 1e-9).astype(int)
    x, y = (
        ratio(np.bincount(bands, logs), np.bincount(bands)) for logs in (np.log(waves[used]), logarithm(sums[1:][used]))
    )
    return line_through(-x, y)


def trace_sums(samples: FloatArray, steps: Sequence[Triple], min_valid: float) -> FloatArray:
    """`moment_sums` of powers of the rain and of its gradient, on (flux, power, level, 3)."""
    fluxes = (samples, _gradient(samples, steps[0]))
    return np.array(
        [
            [moment_sums(box_means(flux**power, steps, min_valid), [ORDER]) for power in POWERS.tolist()]
            for flux in fluxes
        ]
    )


def universal_parameters(
    sums: FloatArray, sizes: FloatArray, slope: float, flux: str = "auto"
) -> dict[str, FloatArray | float]:
    """alpha, C1 and H from `trace_sums` at boxes of these sizes and the spectral slope, and K(q, η) with each r²."""
    of_gradient = slope > 1 if flux == "auto" else flux == "gradient"
    moments = np.array([normalised_moments(power, [ORDER])[:, 0] for power in sums[int(of_gradient)]]).T
    # Differences between neighbours carry noise of their own, which takes a few cells to average out.
    used = sizes >= min(4, sizes[-1] / 4) if of_gradient else sizes > 0
    exponents, r2 = scaling_exponents(moments[used], sizes[used])
    line = line_through(np.log(POWERS), logarithm(exponents))
    alpha = min(line.slope, 2.0)
    c1 = np.exp(line.intercept) / universal_exponent(ORDER, alpha, 1.0)
    return {
        "alpha": alpha,
        "c1": c1,
        "h": (slope - 1 + universal_exponent(2.0, alpha, float(c1))) / 2,
        "alpha_r2": line.r2,
        "double_trace": exponents,
        "double_trace_r2": r2,
        "of_gradient": float(of_gradient),
    }


def _gradient(samples: FloatArray, step: Triple) -> FloatArray:
    squares = np.zeros_like(samples)
    for axis in np.flatnonzero(np.array(step) > 1):
        squares += np.diff(samples, axis=axis, append=samples.take([-2], axis)) ** 2
    return np.sqrt(squares)


def _bridged(lines: FloatArray) -> FloatArray:
    """Gaps filled by straight lines, which add little power."""
    for line in np.flatnonzero(np.isnan(lines).any(axis=1)):
        there = np.flatnonzero(~np.isnan(lines[line]))
        lines[line] = np.interp(np.arange(lines.shape[1]), there, lines[line, there])
    return lines
