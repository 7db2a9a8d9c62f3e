import numpy as np
import pytest
import xarray as xr

import gridrain as gr
from gridrain import generators
from gridrain.generators.evaporation.model import PARAMETERS
from tests.generators import records


@pytest.fixture(scope="module")
def model():
    return generators.evaporation_model(
        beta0=0.9, beta=(0.85, 0.08), phi=(0.48, 0.05), rho=0.45, gamma0=0.5, gamma=(0.3, 0.05), psi=(0.47, 0.95)
    )


def test_the_reference_moments(model):
    moments = generators.evaporation_moments(model).isel(time=[0, 99, 199], station=0)
    assert moments["mean"].values == pytest.approx([0.2425399360, 1.8899429178, 3.1937306412], rel=1e-8)
    assert moments["variance"].values == pytest.approx([0.0803923233, 0.3891597042, 0.7957365763], rel=1e-8)
    assert moments["covariance"].values == pytest.approx([0.0360500290, 0.1714676460, 0.3614058476], rel=1e-8)


def test_simulations_have_those_moments_and_give_back_the_parameters(model):
    period = {"start": "2001", "end": "2120"}
    runs, moments = (
        generators.simulate(model, **period).compute(),
        generators.evaporation_moments(model, **period, lag=2),
    )
    scores = ((runs["evaporation"][0] - moments["mean"]) / moments["variance"] ** 0.5).values.ravel()
    assert (scores.mean(), scores.var()) == pytest.approx((0, 1), abs=0.03)
    assert np.mean(scores[2:] * scores[:-2]) == pytest.approx(float(moments["correlation"].mean()), abs=0.02)
    assert runs["evaporation"].min() < 0 == generators.simulate(model, **period, clip=True)["evaporation"].min()
    fit = generators.fit_evaporation(runs)
    for name in PARAMETERS:
        assert abs(fit[name] - model[name]) < 3.5 * fit[f"{name}_se"] < 0.03


def test_de_bilt(data_dir):
    series = records.daily(data_dir, "de_bilt", "pet_mm")
    model = generators.evaporation_moments(generators.fit_evaporation(series)).isel(station=0).to_dataframe()
    anomaly, season = series - model["mean"], series.index.month % 12 // 3
    assert model["mean"].groupby(season).mean().values == pytest.approx(series.groupby(season).mean().values, abs=0.05)
    assert model["variance"].groupby(season).mean().values == pytest.approx(
        anomaly.groupby(season).var().values, rel=0.16
    )
    assert model["correlation"].mean() == pytest.approx((anomaly / model["variance"] ** 0.5).autocorr(), abs=0.03)


def test_a_lazy_grid_with_gaps_and_bad_pixels(no_compute):
    series = gr.demo.evaporation(years=6)
    grid = (series * xr.DataArray([[1, 2], [np.nan, 0]], {"y": [0.0, 1e3], "x": [0.0, 1e3]})).assign_attrs(units="mm")
    grid[100:150] = np.nan
    with no_compute():
        fit = generators.fit_evaporation(grid.chunk(time=400))
    fit = fit.compute()
    assert fit["status"].values.tolist() == [[0, 0], [1, 4]]
    assert fit["n_valid"][0, 0] == series.size - 52
    assert fit["gamma0"][0, 1].item() == pytest.approx(2 * fit["gamma0"][0, 0].item(), rel=1e-4)
