import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridrain as gr
from gridrain.core.crs import crs_of


@pytest.fixture
def written(tmp_path):
    def write(dataset):
        dataset.to_netcdf(tmp_path / "a.nc", engine="scipy")
        return tmp_path / "a.nc"

    return write


def test_scale_units_crs_and_nodata_that_the_file_lacks(field, written):
    source = field()
    bare = (source * 100).round().fillna(9999).assign_coords(x=source["x"] / 1000, y=source["y"] / 1000).drop_attrs()
    radar = gr.open_radar(written(bare), units="mm", scale=0.01, nodata=9999, crs="EPSG:27700", xy_units="km")
    assert_array_equal(radar["rain"], source["precip"])
    assert_array_equal(radar["x"], source["x"])
    assert crs_of(radar).to_epsg() == 27700


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize(("anchor", "north", "east"), [("lower-left", 500, 500), ("upper-right", -500, -500)])
def test_coordinates_that_mark_corners(field, written, anchor, north, east, flip):
    source = field().isel(y=slice(None, None, flip))
    radar = gr.open_radar(written(source), pixel_anchor=anchor)
    assert_array_equal(radar["x"], source["x"] + east)
    assert_array_equal(radar["y"], source["y"] + north)


def test_bounding_boxes_in_metres_and_in_degrees(field, written):
    source = field()
    box = (402_000, 197_000, 405_000, 199_000)
    in_degrees = pyproj.Transformer.from_crs(27700, 4326, always_xy=True).transform_bounds(*box)
    for bbox in (box, in_degrees):
        assert_array_equal(gr.open_radar(written(source), bbox=bbox)["rain"], source["precip"][:, 2:4, 2:5])
    with pytest.raises(gr.InputError, match="holds no pixel"):
        gr.open_radar(written(source), bbox=(10, 50, 11, 51))


def test_reflectivity(field, written):
    source = field(1, 2, 3)
    source["precip"] = ("time", "y", "x"), [[[23.0103, 39.0103, -32], [np.nan, 4, 30]]], {"units": "dBZ"}
    radar = gr.open_radar(written(source), dry_dbz=5)
    assert radar["rain"].attrs["units"] == "mm h-1"
    assert_allclose(radar["rain"][0], [[1, 10, 0], [np.nan, 0, 5**0.625]], rtol=1e-5)
    assert_allclose(gr.open_radar(written(source), zr=(10, 2))["rain"][0, 1, 2], 10, rtol=1e-5)


def test_negative_values_follow_the_rule_and_are_counted(field, written):
    source = field(1, 2, 3)
    source["precip"].values[:] = [[-0.1, -0.01, -3], [np.inf, -999, 2]]
    radar = gr.open_radar(written(source), tally=True).compute()
    assert_array_equal(radar["rain"][0], [[0, 0, np.nan], [np.nan, np.nan, 2]])
    assert (radar["made_dry"].item(), radar["made_missing"].item()) == (2, 3)


@pytest.mark.parametrize(
    "options",
    [
        {"scale": 0},
        {"zr": (200, 1.6)},
        {"bbox": (1, 2, 3)},
        {"pixel_anchor": "top"},
        {"time_pattern": "%H%M"},
        {"corrupt": "skip"},
        {"block": 0},
    ],
)
def test_bad_options_are_named(field, written, options):
    with pytest.raises(gr.InputError, match=next(iter(options))):
        gr.open_radar(written(field()), **options)
