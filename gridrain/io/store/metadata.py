"""Everything in a store but its shards: metadata, coordinates and small variables, encoded by xarray."""

import warnings
from collections.abc import Mapping
from typing import Any

import dask.array as da
import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from gridrain.io.store.shards import COMPRESSION_LEVEL, Layout
from gridrain.io.store.swap import PRIVATE


def without_encoding(dataset: xr.Dataset) -> xr.Dataset:
    """Drop the packing and chunks of the source, which do not suit new values, and keep the CRS."""
    clean = dataset.copy()
    for variable in clean.variables.values():
        if "grid_mapping" in variable.encoding:
            variable.attrs.setdefault("grid_mapping", variable.encoding["grid_mapping"])
        variable.encoding = {}
    clean.encoding = {}
    return clean


def placeholder(variable: xr.Variable, shape: tuple[int, ...] | None = None) -> xr.Variable:
    """A lazy variable with the same description and no values behind it."""
    empty = da.empty(shape or variable.shape, dtype=variable.dtype, chunks=-1)
    return xr.Variable(variable.dims, empty, variable.attrs)


def time_types(dataset: xr.Dataset) -> dict[str, str]:
    """How each variable of dates is held, which CF encoding forgets."""
    types = {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "M":
            types[str(name)] = variable.dtype.name.removeprefix("datetime64[").removesuffix("]")
        elif variable.dtype.kind == "O" and variable.size and hasattr(variable.values.flat[0], "calendar"):
            types[str(name)] = "cftime"
    return types


def small_files(dataset: xr.Dataset, layouts: Mapping[str, Layout]) -> dict[str, bytes]:
    """The content, by key, of every file but the shards. Only the variables in `layouts` may be lazy."""
    described = dataset.copy()
    encoding: dict[str, dict[str, Any]] = {}
    for key, variable in dataset.variables.items():
        name = str(key)
        encoding[name] = {"compressors": [ZstdCodec(level=COMPRESSION_LEVEL), Crc32cCodec()]}
        if name in layouts:
            described[name] = placeholder(variable)
            encoding[name] |= {"chunks": layouts[name].chunk, "shards": layouts[name].shard}
            continue
        encoding[name]["chunks"] = tuple(max(size, 1) for size in variable.shape)
        if variable.dtype.kind in "UT":  # Zarr 3 specifies text of variable length only
            described[name] = xr.Variable(variable.dims, variable.values.astype("T"), variable.attrs)
    buffers: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        described.to_zarr(MemoryStore(buffers), encoding=encoding, compute=False, safe_chunks=False, zarr_format=3)
    files = {key: buffer.to_bytes() for key, buffer in buffers.items()}
    # As an empty group, our own folder draws no warning from readers that list the store.
    return {**files, f"{PRIVATE}/zarr.json": b'{"zarr_format": 3, "node_type": "group"}'}
