"""Rain-gauge records from tables, agency files, NetCDF and Zarr."""

from gridrain.io.gauges.reader import open_gauges
from gridrain.io.gauges.series import open_series

__all__ = ["open_gauges", "open_series"]
