"""Downscale a climate model's daily precipitation to hourly rain on a finer grid.

    python examples/downscale_climate_model.py MODEL.nc FINE OUT.zarr
    python examples/downscale_climate_model.py --demo 360_day OUT.zarr

MODEL.nc holds daily `pr` in any CF calendar, which the result keeps. FINE is hourly rain on pixels of the size
wanted, such as a radar archive summed by `gr.accumulate`; it need not cover the model's area or period.
"""

import argparse

import numpy as np
import xarray as xr

import gridrain as gr


def synthetic_model(calendar: str) -> xr.Dataset:
    """Two months shaped like CMIP output: a flux on a lon/lat grid, stamped at noon, with time bounds."""
    depths = gr.demo.daily_grid(years=1, size=6)["rain"].values[:60]
    edges = xr.date_range("2052-01-15", periods=len(depths) + 1, calendar=calendar, use_cftime=True).values
    variables = {
        "pr": (("time", "lat", "lon"), depths / 86400, {"units": "kg m-2 s-1"}),
        "time_bnds": (("time", "bnds"), np.column_stack([edges[:-1], edges[1:]])),
    }
    coords = {
        "time": ("time", edges[:-1] + np.diff(edges) / 2, {"bounds": "time_bnds"}),
        "lat": 51.0 + 0.18 * np.arange(6),
        "lon": -2.0 + 0.29 * np.arange(6),
    }
    return xr.Dataset(variables, coords)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", nargs="*", metavar="MODEL.nc FINE")
    parser.add_argument("output")
    parser.add_argument("--demo", choices=["360_day", "noleap"], help="use synthetic data in this calendar")
    parser.add_argument("--factor", type=int, default=4, help="fine pixels along the side of a model cell")
    parser.add_argument("--members", type=int, default=2)
    options = parser.parse_args(arguments)
    if len(options.inputs) != (0 if options.demo else 2):
        parser.error("give either MODEL.nc and FINE, or --demo")

    if options.demo:
        coarse, observed = gr.as_rain(synthetic_model(options.demo)), gr.demo.hourly_grid(years=1, size=16)
    else:
        coarse, observed = (gr.open_radar(path) for path in options.inputs)

    fit = gr.cascades.fit(observed, factor=options.factor, time_factor=24)
    gr.save(gr.cascades.downscale(gr.to_depth(coarse), fit, members=options.members), options.output)

    fine = gr.load(options.output)
    totals = gr.accumulate(fine, "1D")["rain"].coarsen(y=options.factor, x=options.factor).mean()
    error = abs(totals.variable - gr.to_depth(coarse)["rain"].variable).max().values
    first, last = fine["time"].values[[0, -1]]
    print(f"{dict(fine['rain'].sizes)} from {first} to {last}, in the {fine['time'].dt.calendar} calendar")
    print(f"Daily totals of model cells are kept to {error:.1e} mm.")


if __name__ == "__main__":
    main()
