"""Weather generators: fit one to gauges or pixels, simulate long records, and compare them with the observed."""

from gridrain.generators.bartlett_lewis import (
    bartlett_lewis_maxima,
    bartlett_lewis_mechanistic,
    bartlett_lewis_model,
    bartlett_lewis_profile,
    bartlett_lewis_properties,
    bartlett_lewis_region,
    bartlett_lewis_statistics,
    bartlett_lewis_test,
    fit_bartlett_lewis,
)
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
from gridrain.generators.comparison import compare, comparison_table
from gridrain.generators.daily_glm import daily_cycle, fit_daily_glm, rank_daily_glms
from gridrain.generators.evaporation import evaporation_model, evaporation_moments, fit_evaporation
from gridrain.generators.latent_var import fit_latent_var
from gridrain.generators.simulation import simulate

__all__ = [
    "bartlett_lewis_maxima",
    "bartlett_lewis_mechanistic",
    "bartlett_lewis_model",
    "bartlett_lewis_profile",
    "bartlett_lewis_properties",
    "bartlett_lewis_region",
    "bartlett_lewis_statistics",
    "bartlett_lewis_test",
    "bootstrap_censored_var",
    "censored_var_loglik",
    "censored_var_model",
    "compare",
    "comparison_table",
    "daily_cycle",
    "evaporation_model",
    "evaporation_moments",
    "fit_bartlett_lewis",
    "fit_censored_var",
    "fit_censored_vars",
    "fit_daily_glm",
    "fit_evaporation",
    "fit_latent_var",
    "forecast",
    "predict",
    "rank_daily_glms",
    "simulate",
    "simulate_conditional",
]
