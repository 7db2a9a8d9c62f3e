"""Cleaning radar and calibrating it against gauges (FD2105 Appendix F)."""

from gridrain.radar.calibration import calibrate
from gridrain.radar.cleaning import clean, find_anomalies
from gridrain.radar.scoring import scores, scores_by_gauge, scores_by_intensity
from gridrain.radar.validation import cross_validate

__all__ = ["calibrate", "clean", "cross_validate", "find_anomalies", "scores", "scores_by_gauge", "scores_by_intensity"]
