import numpy as np
import pytest
from scipy import stats

from gridrain.numerics.estimating_equations import interval_factor
from gridrain.numerics.jackknife_intervals import jackknife_correction


def common_mean(samples):
    """One mean for all columns of (problem, n, k), each weighted by one over its variance."""
    weights = samples.shape[1] / samples.var(axis=1, ddof=1)
    return np.average(samples.mean(axis=1), axis=1, weights=weights), weights


def corrected(samples, estimated):
    (problems, count, size), means = samples.shape, samples.mean(axis=1)
    estimate, weights = common_mean(samples)
    changes, shares = (means[:, None] - samples) / (count - 1), np.full((problems, count), 1 / count)
    slopes = np.ones((problems, size, 1))
    return jackknife_correction(slopes, weights, np.full(size, estimated), means - estimate[:, None], changes, shares)


def test_intervals_of_a_skewed_mean_miss_less_on_the_long_side():
    samples = np.random.default_rng(0).exponential(size=(10_000, 30, 1))
    correction, factor = corrected(samples, True), interval_factor(0.95, np.full(10_000, 30))
    np.testing.assert_allclose(correction.acceleration, stats.skew(samples, axis=1) / (6 * np.sqrt(30)), atol=1e-12)
    np.testing.assert_allclose(correction.spread, 1)
    reach, stretch = factor[:, None] * stats.sem(samples, axis=1), correction.stretch(factor)
    assert stretch.min() >= 1
    assert np.mean(samples.mean(axis=1) + reach < 1) > 0.06
    assert np.mean(samples.mean(axis=1) + reach * stretch[:, 1] < 1) < 0.05


def test_spread_is_that_of_a_plain_jackknife_that_estimates_the_weights_again():
    samples = np.random.default_rng(1).normal(size=(20, 60, 4)) + np.array([0, 0.5, -0.5, 1])
    estimate, weights = common_mean(samples)
    rests = [np.delete(samples, index, axis=1) for index in range(60)]
    refitted = np.array([common_mean(rest)[0] for rest in rests]) - estimate
    fixed = np.array([np.average(rest.mean(axis=1), axis=1, weights=weights) for rest in rests]) - estimate
    expected = np.sqrt(np.sum(refitted**2, axis=0) / np.sum(fixed**2, axis=0))
    assert expected.mean() > 1.15
    np.testing.assert_allclose(corrected(samples, True).spread[:, 0], expected, rtol=0.02)
    assert corrected(samples, False).spread == pytest.approx(1)
