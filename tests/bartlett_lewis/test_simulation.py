import numpy as np
import pytest
from scipy import stats

import gridrain as gr
from gridrain.generators import bartlett_lewis_maxima, bartlett_lewis_model, bartlett_lewis_properties, simulate
from tests.bartlett_lewis.reference import BLRPM, RBL2, SETS, model_named

MODELS = [
    "blrpm summer",
    "blrpm edge_gamma_eq_eta",
    "dd1 summer",
    "ncell edge_three_types_gamma_eq_eta1",
    "ncell summer",
]
MODELS += ["lr winter", "lr summer_eta_min", "qr winter", "rbl2 summer"]


def depths(model, start="2001", end="2010", **options):
    return simulate(model, start=start, end=end, **options)["rain"].values.squeeze()


def assert_as_theory(model):
    """Within 4 standard errors, from 50 stretches of ten years."""
    theory = bartlett_lewis_properties(model, durations="3h", lags=[1, 3], period="3h").squeeze()
    values = depths(model, "1701", "2200", step="3h")
    values = values[: len(values) // 50 * 50].reshape(50, -1)
    centred, dry = values - float(theory["mean"]), values == 0
    starts = np.mean(dry[:, :-1] & ~dry[:, 1:], axis=1)
    found = {
        "mean": values.mean(axis=1),
        "variance": np.mean(centred**2, axis=1),
        "third_central": np.mean(centred**2 * centred, axis=1),
        "proportion_dry": dry.mean(axis=1),
        "events": starts,
        "mean_dry_spell": 3 * dry.mean(axis=1) / starts,
        "mean_wet_spell": 3 * (1 - dry.mean(axis=1)) / starts,
    }
    pairs = [(name, sample, theory[name]) for name, sample in found.items()]
    for lag in (1, 3):
        pairs.append(
            (lag, np.mean(centred[:, lag:] * centred[:, :-lag], axis=1), theory["autocovariance"].sel(lag=lag))
        )
    for name, sample, expected in pairs:
        assert abs(sample.mean() - float(expected)) < 4 * stats.sem(sample), name


@pytest.mark.parametrize("name", MODELS)
def test_500_years_match_theory(name):
    assert_as_theory(model_named(name))


@pytest.mark.parametrize(("alpha", "nu"), [(0.3, 0.2), (0.5, 10), (3, 25)])
def test_a_bound_that_cuts_off_much_of_the_law_of_eta_matches_theory(alpha, nu):
    assert_as_theory(bartlett_lewis_model("rbl2", RBL2 | {"alpha": alpha, "nu": nu}, eta_min=0.2))


def test_endless_storms_still_give_the_mean():
    values = depths(model_named("rbl2 edge_alpha_below_1"), "1901", "2200", step="1D")
    assert values.mean() == pytest.approx(SETS["rbl2 edge_alpha_below_1"][3][3, 0], rel=0.04)


def test_any_step_and_any_period_meet_the_same_storms():
    model = bartlett_lewis_model("rbl2", RBL2 | {"iota": np.linspace(0.1, 1, 12)})
    fine, daily = depths(model, step="5min"), depths(model, step="1D")
    np.testing.assert_allclose(fine.reshape(-1, 288).sum(axis=1), daily, atol=1e-6)
    np.testing.assert_array_equal(depths(model, "2003", "2003", step="1D", members=2)[0], daily[730:1095])
    assert not np.array_equal(depths(model, step="1D", seed=1), daily)


def test_each_month_has_its_own_mean_however_long_the_storms():
    scale = np.tile([0.1, 1.0], 6)
    model = bartlett_lewis_model("rbl2", RBL2 | {"alpha": 0.5, "nu": 0.1, "iota": scale}, eta_min=0.1)
    rain = simulate(model, start="1701", end="2200", step="1D")["rain"].compute()
    expected = bartlett_lewis_properties(model, durations="1D")["mean"].values.ravel()
    np.testing.assert_allclose(rain.groupby("time.month").mean().values.ravel(), expected, rtol=0.06)


def test_months_without_parameters_are_missing():
    rain = simulate(bartlett_lewis_model("blrpm", BLRPM, seasons="JJA"), start="2001", end="2002")["rain"].squeeze()
    np.testing.assert_array_equal(rain.notnull(), rain["time"].dt.month.isin([6, 7, 8]))


def test_limits_redraw_storms_and_years():
    model = bartlett_lewis_model("blrpm", BLRPM, step="1D")
    free, cell = depths(model, "1901", "2100"), 24 * 0.02 * 1.0 / 2.0
    loose = depths(model, "1901", "2100", max_storm_duration="1600h", max_cells=2000, max_storms_per_year=2000)
    np.testing.assert_array_equal(loose, free)
    assert depths(model, "1901", "2100", max_cells=1).mean() == pytest.approx(cell, rel=0.03)
    cells = 1 + 0.7 * stats.truncexpon(0.5, scale=10).mean()
    assert depths(model, "1901", "2100", max_storm_duration="5h").mean() == pytest.approx(cell * cells, rel=0.03)
    storms = stats.poisson(0.02 * 8766).expect(ub=165, conditional=True) / (0.02 * 8766)
    assert depths(model, "1901", "2100", max_storms_per_year=165).mean() == pytest.approx(8 * cell * storms, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_storms_per_year": 20}, "max_storms_per_year"),
        ({"max_storm_duration": "1s"}, "max_storm_duration"),
        ({"max_cells": 0}, "max_cells is 0"),
        ({"uncertainty": True}, "given, not fitted"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(gr.GridrainError, match=message):
        depths(bartlett_lewis_model("blrpm", BLRPM), **options)


def test_maxima_are_ranked_by_year_and_season():
    model = bartlett_lewis_model("blrpm", BLRPM)
    record = simulate(model, start="2001", end="2012-03", seed=1).compute()
    runs = simulate(model, start="2001", end="2100", members=2)
    maxima = bartlett_lewis_maxima(record, runs, season="Jul")
    series = record["rain"].squeeze().to_series().resample("D").sum()
    july = series[series.index.month == 7]
    np.testing.assert_allclose(maxima["observed"].sel(duration="1D"), np.sort(july.groupby(july.index.year).max()))
    assert ((maxima["lower"] < maxima["observed"]) & (maxima["observed"] < maxima["upper"])).mean() > 0.7
    assert bartlett_lewis_maxima(record, record).sizes["return_period"] == 11
    assert len(gr.plot.simulated_maxima(maxima).lines) == 4
    with pytest.raises(gr.GridrainError, match="at least as many"):
        bartlett_lewis_maxima(record, record.sel(time=slice("2005")))


@pytest.mark.parametrize("step", ["5min", "7min"])
def test_values_are_equal_to_the_last_bit_for_any_period_and_blocks(step, monkeypatch):
    model = bartlett_lewis_model("rbl2", RBL2 | {"alpha": 2.0, "iota": np.linspace(0.1, 1, 12)}, step=step)
    whole = simulate(model, start="2001", end="2020")["rain"].compute()
    part = simulate(model, start="2007-03-05 10:00", end="2009-08")["rain"].compute()
    np.testing.assert_array_equal(part, whole.sel(time=part["time"]))
    monkeypatch.setattr("gridrain.generators.simulation.BLOCK_BYTES", 1)
    cut = simulate(model, start="2001", end="2020")["rain"]
    assert cut.data.npartitions > 1
    np.testing.assert_array_equal(cut, whole)
