import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gridrain as gr
from gridrain.generators import bartlett_lewis_model, bartlett_lewis_properties, bartlett_lewis_statistics, simulate
from tests.bartlett_lewis.reference import BLRPM


@pytest.fixture(scope="module")
def gappy():
    rain = simulate(bartlett_lewis_model("blrpm", BLRPM), start="2001-01-01 05:00", end="2006").compute()
    series = rain["rain"].squeeze().to_series()
    return series.mask(np.random.default_rng(0).random(len(series)) < 0.02)


def test_statistics_match_pandas_across_gaps(gappy):
    rain = gr.as_rain(gappy, units="mm", time_label="start")
    found = bartlett_lewis_statistics(rain, durations="6h", wet=0.1, min_valid=1).sel(season="Mar").squeeze()
    totals = gappy.resample("6h").sum(min_count=6)
    totals = totals[totals.index.month == 3]
    valid, before = totals.dropna(), totals.groupby(totals.index.year).shift()
    products = ((totals - valid.mean()) * (before - valid.mean())).dropna()
    plain = products.mean() / valid.var(ddof=0)
    expected = {
        "n_intervals": len(valid),
        "mean": valid.mean(),
        "variance": valid.var(),
        "skewness": stats.skew(valid, bias=False),
        "proportion_dry": (valid <= 0.1).mean(),
        "dry_after_dry": (totals[before <= 0.1].dropna() <= 0.1).mean(),
        "autocorrelation": plain + (1 + 3 * plain) / len(products),
    }
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected)
    by_year = valid.groupby(valid.index.year).mean()
    pd.testing.assert_series_equal(
        found["mean_by_block"].to_series(), by_year, check_names=False, check_index_type=False
    )
    assert found["mean_se"] == pytest.approx(by_year.sem(), rel=0.05)


def test_a_winter_is_one_block_and_stamps_go_by_their_interval(gappy):
    at_start = bartlett_lewis_statistics(gr.as_rain(gappy, units="mm", time_label="start"), seasons="DJF")
    at_end = bartlett_lewis_statistics(
        gr.as_rain(gappy.shift(freq="1h"), units="mm/h", time_label="end"), seasons="DJF"
    )
    xr.testing.assert_equal(at_start, at_end)
    assert at_start["mean_by_block"].sel(block=2002, duration="1h") == pytest.approx(gappy["2002-12":"2003-02"].mean())


def test_chunks_change_nothing_and_nothing_is_computed(no_compute):
    rain = gr.demo.hourly_grid(years=1, size=3).isel(time=slice(7, 2500)).compute()
    with no_compute():
        lazy = bartlett_lewis_statistics(rain.chunk(time=101, y=2), seasons=["Jan", (2, 4)])
    xr.testing.assert_equal(lazy.compute(), bartlett_lewis_statistics(rain, seasons=["Jan", (2, 4)]))
    assert "not the climate" in lazy.attrs["assumptions"]


def test_the_correction_removes_most_of_the_bias_of_autocorrelation_in_one_month():
    model = bartlett_lewis_model("blrpm", BLRPM | {"lambda": 0.1}, step="1D")
    found = bartlett_lewis_statistics(simulate(model, start="1901", end="2100").compute(), durations="1D")
    corrected, true = (
        float(found["autocorrelation_by_block"].mean()),
        bartlett_lewis_properties(model)["autocorrelation"],
    )
    plain, true = (29.4 * corrected - 1) / 32.4, true.sel(duration="1D").item()
    assert abs(corrected - true) < abs(plain - true) / 3


def test_a_duration_finer_than_the_step_is_refused(gappy):
    with pytest.raises(gr.GridrainError, match="time step of 1h"):
        bartlett_lewis_statistics(gr.as_rain(gappy, units="mm"), durations="5min")
