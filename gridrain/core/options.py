"""Checks of the numeric options that many methods share."""

import numpy as np

from gridrain.core.errors import InputError


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, {least} or more.")


def check_number(name: str, value: object, low: float, high: float = np.inf, *, strict: bool = False) -> None:
    """Refuse anything but a finite number from `low` to `high`, or with `strict` between them."""
    is_number = isinstance(value, int | float | np.integer | np.floating)
    number = float(value) if is_number else np.nan  # type: ignore[arg-type]
    if not np.isfinite(number) or not (low < number < high if strict else low <= number <= high):
        lower = f"above {low:g}" if strict else f"of at least {low:g}"
        upper = "" if np.isinf(high) else f" and {'below' if strict else 'at most'} {high:g}"
        raise InputError(f"{name} is {value!r}; it must be a number{'' if np.isinf(low) else ' ' + lower}{upper}.")


def check_level(level: object) -> None:
    """Refuse a confidence level that is not a share, such as 95 for 0.95."""
    check_number("level", level, 0, 1, strict=True)


def band_probabilities(level: float) -> tuple[float, float, float]:
    """The probabilities of the median and of the lower and upper ends of a band."""
    check_level(level)
    return 0.5, (1 - level) / 2, (1 + level) / 2
