"""Laws of rainfall depth for every pixel or gauge: summarise in one pass, then fit."""

from gridrain.distributions.evaluation import cdf, from_latent, moments, pdf, quantile, sample, to_latent
from gridrain.distributions.families import FAMILIES
from gridrain.distributions.fitting import fit
from gridrain.distributions.summary import Accumulator, merge, summarise

__all__ = [
    "FAMILIES",
    "Accumulator",
    "cdf",
    "fit",
    "from_latent",
    "merge",
    "moments",
    "pdf",
    "quantile",
    "sample",
    "summarise",
    "to_latent",
]
