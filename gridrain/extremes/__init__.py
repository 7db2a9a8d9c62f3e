"""Extreme rainfall: annual maxima, peaks over a threshold, return levels and design curves."""

from gridrain.extremes.accumulator import Accumulator, merge
from gridrain.extremes.curves import ombrian_curves
from gridrain.extremes.fitting import fit
from gridrain.extremes.levels import return_level, return_period
from gridrain.extremes.listing import peaks_over_threshold
from gridrain.extremes.maxima import block_maxima, design_durations, storm_depths
from gridrain.extremes.recipe import FAMILIES

__all__ = [
    "FAMILIES",
    "Accumulator",
    "block_maxima",
    "design_durations",
    "fit",
    "merge",
    "ombrian_curves",
    "peaks_over_threshold",
    "return_level",
    "return_period",
    "storm_depths",
]
