"""Appending equals writing the whole, and what does not fit is refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gridrain.core.errors import InputError
from gridrain.io.store import load, save, verify
from tests.store.samples import files_of, rain_grid


def test_a_lone_first_step_keeps_later_times_right(tmp_path):
    rain = rain_grid(3)
    first = rain.isel(time=[0])
    first["time"].attrs = {"label": "end"}
    for part in (first, rain.isel(time=[1]), rain.isel(time=[2])):
        save(part, tmp_path / "a", mode="append")
    for stored in (load(tmp_path / "a"), xr.open_zarr(tmp_path / "a")):
        assert list(stored.indexes["time"].strftime("%H:%M")) == ["00:00", "00:05", "00:10"]
        assert stored.time.attrs["step"] == "5min"


@pytest.mark.parametrize("lazy", [False, True])
def test_appends_give_the_same_data_files_as_one_write(tmp_path, small_shards, lazy):
    rain = rain_grid(30).chunk(time=1) if lazy else rain_grid(30)
    save(rain, tmp_path / "whole")
    for start, stop in [(0, 2), (2, 3), (3, 8), (8, 27), (27, 30)]:
        save(rain.isel(time=slice(start, stop)), tmp_path / "parts", mode="append")
    assert files_of(tmp_path / "parts" / "rain") == files_of(tmp_path / "whole" / "rain")
    xr.testing.assert_identical(load(tmp_path / "parts"), load(tmp_path / "whole"))
    assert verify(tmp_path / "parts") == []


def test_only_the_last_shard_is_read(tmp_path, small_shards):
    rain = rain_grid(16)
    save(rain.isel(time=slice(10)), tmp_path / "a")
    for shard in "01":
        (tmp_path / f"a/rain/c/{shard}/0/0").unlink()
    save(rain.isel(time=slice(10, None)), tmp_path / "a", mode="append")
    np.testing.assert_array_equal(load(tmp_path / "a").rain[8:], rain.rain[8:])


def test_absent_steps_become_missing(tmp_path, small_shards):
    rain = rain_grid(40)[["rain"]]
    save(rain.isel(time=slice(3)), tmp_path / "a")
    save(rain.isel(time=slice(33, None)), tmp_path / "a", mode="append")
    rain.rain[3:33] = np.nan
    xr.testing.assert_equal(load(tmp_path / "a"), rain)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda new: new.assign_coords(time=new.time - pd.Timedelta("5min")), "add later ones"),
        (lambda new: new.assign_coords(time=new.time + pd.Timedelta("1min")), "whole number of 5min"),
        (lambda new: new.assign_coords(time=new.time + pd.Timedelta("5min")), "gauge_count has no missing value"),
        (lambda new: new.assign(rain=new.rain.assign_attrs(units="mm h-1")), "another units"),
        (lambda new: new.assign_coords(x=new.x + 1), "x has other values"),
        (lambda new: new.isel(y=slice(5)), "shape"),
        (lambda new: new.drop_vars("gauge_count"), "gauge_count must be in both"),
        (lambda new: new.isel(time=[1, 0]), "out of order"),
    ],
)
def test_steps_that_do_not_fit_change_nothing(tmp_path, change, cause):
    save(rain_grid(6).isel(time=slice(3)), tmp_path / "a")
    before = files_of(tmp_path / "a")
    with pytest.raises(InputError, match=cause):
        save(change(rain_grid(6).isel(time=slice(3, None))), tmp_path / "a", mode="append")
    assert files_of(tmp_path / "a") == before
