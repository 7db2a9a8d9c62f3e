import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridrain as gr
from gridrain import generators
from gridrain.core.provenance import settings_of
from tests.generators import records

FITS = {
    "censored_var": lambda rain: generators.fit_censored_var(rain, errors="gaussian"),
    "censored_vars": lambda rain: generators.fit_censored_vars(rain, errors="gaussian"),
    "latent_var": lambda rain: generators.fit_latent_var(rain, seasons="year"),
    "daily_glm": generators.fit_daily_glm,
    "independent_glm": lambda rain: generators.fit_daily_glm(rain, spatial=False),
    "evaporation": lambda rain: generators.fit_evaporation(rain["rain"]),
}


@pytest.fixture(scope="module", params=FITS)
def fit(request, daily_gauges):
    """One of the gauges is always dry."""
    rain = daily_gauges.copy(deep=True)
    rain["rain"][:, 1] = 0
    with pytest.warns(gr.GridrainWarning, match="no fit for the gauge G02"):
        return FITS[request.param](rain)


def test_the_dry_gauge_alone_is_blank(fit):
    (values,) = generators.simulate(fit).values()
    assert values.notnull().mean(["member", "time"]).values.tolist() == [1, 0, 1, 1]


def test_one_answer_per_seed_however_it_is_cut(fit, monkeypatch, no_compute):
    whole = generators.simulate(fit, start="1960", end="2070", members=2, seed=3).compute()
    monkeypatch.setattr("gridrain.generators.simulation.BLOCK_BYTES", 1)
    with no_compute():
        part = generators.simulate(fit, start="1965-03-07", end="2066-02", members=3, seed=3)
    assert len(part.chunksizes["time"]) > 1
    xr.testing.assert_equal(part.isel(member=[0, 1]), whole.sel(time=slice("1965-03-07", "2066-02")))
    assert not generators.simulate(fit, start="1960", end="2070", members=2, seed=4).equals(whole)
    assert not whole.isel(member=0, drop=True).equals(whole.isel(member=1, drop=True))


def test_fits_and_simulations_survive_a_store(fit, tmp_path):
    gr.save(fit, tmp_path / "fit.zarr")
    fit.to_netcdf(tmp_path / "fit.nc")
    gr.save(generators.simulate(gr.load(tmp_path / "fit.zarr"), start="2990", end="3000"), tmp_path / "runs.zarr")
    with xr.open_dataset(tmp_path / "fit.nc") as reopened:
        expected = generators.simulate(reopened, start="2990", end="3000")
    xr.testing.assert_equal(gr.load(tmp_path / "runs.zarr"), expected)
    assert all("units" in values.attrs for values in fit.values())


def test_worker_processes_give_the_same(daily_gauges, cluster):
    lazy = generators.simulate(generators.fit_daily_glm(daily_gauges.chunk(time=2000)), members=2)
    xr.testing.assert_allclose(lazy.compute(), lazy.compute(scheduler="synchronous"))


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("value", [0, np.nan])
def test_two_dry_or_missing_steps_give_a_flag(name, value):
    with warnings.catch_warnings(action="ignore", category=gr.GridrainWarning):
        fit = FITS[name](records.network(np.full((2, 2), value), [0, 1], [0, 0], step="1D"))
    assert (fit["status"] != 0).all()
    with pytest.raises(gr.InputError, match="nothing was fitted"):
        generators.simulate(fit)


def test_the_step_label_units_and_clock_of_the_record_are_kept(daily_gauges):
    series = daily_gauges["rain"][:, 0].to_series() / 24
    rain = gr.as_rain(series.shift(freq="9h"), units="mm/h", time_label="end")
    runs = generators.simulate(generators.fit_daily_glm(rain), start="2001-01", end="2050", seed=7)
    assert (
        runs["time"].values[[0, -1]].tolist()
        == pd.to_datetime(["2001-01-01 09:00", "2050-12-31 09:00"]).as_unit("ns").values.tolist()
    )
    assert runs["time"].attrs == rain["time"].attrs
    assert gr.as_rain(runs) is runs
    assert float(runs["rain"].mean()) == pytest.approx(series.mean(), rel=0.05)
    assert settings_of(runs)["seed"] == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2001"}, "both start and end"),
        ({"start": "2002", "end": "2001"}, "no time step"),
        ({"start": "2001-13", "end": "2002"}, "not a date"),
        ({"members": 0}, "members"),
        ({"seed": -1}, "seed"),
        ({"at": 1}, "without at"),
    ],
)
def test_impossible_requests(options, message):
    with pytest.raises(gr.InputError, match=message):
        generators.simulate(generators.fit_evaporation(gr.demo.evaporation(years=2)), **options)


def test_rain_is_no_fit(daily_gauges):
    with pytest.raises(gr.InputError, match="expected a result of"):
        generators.simulate(daily_gauges)
