"""Integer status variables with CF flag attributes."""

from enum import IntEnum
from typing import Any

import numpy as np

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
