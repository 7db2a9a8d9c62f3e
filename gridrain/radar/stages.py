"""Cleaning and calibration as separate stages, for drivers that take an archive in batches.

The first pass over the images is `survey`. From its totals come `anomalies_from_totals`, and from its table `Pairs`
and, by `tune`, a `Plan`. The second pass is `clean_array`, then `apply_surfaces` with what `fit_surfaces` gives for
the batch. A batch needs `Plan.halo` cleaned images either side.
"""

from gridrain.radar.anomalies import pixel_totals
from gridrain.radar.calibration import apply_surfaces, described
from gridrain.radar.cleaning import anomalies_from_totals, clean_array, total_and_count
from gridrain.radar.clutter import clean_block
from gridrain.radar.fitting import fit_surfaces
from gridrain.radar.network import Network, locate_gauges, radar_at_gauges, survey
from gridrain.radar.pairs import Pairs
from gridrain.radar.plan import Options, Plan
from gridrain.radar.surfaces import Surfaces
from gridrain.radar.tuning import tune
from gridrain.radar.validation import left_out

__all__ = [
    "Network",
    "Options",
    "Pairs",
    "Plan",
    "Surfaces",
    "anomalies_from_totals",
    "apply_surfaces",
    "clean_array",
    "clean_block",
    "described",
    "fit_surfaces",
    "left_out",
    "locate_gauges",
    "pixel_totals",
    "radar_at_gauges",
    "survey",
    "total_and_count",
    "tune",
]
