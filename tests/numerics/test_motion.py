import numpy as np
import pytest

from gridrain.numerics.motion import displacement, lagged_correlation


def storms(rows, columns, seed=0):
    """Slanted bands of rain, evaluated exactly at a shift, entering and leaving the image."""
    y, x = np.indices((80, 96)) - np.array([rows, columns])[:, None, None]
    centres = np.random.default_rng(seed).uniform(-20, 115, (60, 2))
    field = sum(np.exp(-(((y - a + x - b) / 4) ** 2) - ((y - a - x + b) / 10) ** 2) for a, b in centres)
    return np.maximum(field - 0.1, 0)


@pytest.mark.parametrize("shift", [(0, 0), (0.3, -0.4), (2.5, 7.2), (-11.7, 3.4)])
def test_recovers_a_known_shift_despite_a_fixed_hole(shift):
    first, second = storms(0, 0), storms(*shift)
    first[20:40, 30:60] = second[20:40, 30:60] = np.nan
    rows, columns, correlation = displacement(first, second)
    assert (rows, columns) == pytest.approx(shift, abs=0.08)
    assert correlation > 0.95


def test_correlation_is_pearson_on_the_overlap():
    first, second = np.random.default_rng(1).gamma(1, size=(2, 20, 25))
    first[3:6, 4:9] = np.nan
    left, right = first[:-2, 3:], second[2:, :-3]
    valid = np.isfinite(left)
    expected = np.corrcoef(left[valid], right[valid])[0, 1]
    assert lagged_correlation(first, second, 4)[4 + 2, 4 - 3] == pytest.approx(expected)


@pytest.mark.parametrize("value", [0.0, 0.1, np.nan])
def test_a_featureless_image_has_no_shift(value):
    assert np.isnan(displacement(np.full((80, 96), value), storms(0, 0))).all()


def test_a_shift_beyond_the_search_is_not_reported_as_its_limit():
    assert np.isnan(displacement(storms(0, 0), storms(0, 5), max_shift=3)).all()
