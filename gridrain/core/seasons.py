"""Dividing the year into named seasons."""

import calendar
from collections.abc import Iterable

import numpy as np

from gridrain.core.errors import InputError
from gridrain.core.times import MONTH_INITIALS, Season, months_of

Seasons = str | Iterable[Season]

WHOLE_YEAR = {"year": months_of(None)}
_DIVISIONS: dict[str, Iterable[Season]] = {"monthly": range(1, 13), "quarterly": ("DJF", "MAM", "JJA", "SON")}


def parse_seasons(seasons: Seasons) -> dict[str, tuple[int, ...]]:
    """The months of each season by its name, from "year", "quarterly", "monthly", "DJF,MAM" or a list of seasons."""
    if isinstance(seasons, str):
        seasons = _DIVISIONS.get(seasons, seasons.split(","))
    months = [months_of(season) for season in ([seasons] if isinstance(seasons, int) else seasons)]
    every = [month for season in months for month in season]
    if not every or len(set(every)) < len(every):
        raise InputError(f'seasons is {seasons!r}; name each month at most once, as in "DJF,MAM,JJA,SON".')
    return {_name(season): season for season in months}


def _name(months: tuple[int, ...]) -> str:
    """One that `season=` reads back: "Jan", "DJF", "1+7" or "year"."""
    if len(months) == 1:
        return calendar.month_abbr[months[0]]
    if np.all(np.diff(months) % 12 == 1):
        return "year" if len(months) == 12 else "".join(MONTH_INITIALS[month - 1] for month in months)
    return "+".join(map(str, months))
