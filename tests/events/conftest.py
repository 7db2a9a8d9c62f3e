import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridrain as gr


@pytest.fixture
def grid():
    """Makes rain of 1 km pixels and 5-minute steps from an array, the first interval ending at 00:05."""

    def make(values, units="mm/h", step="5min", crs="EPSG:27700", start="2020-01-01"):
        steps, rows, columns = np.shape(values)
        coords = {
            "time": pd.date_range(start, periods=steps + 1, freq=step)[1:],
            "y": 200_500.0 + 1000 * np.arange(rows)[::-1],
            "x": 400_500.0 + 1000 * np.arange(columns),
        }
        return gr.as_rain(xr.DataArray(values, coords), units=units, crs=crs, step=step, time_label="end")

    return make


@pytest.fixture
def sketch(grid):
    """Makes rain from a letter per image: "#" all wet at 12 mm/h, "." dry, "?" missing."""
    values = {"#": 12.0, ".": 0.0, "?": np.nan}
    return lambda text, **options: grid([np.full((2, 2), values[letter]) for letter in text], **options)


@pytest.fixture
def showers(grid):
    random = np.random.default_rng(0)
    share = 0.15 + 0.15 * np.sin(np.arange(400) / 5)[:, None, None]
    values = random.gamma(1, size=(400, 10, 12)) * (random.random((400, 10, 12)) < share)
    values[random.random(values.shape) < 0.1] = values[random.random(400) < 0.1] = np.nan
    return grid(values)
