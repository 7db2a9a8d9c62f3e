"""What each format version stored still opens, whole. The archives in formats/ are never written again.

For a new version, `python -m tests.store.test_formats` adds its archive.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridrain as gr
from gridrain.core.provenance import FORMAT_VERSION

FORMATS = Path(__file__).parent / "formats"


def made_up(steps):
    """Radar and gauges by a formula, which no library's release can change."""
    time, y, x = np.ogrid[:steps, :4, :5]
    rain = np.maximum((7 * time + 3 * y + 5 * x) % 11 - 4, 0).astype("f4") / 4
    rain[3, 1, 1] = np.nan
    coords = {"time": pd.date_range("2021-06-01 00:05", periods=steps, freq="5min", unit="ns")}
    grid = xr.DataArray(rain, coords | {"y": y.ravel() * 1e3, "x": x.ravel() * 1e3}, ("time", "y", "x"))
    rows, columns = (xr.DataArray(places, dims="station") for places in ([0, 0, 3, 3], [0, 4, 0, 4]))
    points = 1.5 * grid.isel(y=rows, x=columns).assign_coords(station=["007", "b", "c", "é"])
    return [gr.as_rain(part, units="mm", crs=27700, time_label="end") for part in (grid, points)]


def write_archive():
    radar, gauges = made_up(20)
    with tempfile.TemporaryDirectory() as folder:
        gr.save(radar, f"{folder}/radar.zarr")
        gr.save(gauges, f"{folder}/gauges.zarr")
        gr.run(radar, gauges, f"{folder}/run", calibration={"preset": "fd2105"})
        Path(folder, "run/report.html").unlink()
        shutil.make_archive(str(FORMATS / str(FORMAT_VERSION)), "gztar", folder, owner="root", group="root")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    shutil.unpack_archive(FORMATS / f"{request.param}.tar.gz", tmp_path, filter="data")
    return tmp_path


def test_stores_open_verify_and_take_an_append(stored):
    for name, expected in zip(("radar.zarr", "gauges.zarr"), made_up(30), strict=True):
        assert gr.verify(stored / name) == []
        xr.testing.assert_equal(gr.load(stored / name), expected.isel(time=slice(20)))
        gr.save(expected.isel(time=slice(20, None)), stored / name, mode="append")
        xr.testing.assert_equal(xr.open_zarr(stored / name).rain.variable, expected.rain.variable)


def test_a_run_verifies_and_takes_an_append(stored, cli, monkeypatch):
    monkeypatch.setattr("gridrain.workflow.reporting.render_report", lambda results: "")
    assert cli("verify", stored / "run").status == 0
    before = gr.load(stored / "run/rain.zarr").rain[:18].compute()
    gr.run(*made_up(30), stored / "run", mode="append")
    xr.testing.assert_equal(gr.load(stored / "run/rain.zarr").rain[:18], before)
    assert gr.load(stored / "run/summaries.zarr").n_valid.max() == 30


def test_a_later_format_is_refused_by_name(stored):
    manifest = stored / "radar.zarr/_gridrain/manifest.json"
    manifest.write_text('{"format": 999}')
    with pytest.raises(gr.InputError, match="later gridrain"):
        gr.load(stored / "radar.zarr")


if __name__ == "__main__":
    write_archive()
