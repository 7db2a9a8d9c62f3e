"""Independent fits in SciPy and R to Fort Collins and to Coles's south-west England, and the tables of Neykov et al."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gridrain import distributions
from gridrain.extremes import fit, ombrian_curves, peaks_over_threshold, return_level, return_period

DAYS = pd.date_range("1900-01-01", "1999-12-31")
ANGLE = 2 * np.pi * np.arange(1, len(DAYS) + 1) / 365.25
MOVING = pd.Series(9.456 - 3.468 * np.cos(ANGLE) + 0.176 * np.sin(ANGLE), DAYS)


@pytest.fixture(scope="module")
def fort_collins(gauge):
    return gauge("fort_collins")


@pytest.mark.parametrize(
    ("name", "threshold", "count", "sigma", "xi", "loglik"),
    [
        ("fort_collins", 5, 2171, (6.2142, 0.22), (0.28009, 0.029), -6745.150),
        ("fort_collins", 10, 1061, (8.2667, 0.40), (0.20671, 0.038), -3521.402),
        ("fort_collins", 15, 588, (9.7899, 0.64), (0.17989, 0.051), -2035.205),
        ("fort_collins", 10.033, 1061, (8.1909, 0.40), (0.21191, 0.038), -3517.147),
        ("sw_england", 30, 152, (7.4403, 0.96), (0.18450, 0.10), -485.094),
    ],
)
def test_gp(gauge, name, threshold, count, sigma, xi, loglik):
    found = fit(gauge(name), "gp", threshold=threshold, run=None).squeeze()
    assert found.n_peaks == count
    assert found.loglik.item() == pytest.approx(loglik, abs=1e-3)
    for parameter, (value, error) in (("sigma", sigma), ("xi", xi)):
        assert found[parameter].item() == pytest.approx(value, abs=0.05 * error)
        assert found[f"{parameter}_se"].item() == pytest.approx(error, rel=0.03)


def test_return_levels_of_coles(gauge):
    levels = return_level(fit(gauge("sw_england"), "gp", threshold=30, run=None), [10, 100])
    np.testing.assert_allclose(levels.depth.squeeze(), [65.95, 106.33], rtol=0.002)


@pytest.mark.parametrize(
    ("threshold", "run", "count", "mu", "log_sigma", "xi", "loglik", "levels"),
    [
        (10.033, None, 1061, [35.139], [2.6035], 0.2119, -2072.252, [74.10, 140.39, 246.95]),
        (
            10.033,
            None,
            1061,
            [32.538, -20.456, -2.168],
            [2.3878, -0.6021, -0.1236],
            0.1818,
            -1827.779,
            [77.92, 145.00, 246.31],
        ),
        (10.033, "3d", 829, [34.364], [2.6313], 0.1844, -1915.517, [73.11, 134.97, 228.23]),
        (
            10.033,
            "3d",
            829,
            [31.750, -19.744, -0.978],
            [2.3781, -0.5924, -0.0833],
            0.1290,
            -1748.499,
            [74.41, 131.27, 207.60],
        ),
        (MOVING, "3d", 855, [34.960], [2.6181], 0.1242, -1966.256, [70.56, 120.03, 184.90]),
        (
            MOVING,
            "3d",
            855,
            [31.713, -19.245, -1.203],
            [2.3476, -0.6138, -0.0935],
            0.1109,
            -1797.537,
            [73.08, 126.69, 195.92],
        ),
    ],
)
def test_point_process(fort_collins, threshold, run, count, mu, log_sigma, xi, loglik, levels):
    found = fit(fort_collins, "point_process", threshold=threshold, run=run, harmonics=len(mu) // 2).squeeze()
    waves = ["cos1", "sin1"][: len(mu) - 1]
    assert found.n_peaks == count
    assert found.loglik.item() == pytest.approx(loglik, abs=2e-3)
    np.testing.assert_allclose([found.mu, *(found[f"mu_{wave}"] for wave in waves)], mu, atol=0.05)
    scales = [np.log(found.sigma), *(found[f"log_sigma_{wave}"] for wave in waves)]
    np.testing.assert_allclose([*scales, found.xi], [*log_sigma, xi], atol=0.002)
    np.testing.assert_allclose(return_level(found, [10, 100, 1000]).depth.squeeze(), levels, rtol=0.002)


def test_moving_threshold_by_quantile_regression(fort_collins):
    found = fit(fort_collins, "point_process", threshold_quantile=0.87, threshold_harmonics=1).squeeze()
    coefficients = [found.threshold, found.threshold_cos1, found.threshold_sin1]
    np.testing.assert_allclose(coefficients, [9.45621, -3.46836, 0.17629], atol=1e-4)
    depths = fort_collins.rain.values.ravel()
    residuals = (depths - np.dot(coefficients, [ANGLE * 0 + 1, np.cos(ANGLE), np.sin(ANGLE)]))[depths > 0]
    assert np.sum(residuals * (0.87 - (residuals < 0))) == pytest.approx(16198.218, abs=1e-3)
    assert peaks_over_threshold(fort_collins, threshold=MOVING, run=None).sizes["peak"] == 1062


def test_levels_of_table_3_follow_from_table_2(fort_collins):
    nao = pd.Series(np.sin(np.arange(len(DAYS)) // 500), DAYS, name="nao")
    model = fit(fort_collins, "point_process", harmonics=1, covariates=nao)
    printed = {"mu": 33.834, "mu_cos1": -5.477, "mu_sin1": -5.962, "mu_nao": -0.062, "xi": 0.127}
    printed |= {"sigma": np.exp(2.413), "log_sigma_cos1": -0.176, "log_sigma_sin1": -0.149}
    model = model.assign({name: xr.full_like(model.mu, value) for name, value in printed.items()})
    levels = return_level(model, [10, 20, 50, 100, 500, 1000, 5000, 10000], covariates={"nao": 0}).depth.squeeze()
    np.testing.assert_allclose(levels, [65.44, 77.46, 94.82, 109.29, 148.17, 167.52, 219.65, 245.61], rtol=0.004)


@pytest.mark.parametrize("family", ["idf", "gev"])
def test_goerlitz_curves_do_not_cross(goerlitz_maxima, family):
    found = fit(goerlitz_maxima, family)
    levels = return_level(found, [1.1, 2, 10, 100, 1000], ordered=family == "gev").squeeze()
    assert (found.status == 0).all()
    assert (levels.depth.diff("duration") > 0).all() and (levels.depth.diff("return_period") > 0).all()
    np.testing.assert_allclose(
        levels.depth.sel(return_period=2), goerlitz_maxima.maximum.median("year").squeeze(), rtol=0.15
    )
    np.testing.assert_allclose(
        return_period(found, levels.depth).squeeze(), levels.return_period.broadcast_like(levels.depth)
    )
    if family == "idf":
        assert (levels.intensity.diff("duration") < 0).all()


def test_goerlitz_ombrian_curves_do_not_cross(goerlitz, goerlitz_maxima):
    durations = ["5min", "15min", "1h", "6h", "1D"]
    laws = distributions.fit(goerlitz.sel(time=slice("1993", None)), "jh", durations=durations)
    curves = ombrian_curves(laws, [1, 2, 10, 100]).squeeze()
    assert (curves.depth.diff("duration") > 0).all() and (curves.depth.diff("return_period") > 0).all()
    typical = goerlitz_maxima.maximum.sel(duration=pd.to_timedelta(durations)).median("year").squeeze()
    np.testing.assert_allclose(curves.depth.sel(return_period=2), typical, rtol=0.35)
