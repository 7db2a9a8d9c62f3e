"""A censored VAR as arrays, and the variables that hold it in a fit."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridrain.core.arrays import FloatArray, IntArray
from gridrain.core.compile import kernel
from gridrain.core.contract import RainLike, check_rain, to_depth, to_rate
from gridrain.core.durations import duration_seconds, format_duration
from gridrain.core.errors import InputError
from gridrain.core.grid import is_grid
from gridrain.core.provenance import check_method, settings_of
from gridrain.core.times import step_of, step_seconds
from gridrain.core.units import DEPTH
from gridrain.generators.censored_var.cutoffs import Cutoff, given_cutoffs
from gridrain.generators.censored_var.skew_t import SkewT
from gridrain.generators.censored_var.terms import filled
from gridrain.generators.seasons import day_of_year, standard_starts
from gridrain.generators.sites import by_site, check_any_fitted, space_shape

METHOD = "generators.fit_censored_var"
_EXPLODED = 1e9  # times b0


def descriptions(units: str) -> dict[str, tuple[str, str]]:
    """What each variable of a fit to rain in these units is, and its units."""
    return {
        "phi": ("weight of a site's own last value", "1"),
        "rho": ("range of the autoregression", "km"),
        "b0": ("standard deviation of the errors after a dry step", units),
        "b1": ("its growth with the network's last mean", "1"),
        "alpha": ("skewness parameter of the errors", "1"),
        "nu": ("degrees of freedom of the errors", "1"),
        "spectral_radius": ("spectral radius of the autoregression; explosive from 1", "1"),
        "loglik": ("log-likelihood", "1"),
        "aic": ("Akaike's criterion", "1"),
        "bic": ("Bayesian criterion", "1"),
        "profile_loglik": ("highest log-likelihood for each nu", "1"),
        "n_valid": ("number of terms in the likelihood", "1"),
        "n_wet": ("number of wet terms", "1"),
        "matrix": ("weight of the last value at each source site", "1"),
        "cutoff": ("level of censoring", units),
        "n_harmonics": ("number of harmonics behind the cutoffs", "1"),
    }


@dataclass(frozen=True)
class Network:
    """The fitted sites of one network; `sites` are their flat indices and `cutoffs` lie on (day of the year, site)."""

    sites: IntArray
    matrix: FloatArray
    b0: float
    b1: float
    errors: SkewT
    cutoffs: FloatArray

    @classmethod
    def of(cls, fit: xr.Dataset, members: IntArray | None = None) -> "Network":
        """From a single computed fit, or one group of many with the flat indices of its `members`."""
        members = np.arange(fit["site_status"].size) if members is None else members
        good = np.flatnonzero(by_site(fit["site_status"])[members] == 0)
        sites = members[good]
        matrix = np.ascontiguousarray(by_site(fit["matrix"], "source")[np.ix_(good, sites)].T)
        errors = SkewT(float(fit["alpha"]), float(fit["nu"]))
        return cls(sites, matrix, float(fit["b0"]), float(fit["b1"]), errors, by_site(fit["cutoff"], "day")[:, sites])

    def moments(self, previous: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the standard deviation before censoring, after each row of values."""
        return previous @ self.matrix.T, self.b0 + self.b1 * previous.mean(axis=1, keepdims=True)

    def run(self, state: FloatArray, cutoffs: FloatArray, errors: FloatArray) -> FloatArray:
        """Turn errors on (step, site) into values that feed on themselves, starting after `state`."""
        _recur(self.matrix, self.b0, self.b1, state, np.ascontiguousarray(cutoffs), errors)
        if not errors.max() < _EXPLODED * self.b0:
            raise InputError(
                f"the censored VAR exploded: with b1 = {self.b1:.3g}, its errors grow faster than rain dies away. "
                "Use simulate_conditional, or fit_latent_var."
            )
        return errors


@dataclass(frozen=True)
class Conditioning:
    """A network and a record, with `values`, the rows to condition on and `cutoffs` on (time, fitted site)."""

    network: Network
    rain: xr.Dataset
    values: FloatArray
    previous: FloatArray
    cutoffs: FloatArray

    @classmethod
    def of(cls, fit: xr.Dataset, gauges: RainLike, cutoff: Cutoff = None, *, last_only: bool = False) -> "Conditioning":
        """Check that they belong together, and put the record in the units and the order of the fit."""
        if "group" in check_method(fit, METHOD).dims:
            raise InputError("this needs one network's fit, but got many; fit that network with fit_censored_var.")
        fit, rain = fit.compute(), check_rain(gauges)
        check_any_fitted(fit["status"])
        if step_seconds(rain) != duration_seconds(fit.attrs["step"]):
            raise InputError(f"the fit has a step of {fit.attrs['step']}, the rain {format_duration(step_of(rain))}.")
        if not is_grid(fit) and not is_grid(rain):
            if absent := [name for name in fit["station"].values if name not in rain["station"].values]:
                raise InputError(f"the rain lacks the gauge {absent[0]} of the fit.")
            rain = rain.sel(station=fit["station"].values)
        if space_shape(rain) != space_shape(fit):
            raise InputError(f"the fit has {space_shape(fit)} sites and the rain {space_shape(rain)}.")
        rain = rain.isel(time=slice(-1, None)) if last_only else rain
        rain = to_depth(rain) if fit.attrs["record_units"] == DEPTH else to_rate(rain)

        network, given = Network.of(fit), given_cutoffs(cutoff, rain)
        values = by_site(rain["rain"], "time")[:, network.sites].astype(float, order="C")
        previous = np.vstack([np.full(values.shape[1], np.nan), filled(values, settings_of(fit)["min_valid"])])
        cutoffs = network.cutoffs[day_of_year(standard_starts(rain))] if given is None else given[:, network.sites]
        return cls(network, rain, values, previous[:-1], cutoffs)

    def everywhere(self, values: FloatArray) -> FloatArray:
        """Values at the fitted sites, on the last axis, spread over all of space."""
        shape = space_shape(self.rain)
        result = np.full((*values.shape[:-1], np.prod(shape)), np.nan)
        result[..., self.network.sites] = values
        return result.reshape(*values.shape[:-1], *shape)


@kernel
def _recur(matrix: FloatArray, b0: float, b1: float, state: FloatArray, cutoffs: FloatArray, out: FloatArray) -> None:
    """Equation 2."""
    sites = len(state)
    for step in range(len(out)):
        total = 0.0
        for site in range(sites):
            total += state[site]
        for site in range(sites):
            value = (b0 + b1 * total / sites) * out[step, site]
            for source in range(sites if total > 0 else 0):
                value += matrix[site, source] * state[source]
            out[step, site] = 0.0 if value <= cutoffs[step, site] else value
        state = out[step]
