"""The daily model of Neykov et al.: logistic occurrence, and gamma or Weibull amounts with a heavy tail."""

from gridrain.generators.daily_glm.cycle import daily_cycle
from gridrain.generators.daily_glm.fitting import fit_daily_glm
from gridrain.generators.daily_glm.sampling import plan
from gridrain.generators.daily_glm.selection import rank_daily_glms

__all__ = ["daily_cycle", "fit_daily_glm", "plan", "rank_daily_glms"]
