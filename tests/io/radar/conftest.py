import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def field():
    """Makes rain in hundredths of a mm, half of it dry and one pixel missing, on a 1 km British grid."""

    def make(steps=12, rows=6, columns=8, start="2021-03-01 00:05", step="5min"):
        rng = np.random.default_rng(steps)
        values = (rng.integers(-300, 300, (steps, rows, columns)).clip(0) / 100).astype("float32")
        values[:, 1, 2] = np.nan
        coords = {
            "time": pd.date_range(start, periods=steps, freq=step).as_unit("ns"),
            "y": ("y", 200_500.0 - 1000 * np.arange(rows), {"units": "m"}),
            "x": ("x", 400_500.0 + 1000 * np.arange(columns), {"units": "m"}),
        }
        return xr.Dataset({"precip": (("time", "y", "x"), values, {"units": "mm"})}, coords, {"crs": "EPSG:27700"})

    return make
