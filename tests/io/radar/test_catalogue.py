import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import gridrain as gr
from gridrain.io.radar import catalogue


@pytest.fixture(params=["all opened", "sampled"])
def archive(request, tmp_path, field, monkeypatch):
    """Twenty files of one image each; sampled, the one at 00:10 is not among those opened."""
    if request.param == "sampled":
        monkeypatch.setattr(catalogue, "_ALL_OPENED", 2)
    source = field(20)
    for step, time in enumerate(source.indexes["time"]):
        source.isel(time=[step]).to_netcdf(tmp_path / f"rain_{time:%Y%m%d%H%M}.nc", engine="scipy")
    return source


SECOND = "rain_202103010010.nc"


def test_missing_files_become_nan_and_other_files_are_passed_over(tmp_path, archive):
    (tmp_path / SECOND).unlink()
    (tmp_path / "README.txt").write_text("Radar, March 2021")
    radar = gr.open_radar(tmp_path, block=7)
    xr.testing.assert_identical(radar["rain"].compute(), gr.as_rain(archive.drop_isel(time=1))["rain"])
    assert "README.txt" in radar.attrs["assumptions"]


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>", None])
def test_a_corrupt_file_stops_the_run_or_is_listed(tmp_path, archive, content):
    (tmp_path / SECOND).write_bytes((tmp_path / SECOND).read_bytes()[:-50] if content is None else content)
    with pytest.raises(gr.InputError, match=SECOND):
        gr.open_radar(tmp_path).load()
    with pytest.warns(gr.GridrainWarning, match=SECOND):
        radar = gr.open_radar(tmp_path, corrupt="missing")
    assert SECOND in radar.attrs["corrupt_files"]
    assert_array_equal(radar["rain"], gr.as_rain(archive.drop_isel(time=1))["rain"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda image: image.isel(x=slice(1, None)), "grid changes.*6 x 7"),
        (lambda image: image.assign_coords(x=image["x"] + 500), "grid changes.*401000"),
        (lambda image: image.assign_attrs(crs="EPSG:3035"), "grid changes.*CRS"),
        (lambda image: image.assign(precip=image["precip"].assign_attrs(units="mm/h")), "mixed.*mm/h"),
        (lambda image: image.assign_coords(time=image["time"] + np.timedelta64(5, "m")), "00:15"),
    ],
)
def test_a_file_that_does_not_belong_is_named(tmp_path, archive, change, message):
    change(archive.isel(time=[1])).to_netcdf(tmp_path / SECOND, engine="scipy")
    with pytest.raises(gr.InputError, match=message) as raised:
        gr.open_radar(tmp_path, corrupt="missing")
    assert SECOND in str(raised.value)


def test_duplicates_name_both_files(tmp_path, archive):
    shutil.copy(tmp_path / SECOND, tmp_path / "copy.nc")
    with pytest.raises(gr.InputError, match=rf"{SECOND}: the time 2021-03-01 00:10 is a duplicate.*copy\.nc"):
        gr.open_radar(tmp_path)


def test_a_time_range_leaves_other_files_unopened(tmp_path, archive):
    for name in ("rain_202103010005.nc", SECOND, "rain_202103010140.nc"):
        (tmp_path / name).write_bytes(b"damaged")
    radar = gr.open_radar(tmp_path, start="2021-03-01 00:30", end="2021-03-01 01:00")
    assert_array_equal(radar["rain"], archive["precip"][5:12])
    assert gr.open_radar(tmp_path, start="2021-03-01 00:30", end="2021-03-01 00:30")["time"].attrs["step"] == "5min"


def test_a_range_that_misses_the_archive(tmp_path, archive):
    with pytest.raises(gr.InputError, match="runs from 2021-03-01 00:05 to 2021-03-01 01:40"):
        gr.open_radar(tmp_path, start="2022")


def test_a_change_of_step_and_a_mistyped_year(tmp_path, field):
    field(100).to_netcdf(tmp_path / "a.nc")
    field(30, start="2021-03-02", step="15min").to_netcdf(tmp_path / "b.nc")
    with pytest.raises(gr.InputError, match="step changes"):
        gr.open_radar(tmp_path)
    field(1, start="2201-03-01").to_netcdf(tmp_path / "b.nc")
    with pytest.raises(gr.InputError, match=r"2201.*mistyped"):
        gr.open_radar(tmp_path)


def test_stamps_that_jitter_by_seconds(tmp_path, field):
    source = field(5, step="2min")
    source.assign_coords(time=source["time"] + np.array([39, 41, 2, 40, 58], "m8[s]")).to_netcdf(tmp_path / "a.nc")
    assert_array_equal(gr.open_radar(tmp_path)["time"], source["time"])


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("R_%Y%m%d-%H%M.nc", None),
        ("66_%Y%m%d_%H%M%S.c10.nc", None),
        ("%Y-%m-%dT%H:%M:%SZ.nc", None),
        ("raa01-rw_10000-%y%m%d%H%M.nc", None),
        ("v2_%Y%m%d%H.nc", None),
        ("%Y/%m/%d/%H%M.nc", None),
        ("%Y/%j/rain_%H.nc", "%Y/%j/*_%H"),
        ("%d%b%y_%H.nc", "%d%b%y_%H"),
    ],
)
def test_times_from_names(tmp_path, field, name, pattern):
    source = field(3, start="2014-12-31 23:00", step="1h")
    for step, time in enumerate(source.indexes["time"]):
        path = tmp_path / time.strftime(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        source.isel(time=step, drop=True).to_netcdf(path, engine="scipy")
    xr.testing.assert_identical(
        gr.open_radar(tmp_path, time_pattern=pattern)["rain"].compute(), gr.as_rain(source)["rain"]
    )
