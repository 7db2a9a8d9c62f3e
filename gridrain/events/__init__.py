"""Rain events: spells in which much of a window is wet (FD2105 F.4)."""

from gridrain.events.catalogue import detect, to_table
from gridrain.events.coverage import CoverageKernel, coverage_series
from gridrain.events.regions import Windows, tiles, windows

__all__ = ["CoverageKernel", "Windows", "coverage_series", "detect", "tiles", "to_table", "windows"]
