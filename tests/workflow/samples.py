"""A small archive, and the comparison of two runs."""

import numpy as np
import pandas as pd
import xarray as xr

import gridrain as gr
from gridrain.core.grid import pixels_of
from gridrain.io.store import layout
from gridrain.workflow import reporting

# All that "auto" can choose which reaches across time, without the time it takes to choose it.
CALIBRATION = {"k": -5.0, "eps_gauge": 3.0, "eps_radar": 3.0, "form": "shared", "interval": "1h"}
CALIBRATION |= {"smooth": True, "screen": True}
SETTINGS = {"calibration": CALIBRATION, "durations": ["5min", "3h"]}


def make_quick(set_attribute):
    """Several shards and bands on a small grid, and a report without the figures, which have tests of their own."""
    set_attribute(layout, "SHARD_BYTES", 96 * 24 * 24 * 4)
    set_attribute(layout, "_CHUNK_SIDE", 12)
    set_attribute(reporting, "render_report", lambda results: repr((len(results.fits), results.notes)))


def small_archive():
    """Two days of the demo on 24 x 24 pixels, two of them clutter, and the gauges there."""
    radar, gauges = gr.demo.radar_and_gauges(days=2)
    radar = radar.isel(y=slice(0, 48, 2), x=slice(1, 49, 2)).copy(deep=True)
    return radar, gauges.isel(station=pixels_of(gauges, radar)[0] >= 0)


def assert_same_results(first, second, *, exact=True):
    """To the last bit, or else to rounding."""
    for name in ("rain", "summaries", "coverage", "totals", "anomalies", "distributions", "distributions_gamma"):
        one, other = (gr.load(f"{folder}/{name}.zarr").compute() for folder in (first, second))
        if exact:
            xr.testing.assert_equal(one, other)
        else:
            xr.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-6)
        assert np.isfinite(next(iter(one.values()))).any()
    pd.testing.assert_frame_equal(
        *(pd.read_csv(f"{folder}/events.csv") for folder in (first, second)), check_exact=exact
    )
