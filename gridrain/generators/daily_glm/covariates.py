"""Daily covariates, matched to the rain by date: one series for all sites, or a field with a series at each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from gridrain.core.arrays import IntArray
from gridrain.core.durations import DAY
from gridrain.core.errors import InputError
from gridrain.core.grid import space_dims
from gridrain.core.times import interval_starts, to_seconds
from gridrain.generators.daily_glm.terms import check_covariate_name

Covariates: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | Mapping[str, Any] | None


@dataclass(frozen=True)
class Covariate:
    """Values on (day,) or (day, *space), maybe lazy, for rising `dates`; without dates, one value for every day."""

    dates: IntArray | None
    values: Any

    @property
    def is_field(self) -> bool:
        return bool(self.values.ndim > 1)

    def on(self, dates: IntArray) -> Any:
        """The values on these dates, NaN where there are none."""
        if self.dates is None:
            return self.values[np.zeros(len(dates), int)]
        rows = np.minimum(np.searchsorted(self.dates, dates), len(self.dates) - 1)
        absent = np.where(self.dates[rows] == dates, 0, np.nan).astype(self.values.dtype)
        return self.values[rows] + absent.reshape(-1, *[1] * (self.values.ndim - 1))


def dates_of(starts: IntArray) -> IntArray:
    """Days since 1970 of the dates that hold most of each daily interval."""
    return (starts + DAY // 2 - 1) // DAY


def parse_covariates(covariates: Covariates, places: xr.Dataset) -> dict[str, Covariate]:
    """By name, with fields in the order of the sites of `places`."""
    if covariates is None:
        return {}
    if isinstance(covariates, xr.DataArray | pd.Series):
        covariates = {str(covariates.name or "covariate"): covariates}
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise InputError(f"covariates is a {type(covariates).__name__}; pass a Dataset, a table or a dict of series.")
    named = {str(name): values for name, values in covariates.items()}
    for name in named:
        check_covariate_name(name)
    return {name: _parse(name, values, places) for name, values in named.items()}


def _parse(name: str, values: Any, places: xr.Dataset) -> Covariate:
    if isinstance(values, int | float | np.number):
        return Covariate(None, np.array([float(values)]))
    if isinstance(values, pd.Series) and isinstance(values.index, pd.DatetimeIndex):
        values = xr.DataArray(values.to_numpy(), {"time": values.index.tz_localize(None).values})
    is_dated = isinstance(values, xr.DataArray) and "time" in values.indexes and values["time"].dtype.kind in "MO"
    if not is_dated or values.dtype.kind not in "fiub" or not values.size:
        raise InputError(f"the covariate {name} must be numbers with a time index, or one number.")
    kept = ("time", *space_dims(places)) if values.size > values.sizes["time"] else ("time",)
    values = values.squeeze([dim for dim in values.dims if dim not in kept and values.sizes[dim] == 1], drop=True)
    if values.ndim > 1:
        dims = space_dims(places)
        try:
            values = values.sel({dim: places[dim].values for dim in dims}).transpose("time", *dims)
        except (KeyError, ValueError):
            raise InputError(f"the covariate {name} lies on {values.dims}, but not at the sites of the rain.") from None
    labelled = {"label", "step"} <= set(values["time"].attrs)
    dates = dates_of(interval_starts(values)) if labelled else to_seconds(values["time"].values) // DAY
    distinct, rows = np.unique(dates, return_index=True)
    if len(distinct) < len(dates):
        raise InputError(f"the covariate {name} has several values on one date; average it to days.")
    data = values.data if np.array_equal(distinct, dates) else values.data[rows]
    return Covariate(distinct, data if values.ndim > 1 and data.dtype.kind == "f" else _as_floats(data))


def _as_floats(data: Any) -> Any:
    return data.astype(float) if data.ndim > 1 else np.asarray(data, float)
