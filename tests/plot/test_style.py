import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridrain as gr
from gridrain.plot import style


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    plt.close(figure)


@pytest.mark.parametrize("span", [(2.2, 9.5), (1, 200), (0.002, 0.05), (0.001, 1000)])
def test_a_log_axis_has_several_ordinary_numbers(span, ax):
    ax.semilogx(span, [0, 1])
    style.finish(ax, x="", y="").figure.canvas.draw()
    shown = [float(label.get_text().replace("\N{MINUS SIGN}", "-")) for label in ax.get_xticklabels(which="both")]
    assert 3 <= sum(span[0] <= value <= span[1] for value in shown) <= 9


def test_the_total_of_rates_is_a_depth_and_missing_stays_missing(ax):
    rain = gr.to_rate(gr.demo.fine_rain(images=4, size=16))
    rain["rain"][:, 0, 0] = np.nan
    drawn = gr.plot.total_map(rain, ax).collections[0].get_array()
    assert_allclose(drawn.filled(np.nan), rain.rain.values.sum(axis=0) / 12, rtol=1e-5)


def test_a_gauge_with_no_value_is_a_cross(ax):
    gauges = gr.demo.gauge_network(years=1, step="1d", stations=3)
    gauges["rain"][:, 1] = np.nan
    (cross,) = gr.plot.total_map(gauges, ax).lines
    assert cross.get_xydata().tolist() == [[gauges.lon.values[1], gauges.lat.values[1]]]


def test_a_band_at_one_return_period_shows(ax):
    observed, simulated = (gr.demo.gauge_network(years=years, step="1d", stations=1) for years in (3, 12))
    comparison = gr.generators.compare(observed, simulated)
    (band,) = gr.plot.simulated_statistic(comparison, ax, statistic="annual_maximum").collections
    assert band.get_linewidth()[0] > 1
    assert np.ptp(band.get_segments()[0][:, 1]) > 0
