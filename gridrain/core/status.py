"""Integer status variables with CF flag attributes."""

from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

STATUS_DTYPE = np.int8


def flag_attrs(flags: type[IntEnum], long_name: str = "status") -> dict[str, Any]:
    """CF attributes for a `STATUS_DTYPE` variable that holds members of `flags`, of which 0 is good."""
    return {
        "long_name": long_name,
        "flag_values": [int(flag) for flag in flags],
        "flag_meanings": " ".join(flag.name.lower() for flag in flags),
    }


def flag_names(attrs: dict[Any, Any]) -> dict[int, str]:
    """The meaning of each value of a status variable, from its attributes."""
    values = np.atleast_1d(attrs["flag_values"]).tolist()
    return dict(zip(values, attrs["flag_meanings"].split(), strict=True))


def count_failures(status: xr.DataArray) -> str:
    """Such as "3 no data, 1 at bound"; empty if every place has a fit."""
    names, counts = flag_names(status.attrs), np.bincount(status.values.ravel())
    return ", ".join(f"{n:,} {names[code].replace('_', ' ')}" for code, n in enumerate(counts) if code and n)
