"""The fitted laws: parameter maps, how many pixels could be fitted, and Q-Q plots."""

from functools import partial

import numpy as np
import xarray as xr

from gridrain.core.durations import format_duration
from gridrain.core.status import flag_names
from gridrain.distributions.families import family_named
from gridrain.plot.distributions import parameter_map, quantile_quantile
from gridrain.report.parts import Section, Table, Text, picture
from gridrain.report.results import Results


def section(results: Results) -> Section | None:
    """For each law a table by duration, and maps and a Q-Q plot at the duration that most pixels could be fitted at."""
    if not results.fits:
        return None
    found = Section("Distributions")
    found.parts.append(Text("Each law is fitted to every pixel on its own. Depths are in mm per duration."))
    for fit in results.fits:
        family = family_named(fit.attrs["family"])
        fitted = (fit["status"] == 0).sum([dim for dim in fit["status"].dims if dim != "duration"]).values
        duration = format_duration(fit["duration"].values[np.argmax(fitted)])
        found.parts.append(_by_duration(fit, family.title, family.names))
        if not fitted.any():
            continue
        maps = [partial(parameter_map, fit, name=name, duration=duration) for name in family.names]
        caption = f"Parameters of the {family.title} law for {duration}. Grey pixels have no fit."
        found.parts.append(picture(caption, *maps, columns=3 if len(maps) == 3 else 2, row_height=3.8))
        if results.summary is not None:
            durations = fit["duration"].values[fitted > 0][:3]
            plots = [partial(quantile_quantile, results.summary, fit, duration=each) for each in durations]
            caption = "Observed against fitted quantiles at a pixel whose fit is of median quality."
            found.parts.append(picture(caption, *plots, columns=3, row_height=3.6))
    return found


def _by_duration(fit: xr.Dataset, title: str, names: tuple[str, ...]) -> Table:
    meanings, rows = flag_names(fit["status"].attrs), []
    for duration in fit["duration"].values:
        one = fit[[*names, "status"]].sel(duration=duration).compute()
        good = one["status"].values == 0
        medians = [np.median(one[name].values[good]) if good.any() else np.nan for name in names]
        codes, counts = np.unique(one["status"].values[~good], return_counts=True)
        reasons = ", ".join(
            f"{count:,} {meanings[code].replace('_', ' ')}" for code, count in zip(codes, counts, strict=True)
        )
        rows.append((format_duration(duration), *medians, int(good.sum()), reasons or "none"))
    return Table(
        f"The {title} law: medians over the fitted pixels.", ("Duration", *names, "Fitted", "Not fitted"), rows
    )
