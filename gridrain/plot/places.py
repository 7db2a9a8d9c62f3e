"""Choosing and naming the one pixel or gauge that a figure shows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridrain.core.durations import format_duration
from gridrain.core.errors import InputError, check_choice

Place = Mapping[str, Any] | str


def position_of(at: Place, data: xr.Dataset | xr.DataArray, dims: Sequence[str]) -> dict[str, int]:
    """The index along each of `dims` of a station, or of the pixel nearest to some coordinates."""
    wanted = {"station": at} if isinstance(at, str) else at
    if set(wanted) != set(dims):
        raise InputError(f"at must give {' and '.join(dims) or 'nothing, since this is one place'}.")
    if "station" in wanted:
        check_choice("station", wanted["station"], stations := list(data["station"].values))
        return {"station": stations.index(wanted["station"])}
    return {dim: int(np.abs(data[dim].values - wanted[dim]).argmin()) for dim in dims}


def place_name(one: xr.Dataset, position: Mapping[str, int]) -> str:
    """For a title: the station, or the row and column."""
    if "station" in one.coords:
        return str(one["station"].item())
    return f"row {position['y']}, column {position['x']}" if "y" in position else "one place"


def duration_name(one: xr.Dataset) -> str:
    """For a title: the duration that was selected."""
    return format_duration(one["duration"].values.ravel()[0])
