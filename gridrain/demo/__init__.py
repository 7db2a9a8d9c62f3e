"""Synthetic data to try gridrain on. None of it was observed, and each dataset says so in its attrs."""

from gridrain.demo.archive import radar_and_gauges, radar_bias, write_archive
from gridrain.demo.records import daily_grid, evaporation, gauge_network, hourly_grid
from gridrain.demo.storms import fine_rain

__all__ = [
    "daily_grid",
    "evaporation",
    "fine_rain",
    "gauge_network",
    "hourly_grid",
    "radar_and_gauges",
    "radar_bias",
    "write_archive",
]
