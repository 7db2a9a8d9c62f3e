"""What holds for every method: an empty record is no fault, and results keep their CRS through a store."""

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr

import gridrain as gr

pytestmark = pytest.mark.filterwarnings("ignore::gridrain.GridrainWarning")

FITS = {
    "gp_meta_gaussian": lambda rain: gr.distributions.fit(rain, "gp_meta_gaussian"),
    "gamma": lambda rain: gr.distributions.fit(rain, "gamma"),
    "gev": lambda rain: gr.extremes.fit(rain, "gev"),
    "gp": lambda rain: gr.extremes.fit(rain, "gp"),
    "cascade": lambda rain: gr.cascades.fit(rain, "smooth", factor=2),
    "scaling": gr.cascades.scaling,
    "daily_glm": gr.generators.fit_daily_glm,
    "bartlett_lewis": lambda rain: gr.generators.fit_bartlett_lewis(rain.isel(y=[0], x=[0, 1]), "rbl2"),
}


@pytest.fixture(scope="module")
def rain():
    return gr.demo.daily_grid(years=8, size=8)


@pytest.fixture(scope="module")
def empty(rain):
    """Two dry images, then two missing ones."""
    part = rain.isel(time=slice(4)).copy(deep=True)
    part.rain[:2], part.rain[2:] = 0, np.nan
    return part


@pytest.mark.parametrize("method", FITS)
def test_a_record_without_rain_gives_a_flagged_fit(method, empty):
    assert (FITS[method](empty).status != 0).all()


def test_a_record_without_rain_stays_dry_and_missing(rain, empty):
    gauges = gr.demo.gauge_network(years=8, step="1d").isel(time=slice(4))
    cascade = gr.cascades.fit(rain.isel(time=slice(200)), factor=2)
    fine = gr.cascades.downscale(empty, cascade, factor=2).isel(member=0)
    for result in (gr.radar.clean(empty), gr.radar.calibrate(empty, gauges), gr.accumulate(empty, "1d"), fine):
        assert (result.rain[:2] == 0).all()
        assert result.rain[2:].isnull().all()
    assert gr.events.detect(empty).sizes["event"] == 0


@pytest.mark.parametrize("method", ["gamma", "gev", "daily_glm"])
def test_a_fit_of_lazy_rain_is_lazy_and_comes_back_from_a_store(method, rain, no_compute, tmp_path):
    with no_compute():
        fit = FITS[method](rain.rain.chunk(time=1000))
    gr.save(fit, tmp_path / "fit.zarr")
    xr.testing.assert_allclose(gr.load(tmp_path / "fit.zarr"), FITS[method](rain))
    assert xr.open_zarr(tmp_path / "fit.zarr").status.rio.crs.to_epsg() == 27700
