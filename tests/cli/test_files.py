"""`gridrain info`, `ingest` and `export`."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import gridrain as gr
from gridrain.cli import description


@pytest.fixture
def tenths(tmp_path):
    """Hourly rain in tenths of a mm with no units: 1 mm a step, one step absent, one value just under zero."""
    values = np.full((3, 2, 2), 10.0)
    values[0, 0, 0] = -1
    times = pd.to_datetime(["2021-03-01 01:00", "2021-03-01 02:00", "2021-03-01 04:00"])
    coords = {"time": times, "y": [200_500, 201_500], "x": [400_500, 401_500]}
    xr.Dataset({"RR": (("time", "y", "x"), values)}, coords).to_netcdf(tmp_path / "radar.nc")
    return [tmp_path / "radar.nc", "--units", "mm", "--scale", "0.1", "--crs", "EPSG:27700"]


def lines_of(output):
    return {line[:10].strip(): line[10:] for line in output.splitlines()}


def test_info_says_what_was_understood_and_assumed(cli, tenths):
    status, out, _ = cli("info", *tenths)
    lines = lines_of(out)
    assert (status, lines["format"], lines["step"]) == (0, "NetCDF", "1h")
    assert lines["grid"] == "2 rows x 2 columns of 1000 x 1000 m, row 0 south"
    assert lines["CRS"].startswith("EPSG:27700")
    assert lines["gaps"] == "1 of 4 steps wholly missing (the first at 2021-03-01 03:00); 25.00% of all values"
    assert lines["totals"] == "2.75 mm per pixel on average, from 2.00 to 3.00"
    assert lines["negative"].startswith("1 made dry, 0 made missing")
    assert "end of each interval" in lines["assumed"]


def test_info_without_units_shows_the_rest_and_names_the_option(cli, tenths):
    status, out, err = cli("info", tenths[0])
    assert (status, lines_of(out)["step"]) == (2, "1h")
    assert "--units" in err


def test_info_samples_a_long_archive_and_says_so(cli, tenths, monkeypatch):
    monkeypatch.setattr(description, "_VALUES_READ", 8)
    monkeypatch.setattr("gridrain.io.radar.lazy.BLOCK_BYTES", 16)
    assert "of 2 steps" in lines_of(cli("info", *tenths).out)["sample"]
    assert "sample" not in lines_of(cli("info", *tenths, "--all").out)


def test_info_on_gauges(cli, tmp_path):
    (tmp_path / "gauges.csv").write_text("time,007,kew\n2021-03-01 01:00,1,2\n2021-03-01 02:00,3,\n")
    lines = lines_of(cli("info", tmp_path / "gauges.csv", "--units", "mm").out)
    assert (lines["gauges"], lines["totals"]) == ("2: 007, kew", "3.00 mm per gauge on average, from 2.00 to 4.00")
    assert "--bbox does not apply" in cli("info", tmp_path / "gauges.csv", "--bbox", "1,2,3,4").err


def test_ingest_append_and_export(cli, tenths, tmp_path):
    store = tmp_path / "a.zarr"
    status, out, _ = cli("ingest", *tenths, "--end", "2021-03-01 02:00", "-o", store)
    assert (status, "1 made dry" in out) == (0, True)
    assert cli("ingest", *tenths, "-o", store).status == 2
    assert cli("ingest", *tenths, "--start", "2021-03-01 03:00", "-o", store, "--append").status == 0
    assert cli("ingest", *tenths, "-o", store, "--append").status == 0
    assert_allclose(gr.load(store)["rain"][:, 0, 0], [0, 1, np.nan, 1])
    assert lines_of(cli("info", store).out)["format"] == "gridrain store, made from NetCDF"

    assert cli("export", store, "--start", "2021-03-01 04:00", "-o", tmp_path / "a.tif").status == 0
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.read().tolist() == [[[1, 1], [1, 1]]]
    assert cli("export", store, "-o", tmp_path / "a.tif").status == 2
