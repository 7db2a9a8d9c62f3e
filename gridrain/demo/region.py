"""Where the synthetic data lie, and how they are labelled."""

from typing import Any

import numpy as np
import xarray as xr

from gridrain.core.arrays import AnyArray, FloatArray
from gridrain.core.contract import as_rain
from gridrain.core.crs import WGS84, parse_crs, transform
from gridrain.core.durations import duration_seconds
from gridrain.core.times import from_seconds, instant_seconds

CRS = "EPSG:27700"
WEST, SOUTH = 400_000.0, 200_000.0
LABEL = {"title": "Synthetic demo data", "source": "synthetic: made by gridrain.demo, not observed"}


def interval_ends(start: str, count: int, step: str) -> AnyArray:
    """Stamps of `count` intervals, the first of which begins at `start`."""
    return from_seconds(instant_seconds(start) + duration_seconds(step) * np.arange(1, count + 1))


def on_grid(values: FloatArray, times: AnyArray, pixel_km: float, **options: Any) -> xr.Dataset:
    """Images whose first row is the southernmost."""
    coords = {
        axis: (axis, origin + (np.arange(size) + 0.5) * pixel_km * 1000, {"units": "m"})
        for axis, origin, size in (("y", SOUTH, values.shape[1]), ("x", WEST, values.shape[2]))
    }
    images = xr.Dataset({"rain": (("time", "y", "x"), values)}, {"time": times, **coords}, LABEL)
    return as_rain(images, crs=CRS, **options)


def at_gauges(
    depths: FloatArray, times: AnyArray, east_km: FloatArray, north_km: FloatArray, **options: Any
) -> xr.Dataset:
    """Depths at sites given from the south-west corner of the region."""
    lon, lat = transform(WEST + 1000 * east_km, SOUTH + 1000 * north_km, parse_crs(CRS), parse_crs(WGS84))
    coords = {
        "time": times,
        "station": [f"G{number:02}" for number in range(1, len(lon) + 1)],
        "lon": ("station", np.round(lon, 5)),
        "lat": ("station", np.round(lat, 5)),
    }
    return as_rain(xr.Dataset({"rain": (("time", "station"), depths)}, coords, LABEL), units="mm", **options)


def tipped(depths: FloatArray, bucket: float) -> FloatArray:
    """What a tipping bucket records: whole buckets, with the rest carried over to the next step."""
    tips = np.floor(np.cumsum(depths, axis=0, dtype=float) / bucket)
    return np.asarray(np.diff(tips, axis=0, prepend=0) * bucket).round(3)
