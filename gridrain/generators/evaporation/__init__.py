"""The daily evaporation model of FD2105, Appendix D: an autoregression whose mean and spread follow the seasons."""

from gridrain.generators.evaporation.fitting import fit_evaporation
from gridrain.generators.evaporation.model import evaporation_model, evaporation_moments
from gridrain.generators.evaporation.sampling import plan

__all__ = ["evaporation_model", "evaporation_moments", "fit_evaporation", "plan"]
