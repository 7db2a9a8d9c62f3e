import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridrain as gr
from gridrain.core import blocks
from gridrain.plot import calibration as figures
from tests.radar.networks import gauges_of, grid_of, openmrg, scene

START = "2020-05-31"


@pytest.fixture(scope="module")
def study():
    images, values, sites = scene((576, 24, 32), 30, missing=0.002)
    images[5], images[:, 3, 4] = np.nan, np.nan
    radar, gauges = grid_of(images, start=START), gauges_of(values, sites, start=START)
    options = {"preset": "moore_post_1994", "interval": "30min"}
    return (
        radar,
        gauges,
        gr.radar.calibrate(radar, gauges, **options),
        gr.radar.cross_validate(radar, gauges, **options),
    )


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100_000)


def correlation(first, second):
    known = np.isfinite(first + second)
    return np.corrcoef(first[known], second[known])[0, 1]


def test_totals_and_quantiles_equal_plain_ones(study):
    validation = study[3]
    depths = validation.calibrated.where(validation.gauge.notnull())
    totals = gr.radar.cumulative_totals(validation).sel(source="calibrated")
    assert totals.period.dt.month.values.tolist() == [5, 6]
    assert_allclose(totals.total, [depths[:48].sum("time"), depths.sum("time")])
    assert_allclose(totals.network[-1], depths.mean("station").sum())
    assert_allclose(gr.radar.areal_quantiles(validation).depth[2], np.sort(depths.mean("station")))
    assert_allclose(gr.radar.areal_quantiles(validation, count=10).depth[2, -1], depths.mean("station").max())


def test_temporal_correlation_and_its_components(study, small_blocks):
    radar, gauges, calibrated, _ = study
    result = gr.radar.temporal_correlation(radar.chunk(time=7), calibrated, gr.accumulate(gauges, "15min"))
    quarters = gauges.rain.values.reshape(-1, 3, 30).mean(axis=1)
    for source, values, lag in (
        ("raw", radar.rain.values, 3),
        ("calibrated", calibrated.rain.values, 3),
        ("gauge", quarters, 1),
    ):
        found, product = result.sel(source=source, lag=15), values[lag:] * values[:-lag]
        assert_allclose(found.correlation, correlation(values[lag:], values[:-lag]), rtol=1e-5)
        assert_allclose(found.wet_product, product[product > 0].mean(dtype=float), rtol=1e-5)
        assert_allclose(found.both_wet, (product > 0).sum() / np.isfinite(product).sum())
    assert result.correlation.sel(source="gauge", lag=5).isnull()


def test_variance_by_scale(study, small_blocks):
    radar, _, calibrated, _ = study
    squares = calibrated.rain.coarsen(y=4, x=4).reduce(np.mean)
    assert_allclose(
        gr.radar.variance_by_scale(radar, calibrated).variance.sel(source="calibrated", scale=4),
        squares.var(),
        rtol=1e-5,
    )


def test_spatial_correlation(study):
    radar, gauges, calibrated, _ = study
    event = {"time": slice(30), "y": slice(None, None, -1)}
    result = gr.radar.spatial_correlation(radar.isel(event), calibrated.isel(event), gauges, max_distance=8)
    images, values = radar.rain.values[:30], gauges.rain.values[:30]
    assert_allclose(result.by_offset.sel(source="raw", dy=2, dx=5), correlation(images[:, 2:, 5:], images[:, :-2, :-5]))
    first, second = np.nonzero(
        np.rint(np.hypot(*(gauges[axis].values - gauges[axis].values[:, None] for axis in "xy")) / 1000) == 5
    )
    assert_allclose(
        result.correlation.sel(source="gauge", distance=5), correlation(values[:, first], values[:, second]), rtol=1e-5
    )


def test_border_steps(study, small_blocks):
    radar, _, calibrated, _ = study
    change = abs((calibrated.rain - radar.rain).where(radar.rain > 0).diff("time"))
    result = gr.radar.border_steps(radar, calibrated.isel(time=slice(1, None)))
    assert_allclose(result.change[0], change[5::6].mean(), rtol=1e-5)


