"""The table of generators. A new model joins `simulate` and `gridrain simulate` by one line."""

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from gridrain.core.provenance import check_method
from gridrain.generators import censored_var, evaporation
from gridrain.generators.sampler import Plan


class Model(NamedTuple):
    """How a generator is fitted and simulated.

    Attributes:
        fit: Takes the record and keyword options, and stamps its result "generators.fit_NAME".
        plan: Takes the computed fit, `start`, `end` and keyword options.
    """

    fit: Callable[..., xr.Dataset]
    plan: Callable[..., Plan]


MODELS = {
    "censored_var": Model(censored_var.fit_censored_var, censored_var.plan),
    "evaporation": Model(evaporation.fit_evaporation, evaporation.plan),
}


def model_of(fit: object) -> Model:
    """The model that made a fit; an error for anything else."""
    methods = {f"generators.fit_{name}": model for name, model in MODELS.items()}
    return methods[check_method(fit, *methods).attrs["method"]]
