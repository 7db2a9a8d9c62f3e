"""Weather generators: fit one to gauges or pixels, simulate long records, and compare them with the observed."""

from gridrain.generators.evaporation import evaporation_model, evaporation_moments, fit_evaporation
from gridrain.generators.simulation import simulate

__all__ = [
    "evaporation_model",
    "evaporation_moments",
    "fit_evaporation",
    "simulate",
]
