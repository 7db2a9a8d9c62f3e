"""Cleaning radar, calibrating it against gauges, and judging the result (FD2105 Appendix F)."""

from gridrain.radar.calibration import calibrate
from gridrain.radar.cleaning import clean, find_anomalies
from gridrain.radar.error_bounds import uncertainty, uncertainty_coverage
from gridrain.radar.scoring import scores, scores_by_gauge, scores_by_intensity
from gridrain.radar.spatial_effect import spatial_correlation, variance_by_scale
from gridrain.radar.temporal_effect import border_steps, temporal_correlation
from gridrain.radar.totals import areal_quantiles, cumulative_totals
from gridrain.radar.validation import cross_validate

__all__ = [
    "areal_quantiles",
    "border_steps",
    "calibrate",
    "clean",
    "cross_validate",
    "cumulative_totals",
    "find_anomalies",
    "scores",
    "scores_by_gauge",
    "scores_by_intensity",
    "spatial_correlation",
    "temporal_correlation",
    "uncertainty",
    "uncertainty_coverage",
    "variance_by_scale",
]
