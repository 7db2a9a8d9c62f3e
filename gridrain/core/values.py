"""The rule for values that rain cannot take."""

import numpy as np

from gridrain.core.arrays import FloatArray

# In mm or mm/h. Packing and bias correction leave values just under zero; anything lower is an undeclared missing code.
NEGATIVE_TOLERANCE = 0.1
_LOWEST_DRY = -NEGATIVE_TOLERANCE * 1.001  # room for float32 rounding

NEGATIVE_RULE = f"values from -{NEGATIVE_TOLERANCE} to 0 become dry; lower and infinite values become missing"


def has_impossible(values: FloatArray) -> bool:
    """Whether any value is negative or infinite."""
    return bool(np.fmin.reduce(values, None, initial=0) < 0 or np.fmax.reduce(values, None, initial=0) == np.inf)


def count_impossible(values: FloatArray) -> tuple[int, int]:
    """How many values `mend_values` makes dry, and how many missing."""
    missing = np.count_nonzero((values < _LOWEST_DRY) | (values == np.inf))
    return int(np.count_nonzero((values < 0) & (values >= _LOWEST_DRY))), int(missing)


def mend_values(values: FloatArray) -> FloatArray:
    """Apply `NEGATIVE_RULE`, copying only if there is something to mend."""
    if not has_impossible(values):
        return values
    return np.where((values < _LOWEST_DRY) | (values == np.inf), np.nan, np.maximum(values, 0)).astype(values.dtype)
