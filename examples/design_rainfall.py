"""Design rainfall for a catchment: the depth over its whole area, by duration and return period.

    python examples/design_rainfall.py RAIN CATCHMENTS.geojson OUT.csv
    python examples/design_rainfall.py --demo OUT.csv

RAIN is an archive of five or more years on a grid, such as the rain.zarr of `gridrain run`. The rain is averaged over
each catchment first and the extremes are fitted to that average. The mean of the design depths at its pixels would be
too high, because they do not all have their worst storm on the same day; the ratio of the two is the areal reduction.
"""

import argparse
from typing import Any

import xarray as xr

import gridrain as gr

YEARS = [2, 10, 30, 100]


def demo_catchment(rain: xr.Dataset) -> dict[str, Any]:
    """A triangle across the grid, in its own coordinates."""
    (west, east), (south, north) = ((float(rain[axis].min()), float(rain[axis].max())) for axis in "xy")
    outline = [[west, south], [east, south], [(west + east) / 2, north], [west, south]]
    return {
        "type": "Feature",
        "crs": {"type": "name", "properties": {"name": "EPSG:27700"}},
        "properties": {"name": "Demo valley"},
        "geometry": {"type": "Polygon", "coordinates": [outline]},
    }


def design_depths(rain: xr.Dataset | xr.DataArray, durations: str | None) -> xr.Dataset:
    """One GEV for all durations, so that the curves cannot cross, with a prior that steadies a short record."""
    return gr.extremes.return_level(gr.extremes.fit(rain, "idf", durations=durations, method="prior"), YEARS)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", nargs="*", metavar="RAIN CATCHMENTS.geojson")
    parser.add_argument("output")
    parser.add_argument("--demo", action="store_true", help="use synthetic data")
    parser.add_argument("--durations", help="such as 1h,6h,1d; by default the usual ones that the time step allows")
    options = parser.parse_args(arguments)
    if len(options.inputs) != (0 if options.demo else 2):
        parser.error("give either RAIN and CATCHMENTS.geojson, or --demo")

    rain = gr.demo.hourly_grid(years=10, size=5) if options.demo else gr.open_radar(options.inputs[0])
    catchments = demo_catchment(rain) if options.demo else options.inputs[1]

    areal = gr.catchment_means(rain[["rain"]], catchments)["rain"].rename(catchment="station").compute()
    table = design_depths(areal, options.durations)[["depth", "lower", "upper"]].rename(station="catchment")
    at_points = gr.catchment_means(design_depths(rain, options.durations)[["depth"]], catchments)["depth"]
    table["areal_reduction"] = (table["depth"] / at_points.compute()).assign_attrs(units="1")

    gr.export(table, options.output)
    print(table["depth"].to_series().unstack("return_period").round(1).to_string())


if __name__ == "__main__":
    main()
