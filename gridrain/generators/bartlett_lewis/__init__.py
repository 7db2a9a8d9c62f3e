"""Bartlett-Lewis rectangular pulse models: FD2105, Appendices A to C."""

from gridrain.generators.bartlett_lewis.fitting import fit_bartlett_lewis
from gridrain.generators.bartlett_lewis.inference import (
    bartlett_lewis_profile,
    bartlett_lewis_region,
    bartlett_lewis_test,
)
from gridrain.generators.bartlett_lewis.intervals import bartlett_lewis_mechanistic
from gridrain.generators.bartlett_lewis.maxima import bartlett_lewis_maxima
from gridrain.generators.bartlett_lewis.model import bartlett_lewis_model
from gridrain.generators.bartlett_lewis.observed import bartlett_lewis_statistics
from gridrain.generators.bartlett_lewis.properties import bartlett_lewis_properties
from gridrain.generators.bartlett_lewis.sampling import plan

__all__ = [
    "bartlett_lewis_maxima",
    "bartlett_lewis_mechanistic",
    "bartlett_lewis_model",
    "bartlett_lewis_profile",
    "bartlett_lewis_properties",
    "bartlett_lewis_region",
    "bartlett_lewis_statistics",
    "bartlett_lewis_test",
    "fit_bartlett_lewis",
    "plan",
]