def test_smooth_surfaces_remove_the_step_on_openmrg_at_no_cost(data_dir):
    radar, gauges = openmrg(data_dir)
    radar = radar.isel(y=slice(15, 27), x=slice(8, 22))
    options = {"k": 0, "eps_gauge": 10, "eps_radar": 10, "form": "offset", "interval": "1h"}
    steps, errors = [], []
    for smooth in (False, True):
        steps.append(
            gr.radar.border_steps(radar, gr.radar.calibrate(radar, gauges, smooth=smooth, **options)).step_ratio
        )
        errors.append(gr.radar.scores(gr.radar.cross_validate(radar, gauges, smooth=smooth, **options)).rmse[1])
    assert steps[0] > 3
    assert steps[1] < 1.5
    assert errors[1] < 1.01 * errors[0]


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_bounds_hold_new_gauges_at_their_level(level, no_compute):
    images, values, sites = scene((576, 40, 50), 60)
    radar, gauges = grid_of(images), gauges_of(values, sites)
    used, new = gauges.isel(station=slice(30)), gr.accumulate(gauges.isel(station=slice(30, None)), "15min").rain.values
    validation = gr.radar.cross_validate(radar, used, preset="moore_post_1994")
    calibrated = gr.radar.calibrate(radar, used, preset="moore_post_1994").chunk(time=100, x=30)
    with no_compute():
        field = gr.radar.uncertainty(calibrated, validation, level=level)
    rain, lower, upper = (field[name].values[:, *sites[30:].astype(int).T] for name in ("rain", "lower", "upper"))
    assert ((lower <= rain) & (rain <= upper)).all()
    assert abs(((lower <= new) & (new <= upper))[rain > 0].mean() - level) < 0.03
    assert abs(gr.radar.uncertainty_coverage(validation, level=level).coverage.sel(pairs="wet") - level) < 0.02


def test_bounds_need_enough_rain(study):
    with pytest.raises(gr.InputError, match="too few for bounds"):
        gr.radar.uncertainty(study[2], study[3].isel(time=[0]))


@pytest.mark.parametrize("value", [0, np.nan])
def test_dry_and_missing_images_give_no_correlation(value, study):
    blank = study[2].isel(time=slice(2))
    blank = blank.assign(rain=blank.rain.copy(data=np.full(blank.rain.shape, value, np.float32)))
    assert gr.radar.temporal_correlation(blank, blank).correlation.isnull().all()
    assert gr.radar.spatial_correlation(blank, blank).correlation.isnull().all()
    assert gr.radar.border_steps(blank, blank).step_ratio.isnull()
    assert_allclose(gr.radar.variance_by_scale(blank, blank).variance, value)


def test_every_figure_is_drawn_from_a_result_that_was_stored(study, tmp_path):
    radar, gauges, calibrated, validation = study
    event = calibrated.isel(time=slice(24))
    results = {
        "anomaly_map": gr.radar.find_anomalies(radar),
        "left_out_scatter": validation,
        "uncertainty_band": gr.radar.uncertainty(event, validation),
        "spatial_correlation_contours": gr.radar.spatial_correlation(radar, event, gauges),
    }
    for name in ("areal_quantiles", "cumulative_totals", "scores_by_gauge", "scores_by_intensity"):
        results[name] = getattr(gr.radar, name)(validation)
    for name in ("border_steps", "spatial_correlation", "temporal_correlation", "variance_by_scale"):
        results[name] = getattr(gr.radar, name)(radar, event)
    assert sorted(results) == figures.__all__
    station = str(validation.station.values[1])
    assert station in figures.cumulative_totals(results["cumulative_totals"], at=station).get_title("left")
    for name, result in results.items():
        result.to_netcdf(tmp_path / f"{name}.nc")
        gr.save(result, tmp_path / name)
        loaded = gr.load(tmp_path / name)
        assert getattr(figures, name)(loaded.isel(y=5, x=5) if name == "uncertainty_band" else loaded).has_data()
        plt.close("all")
