"""Coverage of the intervals of fitted laws, the cost of binning, and convergence on real grids."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import gridrain as gr
from benchmarks.harness import data_dir, publish, verdict
from gridrain.distributions import bootstrap, fit, summarise
from gridrain.distributions.families import family_named

PIXELS, STEPS, WET_SHARE, EXACT_PIXELS = 1000, 10_000, 0.25, 25
LAWS = [
    ("gp_meta_gaussian", (-0.7, 1.5, 0.65, 0.25), {}),
    ("gp_meta_gaussian", (0.5, 4.0, 0.5, -0.05), {}),
    ("gp_meta_gaussian", (-1.5, 0.5, 0.65, 0.0), {}),
    ("meta_gaussian", (-0.7, 1.5, 0.6), {}),
    ("allard_bourotte", (-0.7, 0.8, 1.5, 0.7), {}),
    ("extended_gp", (1.0, 0.7, 0.2), {}),
    ("gamma", (0.7, 2.0), {}),
    ("weibull", (0.75, 1.5), {}),
    ("lognormal", (1.2, 0.8), {}),
    ("gp", (1.0, 0.2), {}),
    ("weibull_gp", (0.75, 1.5, 4.0, 0.2), {"method": "ml", "threshold": 4.0}),
    ("burr_xii", (3.0, 4.0, 0.9), {}),
    ("log_logistic", (1.0, 1.5), {}),
    ("pareto", (4.0, 4.0), {}),
    ("jh", (0.8, 2.5, 3.0, 2.0), {"method": "ml"}),
    ("jh", (0.8, 2.5, 3.0, 2.0), {"method": "fixed_tail_moments"}),
]
ARCHIVES = {"daily_36years": {}, "radolan_yw_11days": {"units": "mm"}, "cance_hourly_geotiff": {"units": "0.1 mm"}}
CONVERGING = ("gp_meta_gaussian", "extended_gp", "gamma", "weibull")


def as_grid(depths: np.ndarray) -> xr.Dataset:
    times = pd.date_range("2000-01-01", periods=len(depths), freq="1h")
    rain = xr.DataArray(depths[:, None].astype(np.float32), {"time": times}, ("time", "y", "x"))
    return gr.as_rain(rain, units="mm", time_label="start")


def simulate(name: str, parameters: tuple[float, ...], random: np.random.Generator) -> xr.Dataset:
    family, values = family_named(name), [np.array(value) for value in parameters]
    share = family.wet_probability(*values) if family.wet_probability else WET_SHARE
    exceedance = random.random((STEPS, PIXELS)) / share
    depths, wet = np.zeros_like(exceedance), exceedance < 1
    depths[wet] = family.inverse_survival(exceedance[wet], *values)
    return as_grid(depths)


def coverage_cell(covered: list[float]) -> str:
    return (
        ", ".join(f"{100 * share:.1f}" for share in covered) + f": {verdict(all(0.92 <= c <= 0.98 for c in covered))}"
    )


def law_row(name: str, parameters: tuple[float, ...], options: dict, random: np.random.Generator) -> list[str]:
    rain = simulate(name, parameters, random)
    found = fit(rain, name, **options)
    exact = fit(rain.isel(x=slice(EXACT_PIXELS)), name, bins="fine", **options)
    truth = {key: value for key, value in zip(family_named(name).names, parameters, strict=True) if key != "threshold"}
    covered = [float((abs(found[key] - value) < 1.96 * found[f"{key}_se"]).mean()) for key, value in truth.items()]
    gap = max(
        float((abs(found[key].isel(x=slice(EXACT_PIXELS)) - exact[key]) / exact[f"{key}_se"]).mean()) for key in truth
    )
    described = ", ".join(f"{key} {value:g}" for key, value in truth.items())
    method = options.get("method", "ml")
    cost = f"{gap:.2f}" + (f": {verdict(gap < 0.25)}" if method == "ml" else "")
    return [f"`{name}`" + (f" by `{method}`" if options else ""), described, coverage_cell(covered), cost]


def persistence_rows(random: np.random.Generator) -> list[list[str]]:
    latent = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], random.standard_normal((20_500, 400)), axis=0)[500:]
    rain, truth = as_grid(np.maximum(latent - 0.7, 0) ** 1.6), {"mu": -0.7, "sigma": 1.0, "alpha": 0.625}
    plain, found = fit(rain, "meta_gaussian"), bootstrap(rain, "meta_gaussian")
    naive = [
        f"{100 * float((abs(plain[key] - value) < 1.96 * plain[f'{key}_se']).mean()):.1f}"
        for key, value in truth.items()
    ]
    covered = [
        float(((found[f"{key}_lower"] < value) & (value < found[f"{key}_upper"])).mean())
        for key, value in truth.items()
    ]
    return [
        ["persistent `meta_gaussian`, by `bootstrap`", "mu -0.7, sigma 1, alpha 0.625", coverage_cell(covered), ""],
        ["the same by standard errors", "", ", ".join(naive), ""],
    ]


def convergence_row(name: str, options: dict) -> list[str]:
    summary = summarise(gr.open_radar(data_dir() / "radar" / name, **options)).compute()
    enough = summary.counts.sum("bin").values >= 100
    shares = [np.mean(fit(summary, family).status.values[enough] == 0) for family in CONVERGING]
    return [name, f"{enough.sum():,}", *(f"{100 * share:.2f}" for share in shares), verdict(min(shares) >= 0.99)]


def main() -> None:
    random = np.random.default_rng(0)
    rows = [*(law_row(*law, random) for law in LAWS), *persistence_rows(random)]
    method = (
        f"Each law is fitted on a grid to {PIXELS:,} simulated pixels of {STEPS:,} independent steps. Coverage is the "
        "share of all pixels whose estimate lies within 1.96 standard errors of the truth, by parameter; the target is "
        "92 to 98%. The cost of the bins is the mean distance from the fit to the values themselves (fine bins), in "
        "standard errors, for the worst parameter; the target is under 0.25. The persistent rain is 400 pixels of "
        "20,000 steps whose latent Gaussian has a lag-one correlation of 0.9."
    )
    publish("accuracy", "Intervals of fitted laws", method, ["Law", "Truth", "Coverage, %", "Cost of the bins"], rows)
    method = (
        "The percentage of pixels with 100 wet steps or more that get a fit with default options; the target is 99."
    )
    rows = [convergence_row(*archive) for archive in ARCHIVES.items()]
    publish("accuracy", "Convergence on real grids", method, ["Archive", "Pixels", *CONVERGING, "Target"], rows)


if __name__ == "__main__":
    main()
