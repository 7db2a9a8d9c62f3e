"""`gridrain export`."""

from typing import Annotated

import typer

from gridrain.cli.compute import Compute
from gridrain.cli.output import Output, gauge_cache
from gridrain.cli.rain_input import RainInput


def command(
    source: Annotated[list[str], typer.Argument(help="A saved result, radar or gauges.")],
    output: Output,
    reader: RainInput,
    compute: Compute,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="geotiff|netcdf|csv", help="Default: by the suffix. A folder gets a GeoTIFF per variable."
        ),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option("--only", "--variables", metavar="NAME", help="A variable to write; repeatable.")
    ] = None,
    polygons: Annotated[str | None, typer.Option(metavar="FILE", help="GeoJSON: write averages over these.")] = None,
    name_field: Annotated[str | None, typer.Option(metavar="NAME", help="The property that names a polygon.")] = None,
    polygon_crs: Annotated[str | None, typer.Option(metavar="CRS", help="The CRS of the polygons.")] = None,
    min_valid: Annotated[float, typer.Option(metavar="SHARE", help="The share of a polygon that needs values.")] = 0.9,
) -> None:
    """Write any result as Cloud-Optimised GeoTIFF, CF NetCDF or CSV, or its averages over catchments.

    \b
    Example:
      gridrain export out/distributions.zarr -o maps.tif --only xi
      gridrain export out/rain.zarr --polygons catchments.geojson -o catchments.csv
    """
    from gridrain.io.export import export
    from gridrain.io.store.working import working_store

    with compute.session(), gauge_cache(working_store(output.path)) as cache:
        written = export(
            reader.open(source, cache=cache),
            output.path,
            format=format,
            variables=only,
            polygons=polygons,
            name_field=name_field,
            polygon_crs=polygon_crs,
            min_valid=min_valid,
            overwrite=output.overwrite,
        )
    print(*written, sep="\n")
