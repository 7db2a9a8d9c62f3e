"""What the formats allow and the real samples do not show."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridrain as gr
from gridrain.core.crs import crs_of


@pytest.fixture
def opened(tmp_path):
    def open_content(content, name="image", **options):
        (tmp_path / name).write_bytes(content)
        return gr.open_radar(tmp_path, **options).load()

    return open_content


@pytest.fixture
def codes(samples):
    return np.where(samples.CODES == 255, np.nan, samples.CODES)


def timing(radar):
    time = radar["time"]
    return str(pd.Timestamp(time.values[0]))[:16], time.attrs.get("step"), time.attrs["label"]


def marshall_palmer(dbz):
    return (10 ** (dbz / 10) / 200) ** (1 / 1.6)


@pytest.mark.parametrize("data_type", [(1, 2), (1, 4), (0, 4), (2, 1)])
@pytest.mark.parametrize(("units", "divisor"), [(b"mm/hr*32", 32), (b"mm/h", 1), (b"mm*10^2", 100), (b"", 32)])
def test_nimrod_types_and_scales(opened, samples, codes, data_type, units, divisor):
    content = samples.nimrod(units=units, data_type=data_type)
    if not units and data_type[0] != 1:
        with pytest.raises(gr.InputError, match="no units"):
            opened(content)
    else:
        assert_allclose(opened(content)["rain"][0], codes / divisor)


def test_nimrod_with_several_times_and_other_grids(opened, samples):
    layout = {"units": b"mm*32", "period": 5, "grid": (1, 1), "first": (50.05, -3.95), "size": 0.1}
    radar = opened(samples.nimrod(minute=15, **layout) + samples.nimrod(minute=5, **layout))
    assert timing(radar) == ("2009-06-01 12:05", "5min", "end")
    assert radar["rain"].count(["y", "x"]).values.tolist() == [11, 0, 11]
    assert_allclose(radar["y"], [50.05, 50.15, 50.25])
    assert crs_of(radar).is_geographic
    polar = opened(samples.nimrod(grid=(3, 0), first=(65, -20), size=5000))
    assert_allclose(pyproj.Proj(crs_of(polar))(polar["x"][0], polar["y"][0], inverse=True), [-20, 65])


def test_radolan_flags(opened, samples):
    flagged = np.array([[7, 0x1000 + 7, 0x29C4], [0x8000 + 7, 0x8000 + 2490, 0x4000 + 7]], "<u2")
    assert_allclose(opened(samples.radolan(codes=flagged))["rain"][0], [[0.7, 0.7, np.nan], [0.7, np.nan, np.nan]])


@pytest.mark.parametrize(
    ("start", "entries", "expected"),
    [
        ("SF010550", "VS 3PR E-01INT1440", ("2009-06-01 05:50", "1D", "end")),
        ("W1010550", "VS 3PR E-01INT1008", ("2009-06-01 05:50", "7D", "end")),
        ("SM010550", "VS 2PR E+00INT  31U1", ("2009-06-01 05:50", "31D", "end")),
        ("RQ011200", "VS 3PR E-01INT  60VV 120MF 00000008QN 000", ("2009-06-01 14:00", "1h", "end")),
    ],
)
def test_radolan_periods(opened, samples, start, entries, expected):
    assert timing(opened(samples.radolan(start, entries))) == expected


def test_radolan_reflectivity_and_products_that_are_not_rain(opened, samples):
    radar = opened(samples.radolan("RX011250", codes=np.array([[0, 125], [249, 250]], "u1")))
    assert_allclose(radar["rain"][0], [[0, marshall_palmer(30)], [np.nan, np.nan]], rtol=1e-5)
    with pytest.raises(gr.InputError, match="RD is neither rain"):
        opened(samples.radolan("RD011250"))


def test_radolan_on_wgs84_has_the_corners_that_dwd_publishes(opened, samples):
    radar = opened(samples.radolan("RV011250", "VS 5PR E-02INT   5", np.zeros((1200, 1100), "<u2")))
    x, y = radar["x"].values[[0, -1]] + [-500, 500], radar["y"].values[[0, -1]] + [-500, 500]
    corners = pyproj.Proj(crs_of(radar))(x, y, inverse=True)
    assert_allclose(corners, [[3.566994635, 18.73161645], [45.69642538, 55.84543856]], atol=1e-6)


@pytest.mark.parametrize("level", ["what", "dataset1/what", "dataset1/data1/what"])
@pytest.mark.parametrize("inset", [0, 1000])
def test_odim_attributes_at_any_level_and_corners_as_edges_or_centres(opened, samples, codes, level, inset):
    radar = opened(samples.odim(level=level, inset=inset))
    assert_allclose(radar["rain"][0], codes / 10)
    assert_array_equal(radar["x"], [1000, 3000, 5000, 7000])
    assert_array_equal(radar["y"], [5000, 3000, 1000])


def test_odim_with_a_projection_in_km_or_in_degrees(opened, samples):
    radar = opened(samples.odim(projdef="+proj=laea +lat_0=55 +lon_0=10 +ellps=WGS84 +units=km"))
    assert_array_equal(radar["x"], [1000, 3000, 5000, 7000])
    radar = opened(samples.odim(projdef="+proj=longlat +ellps=WGS84", LL_lon=10, UR_lon=14, LL_lat=50, UR_lat=53))
    assert_array_equal(radar["y"], [52.5, 51.5, 50.5])


def test_odim_quantities(opened, samples, codes):
    content = samples.odim(("QIND", "DBZH", "RATE"))
    assert_allclose(opened(content)["rain"][0], codes / 10)
    expected = np.where(codes == 0, 0, marshall_palmer(codes / 2 - 30))
    assert_allclose(opened(content, variable="DBZH")["rain"][0], expected, rtol=1e-5)
    with pytest.raises(gr.InputError, match=r"holds VRADH \(dataset1/data1\)"):
        opened(samples.odim(("VRADH",)))


@pytest.mark.parametrize(
    ("window", "expected"),
    [
        (("110502", "120458"), ("2009-06-01 12:05", "1h", "end")),
        (("120500", "122000"), ("2009-06-01 12:05", "15min", "start")),
        (("130000", "130500"), ("2009-06-01 13:05", "5min", "end")),
    ],
)
def test_odim_windows_of_totals(opened, samples, window, expected):
    assert timing(opened(samples.odim(("ACRR",), window))) == expected


def test_knmi_totals_and_reflectivity(opened, samples, codes):
    radar = opened(samples.knmi())
    assert timing(radar) == ("2009-06-02 00:00", "1h", "end")
    assert_allclose(radar["rain"][0], codes / 10)
    assert (radar["x"][0], radar["y"][0]) == (1250, -3_726_250)
    radar = opened(samples.knmi("REFLECTIVITY_[DBZ]", "GEO = 0.500000 * PV + -31.500000", missing=0))
    assert_allclose(radar["rain"][0], np.where(codes == 0, 0, marshall_palmer(codes / 2 - 31.5)), rtol=1e-5)


def test_overlapping_totals_are_named(tmp_path, samples):
    for start in ("RW011250", "RW011300"):
        (tmp_path / start).write_bytes(samples.radolan(start))
    with pytest.raises(gr.InputError, match=r"over 1h at .*RW011250.* and .*RW011300.* overlap"):
        gr.open_radar(tmp_path)
    with pytest.raises(gr.InputError, match="totals over 1h, not 5min"):
        gr.open_radar(tmp_path / "RW011250", step="5min")


def test_ascii_with_its_projection_in_a_zip(tmp_path, samples, codes):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("rain_20090601.asc", samples.ascii("XLLCENTER 500,0\nYLLCENTER 500,0").replace(b"\n", b"\r\n"))
        archive.writestr("rain_20090601.prj", pyproj.CRS(27700).to_wkt("WKT1_ESRI"))
    radar = gr.open_radar(tmp_path, units="mm")
    assert_array_equal(radar["rain"][0], codes)
    assert (radar["x"][0], radar["y"][0], crs_of(radar).to_epsg()) == (500, 2500, 27700)


def test_a_garbled_ascii_value_does_not_become_dry(opened, samples):
    with pytest.raises(gr.InputError, match="damaged"):
        opened(samples.ascii().replace(b"200", b"***"), "20090601.asc", units="mm")


def test_geotiff_with_its_own_scale_units_and_time(opened, samples, codes):
    def describe(raster):
        raster.scales, raster.units = [0.1], ["mm/h"]
        raster.update_tags(time="2009-06-01T14:00:00+02:00", TIFFTAG_DATETIME="2024:01:01 00:00:00")

    radar = opened(gzip.compress(samples.raster(describe=describe)))
    assert timing(radar)[0] == "2009-06-01 12:00"
    assert_allclose(radar["rain"][0], codes / 10)


def test_geotiff_bands_dated_by_description_sidecar_or_step(tmp_path, opened, samples):
    def describe(raster):
        raster.descriptions = ["X2009.06.01", "X2009.06.02"]

    daily = ("2009-06-01 00:00", "1D", "start")
    assert timing(opened(samples.raster(count=2, describe=describe), "20090601.tif", units="mm")) == daily
    assert timing(opened(samples.raster(count=2), "20090601.tif", units="mm", step="1d")) == daily
    with pytest.raises(gr.InputError, match="2 images but no times"):
        gr.open_radar(tmp_path, units="mm")
    (tmp_path / "20090601.tif.aux.json").write_text(json.dumps({"time": ["2009-6-1 1:0:0", "2009-6-1 2:0:0"]}))
    assert timing(gr.open_radar(tmp_path, units="mm")) == ("2009-06-01 01:00", "1h", "end")


def test_exported_geotiff_opens_again(tmp_path, field):
    rain = gr.as_rain(field(), time_label="start")
    gr.export(rain, tmp_path / "a.tif")
    radar = gr.open_radar(tmp_path)
    assert radar["rain"].drop_vars("spatial_ref").compute().identical(rain["rain"].drop_vars("spatial_ref"))


def test_grib_totals(opened, samples):
    radar = opened(samples.grib())
    assert timing(radar) == ("2009-06-01 13:00", "1h", "end")
    assert_array_equal(radar["rain"][0], samples.CODES)
    assert_allclose(radar["y"], [52.5, 51.5, 50.5])
