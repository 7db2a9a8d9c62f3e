"""Weather generators: fit one to gauges or pixels, simulate long records, and compare them with the observed."""

from gridrain.generators.censored_var import (
    bootstrap_censored_var,
    censored_var_loglik,
    censored_var_model,
    fit_censored_var,
    fit_censored_vars,
    forecast,
    predict,
    simulate_conditional,
)
from gridrain.generators.evaporation import evaporation_model, evaporation_moments, fit_evaporation
from gridrain.generators.simulation import simulate

__all__ = [
    "bootstrap_censored_var",
    "censored_var_loglik",
    "censored_var_model",
    "evaporation_model",
    "evaporation_moments",
    "fit_censored_var",
    "fit_censored_vars",
    "fit_evaporation",
    "forecast",
    "predict",
    "simulate",
    "simulate_conditional",
]
