"""A latent Gaussian field with several memories and ranges, turned into rain by meta-Gaussian margins."""

from gridrain.generators.latent_var.fitting import fit_latent_var
from gridrain.generators.latent_var.sampling import plan

__all__ = ["fit_latent_var", "plan"]
