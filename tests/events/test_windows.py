import numpy as np
import pyproj
import pytest
import xarray as xr

import gridrain as gr
from gridrain.core.errors import GridrainWarning
from gridrain.events import coverage_series, detect, tiles, to_table, windows

BOX = (402_000, 203_000, 407_000, 209_000)


def polygon(west, south, east, north):
    return {"type": "Polygon", "coordinates": [[[west, south], [east, south], [east, north], [west, north]]]}


def test_every_way_to_give_a_window_equals_cutting_the_grid(showers):
    cut = showers.isel(y=slice(1, 7), x=slice(2, 7))
    mask = showers.y.isin(cut.y) & showers.x.isin(cut.x)
    to_degrees = pyproj.Transformer.from_crs(27700, 4326, always_xy=True)
    ways = {
        "box": BOX,
        "degrees": (*to_degrees.transform(*BOX[:2]), *to_degrees.transform(*BOX[2:])),
        "slices": {"x": slice(402e3, 407e3), "y": slice(203e3, 209e3)},
        "polygon": polygon(*BOX),
        "array": mask.values,
        "flipped": mask.isel(y=slice(None, None, -1)).T,
        "cropped": mask.isel(x=slice(1, 9)),
    }
    series, expected = coverage_series(showers.chunk(y=4, x=5), window=ways), coverage_series(cut)
    for name in ways:
        xr.testing.assert_allclose(series.sel(window=name, drop=True), expected.isel(window=0, drop=True))


def test_many_windows_equal_one_at_a_time(showers):
    together = to_table(detect(showers.chunk(time=64), window=tiles(showers, size=5)))
    assert together.window.nunique() == 6
    for name, found in together.groupby("window"):
        row, column = 5 * int(name[1]), 5 * int(name[3])
        alone = to_table(detect(showers.isel(y=slice(row, row + 5), x=slice(column, column + 5))))
        assert found.iloc[:, 2:].to_csv(index=False) == alone.iloc[:, 2:].to_csv(index=False)


def test_a_polygon_counts_parts_of_pixels(grid):
    rain = grid([[[4.0, 0.0], [np.nan, 0.0]]])
    series = coverage_series(rain, window=polygon(400_750, 200_000, 402_000, 202_000)).squeeze()
    assert (series.coverage, series.mean_intensity, series.valid_share) == pytest.approx((1 / 9, 4 / 9, 0.9))


def test_labels_and_stacks_are_many_windows(showers):
    labels = np.zeros((10, 12), int)
    labels[:3], labels[5:] = 7, 42
    stack = xr.DataArray([labels == 7, labels == 42], {"basin": ["7", "42"]}, ("basin", "y", "x"))
    xr.testing.assert_identical(coverage_series(showers, window=labels), coverage_series(showers, window=stack))


def test_gauge_events_go_by_the_share_of_reporting_gauges():
    values = [[0, 0, 0, 0], [0.2, 0, 0, 0], [0.2, 0, np.nan, np.nan], [0, 0, 0.4, 0.4]]
    coords = {"time": xr.date_range("2020", periods=4, freq="15min"), "station": list("abcd")}
    sites = {"lon": ("station", [1.0, 2.0, 3.0, 4.0]), "lat": ("station", [50.0] * 4)}
    gauges = gr.as_rain(xr.DataArray(values, coords).assign_coords(sites), units="mm").chunk(station=3)
    assert coverage_series(gauges).coverage.values[:, 0].tolist() == [0, 0.25, 0.5, 0.5]
    assert detect(gauges, coverage=0.3).depth.values == pytest.approx([0.3])
    for window in (["a", "b"], (0.5, 49, 2.5, 51), polygon(0.5, 49, 2.5, 51), np.array([True, True, False, False])):
        assert coverage_series(gauges, window=window).coverage.values[:, 0].tolist() == [0, 0.5, 0.5, 0]
    with pytest.raises(gr.GridrainError, match="'z'"):
        detect(gauges, window=["a", "z"])


def test_a_window_off_the_grid_does_not_stop_the_others(showers):
    with pytest.warns(GridrainWarning, match="'far' hold no pixel"):
        events = detect(showers, window={"near": BOX, "far": polygon(5e5, 5e5, 6e5, 6e5)})
    assert set(events.window.values) == {"near"}
    with pytest.warns(GridrainWarning, match="beyond the grid"):
        windows(showers, polygon(390e3, 203e3, 405e3, 209e3))


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ((5e5, 5e5, 6e5, 6e5), "holds no pixel"),
        ((407e3, 203e3, 402e3, 209e3), "order"),
        (np.ones((3, 3), bool), "shape"),
        (np.full((10, 12), 1.5), "labels"),
        ((1, 2, 3), "four numbers"),
        (52, "GeoJSON"),
    ],
)
def test_bad_windows_are_refused(showers, window, message):
    with pytest.raises(gr.GridrainError, match=message):
        detect(showers, window=window)
