import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gridrain as gr
from gridrain.core import accumulate as accumulate_module


def gauge(values, start, step, **options):
    return gr.as_rain(pd.Series(values, pd.date_range(start, periods=len(values), freq=step)), units="mm", **options)


def test_twelve_end_stamped_steps_make_one_hour():
    hour = gr.accumulate(gauge(np.ones(12), "2020-01-01 00:05", "5min"), "1h")
    assert hour.time.values == [np.datetime64("2020-01-01T01:00")]
    assert hour.rain.item() == 12
    assert (hour.time.attrs["step"], hour.time.attrs["label"]) == ("1h", "end")


def test_missing_steps_are_never_dry():
    values = np.ones(48)
    values[:25] = np.nan
    rain = gauge(values, "2020-01-01", "1h", time_label="start")
    assert gr.accumulate(rain, "1d").rain.isnull().all()
    np.testing.assert_allclose(gr.accumulate(rain, "1d", min_valid=0.9).rain[:, 0], [np.nan, 24])
    assert np.isnan(gr.accumulate(rain, "1d", min_valid=0).rain[0, 0])


def test_sliding_sums_are_exactly_zero_over_dry_spells():
    random = np.random.default_rng(1)
    values = (random.gamma(0.5, 8, 100_000) * (random.random(100_000) < 0.1)).astype(np.float32)
    totals = gr.accumulate(gauge(values, "2020", "5min"), "1h", sliding=True).rain.values[11:, 0]
    plain = np.lib.stride_tricks.sliding_window_view(values.astype(float), 12).sum(axis=1)
    np.testing.assert_array_equal(totals == 0, plain == 0)
    np.testing.assert_allclose(totals, plain, rtol=1e-6, atol=1e-9)


@given(
    length=st.integers(2, 70),
    steps=st.sampled_from([1, 2, 3, 12, 96]),
    first=st.integers(0, 30),
    chunk=st.integers(1, 30),
    block_bytes=st.sampled_from([40, 2**20]),
)
def test_any_chunking_equals_pandas(length, steps, first, chunk, block_bytes):
    random = np.random.default_rng(length)
    times = pd.date_range("2020", periods=first + length, freq="5min")[first:]
    rates = pd.DataFrame(random.choice([0, 0, 1.5, 7, np.nan], (length, 2), p=[0.3, 0.3, 0.2, 0.19, 0.01]), times)
    rain = gr.as_rain(rates, units="mm/h", time_label="start").chunk(time=chunk, station=1)
    duration = f"{5 * steps}min"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(accumulate_module, "BLOCK_BYTES", block_bytes)
        blocks, windows = (gr.accumulate(rain, duration, sliding=sliding) for sliding in (False, True))
    expected = (rates / 12).resample(duration).sum(min_count=steps)
    np.testing.assert_allclose(blocks.rain, expected)
    np.testing.assert_array_equal(blocks.time, expected.index)
    np.testing.assert_allclose(windows.rain, (rates / 12).rolling(steps).sum(), atol=1e-12)
    np.testing.assert_array_equal(windows.time, times + pd.Timedelta("5min"))


def test_nothing_is_computed(no_compute):
    rain = gauge(np.ones(100), "2020", "5min").chunk(time=7)
    with no_compute():
        assert all(gr.accumulate(rain, "1h", sliding=sliding).rain.chunks for sliding in (False, True))


def test_hours_that_end_at_ten_to_make_whole_days():
    day = gr.accumulate(gauge(np.ones(24), "2022-10-18 00:50", "1h"), "1d")
    assert (day.rain.item(), day.time.values[0]) == (24, np.datetime64("2022-10-18T23:50"))


def test_origin_moves_the_blocks():
    days = gr.accumulate(gauge(np.ones(48), "2020-01-01 10:00", "1h"), "1d", origin="2020-01-01 09:00")
    assert days.rain.values.ravel().tolist() == [24, 24]


def test_a_360_day_calendar_is_kept():
    times = xr.date_range("2001-02-01", periods=60, calendar="360_day", use_cftime=True)
    months = gr.accumulate(xr.DataArray(np.ones(60), {"time": times}, attrs={"units": "mm"}), "30d")
    assert [(time.month, time.day, time.calendar) for time in months.time.values] == [
        (2, 1, "360_day"),
        (3, 1, "360_day"),
    ]


@pytest.mark.parametrize("duration", ["5min", "36h"])
def test_a_duration_off_the_step_names_the_step(duration):
    with pytest.raises(gr.InputError, match="time step of 1D"):
        gr.accumulate(gauge(np.ones(9), "2020", "1D"), duration)


@pytest.mark.parametrize("duration", ["1m", "0h", "soon", 5, "-1h"])
def test_unclear_durations_are_refused(duration):
    with pytest.raises(gr.InputError, match="not a duration"):
        gr.accumulate(gauge(np.ones(9), "2020", "1min"), duration)


def test_sliding_totals_are_not_summed_again():
    windows = gr.accumulate(gauge(np.ones(30), "2020", "5min"), "1h", sliding=True)
    with pytest.raises(gr.InputError, match="overlap"):
        gr.accumulate(windows, "2h")
