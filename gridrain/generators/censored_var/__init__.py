"""The censored vector autoregression with skew-t errors of Li and Sun."""

from gridrain.generators.censored_var.conditional import (
    bootstrap_censored_var,
    censored_var_loglik,
    predict,
    simulate_conditional,
)
from gridrain.generators.censored_var.fitting import censored_var_model, fit_censored_var
from gridrain.generators.censored_var.forecasting import forecast
from gridrain.generators.censored_var.groups import fit_censored_vars
from gridrain.generators.censored_var.sampling import plan

__all__ = [
    "bootstrap_censored_var",
    "censored_var_loglik",
    "censored_var_model",
    "fit_censored_var",
    "fit_censored_vars",
    "forecast",
    "plan",
    "predict",
    "simulate_conditional",
]
