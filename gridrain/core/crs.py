"""Finding, attaching and reading the coordinate reference system."""

import warnings
from functools import lru_cache
from typing import Any, TypeVar

import pyproj
import xarray as xr

from gridrain.core.errors import InputError

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

WGS84 = "EPSG:4326"
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "crs", "proj_string", "proj4", "proj4_params", "proj4string", "projection")


def parse_crs(crs: Any) -> pyproj.CRS:
    """A CRS from an EPSG code, a PROJ string, WKT, or a CRS object of pyproj or rasterio."""
    try:
        return _parse_text(crs) if isinstance(crs, str) else pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f'{crs!r} is not a known CRS; pass crs= (--crs) like "EPSG:27700" or a PROJ string.') from None


def crs_of(data: xr.Dataset | xr.DataArray) -> pyproj.CRS | None:
    """The CRS of checked rain or of a result, if it has one."""
    if "spatial_ref" not in data.coords or "crs_wkt" not in data["spatial_ref"].attrs:
        return None
    return parse_crs(data["spatial_ref"].attrs["crs_wkt"])


def with_crs(data: Labelled, crs: pyproj.CRS | None) -> Labelled:
    """Attach `spatial_ref`, and name it in the attrs of each spatial variable, where a Zarr round trip keeps it."""
    result = data.drop_vars("spatial_ref", errors="ignore").copy(deep=False)
    variables = [result] if isinstance(result, xr.DataArray) else list(result.data_vars.values())
    for variable in variables:
        variable.encoding.pop("grid_mapping", None)
        variable.attrs.pop("grid_mapping", None)
        if crs is not None and ({"y", "x"} <= set(variable.dims) or "station" in variable.dims):
            variable.attrs["grid_mapping"] = "spatial_ref"
    if crs is None:
        return result
    return result.assign_coords(spatial_ref=xr.Variable((), 0, dict(_cf_attrs(crs.to_wkt()))))


def find_crs(rain: xr.DataArray, dataset: xr.Dataset) -> pyproj.CRS | None:
    """The CRS that a source states, wherever it does so: a grid mapping, named or not, or a global attribute."""
    named = rain.attrs.get("grid_mapping") or rain.encoding.get("grid_mapping")
    scalars = [name for name, variable in dataset.variables.items() if variable.size == 1]
    holders = [dataset.variables[name].attrs for name in (named, "spatial_ref", *scalars) if name in scalars]
    for attrs in (*holders, rain.attrs, dataset.attrs):
        if (crs := _crs_in(attrs)) is not None:
            return crs
    return None


def metres_per_unit(crs: pyproj.CRS) -> float:
    """The length of one unit of a projected CRS."""
    return float(crs.axis_info[0].unit_conversion_factor)


def in_metres(crs: pyproj.CRS) -> pyproj.CRS:
    """The same projection with its axes in metres."""
    if not crs.is_projected or metres_per_unit(crs) == 1:
        return crs
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # PROJ strings drop only names here.
        terms = {key: value for key, value in crs.to_dict().items() if key not in ("units", "to_meter")}
    return pyproj.CRS.from_dict({**terms, "units": "m"})


def transform(x: Any, y: Any, source: pyproj.CRS, target: pyproj.CRS) -> tuple[Any, Any]:
    """Coordinates in another CRS; always easting or longitude first."""
    if source == target:
        return x, y
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(x, y)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"coordinates cannot go from {source.name} to {target.name}: {error}") from None


@lru_cache(maxsize=64)
def _parse_text(text: str) -> pyproj.CRS:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # old files say "+init=epsg:..."
        return pyproj.CRS.from_user_input(text)


@lru_cache(maxsize=64)
def _cf_attrs(wkt: str) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # What CF cannot say, the WKT does.
        attrs = {**_parse_text(wkt).to_cf(), "spatial_ref": wkt}
    if attrs.get("grid_mapping_name") == "polar_stereographic":  # CF requires the pole, which pyproj leaves out.
        attrs.setdefault("latitude_of_projection_origin", 90.0 if attrs.get("standard_parallel", 1) > 0 else -90.0)
    return {key: list(value) if isinstance(value, tuple) else value for key, value in attrs.items()}


def _crs_in(attrs: dict[Any, Any]) -> pyproj.CRS | None:
    for key in _CRS_ATTRIBUTES:
        if isinstance(attrs.get(key), str):
            try:
                return _parse_text(attrs[key])
            except pyproj.exceptions.CRSError:
                continue  # Such attributes often hold prose.
    if "grid_mapping_name" in attrs:
        try:
            return pyproj.CRS.from_cf(attrs)
        except (pyproj.exceptions.CRSError, KeyError):
            return None
    return None
