"""Open a store, and check one."""

import contextlib
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from xarray.coders import CFDatetimeCoder, CFTimedeltaCoder
from zarr.storage import FsspecStore, LocalStore

from gridrain.core.errors import GridrainError, GridrainWarning, MissingFileError
from gridrain.core.progress import progress_bar
from gridrain.io.store.errors import DamagedStoreError, UnfinishedStoreError
from gridrain.io.store.job import JOB, locked
from gridrain.io.store.location import Location, PathLike
from gridrain.io.store.manifest import MANIFEST, ROOT, Manifest
from gridrain.io.store.metadata import without_encoding
from gridrain.io.store.scheduling import compute_all
from gridrain.io.store.shards import ShardedArray, checksum
from gridrain.io.store.swap import complete_swap, is_swapping

_FILES_PER_BATCH = 256


def is_store(path: PathLike | Location, *, storage_options: Mapping[str, Any] | None = None) -> bool:
    """Whether `save` wrote, or began to write, a store at `path`."""
    store = Location.of(path, storage_options)
    return not store.is_file() and (store.exists(MANIFEST) or store.exists(JOB) or is_swapping(store))


def load(
    path: PathLike | Location,
    *,
    chunks: Mapping[str, int] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open what `save` wrote, or any other Zarr store.

    Coordinates and small variables of one dimension are read at once; all else is lazy.

    Args:
        path: A path or an fsspec URL.
        chunks: Size of the Dask blocks by dim, -1 for the whole. By default a block is one file of the store.
        storage_options: For the file system of a URL.

    Returns:
        The dataset as it was saved.

    Raises:
        MissingFileError: If there is no store.
        UnfinishedStoreError: If its writing has not ended.
        DamagedStoreError: If a file is lost or damaged; for lazy variables, when they are computed.
    """
    store = Location.of(path, storage_options)
    manifest = finished_manifest(store)
    if manifest is None:
        return _open_zarr(store, chunks=dict(chunks or {}), consolidated=False)
    pending = store.read_json(JOB)
    if pending is not None and pending["staged"]:
        warnings.warn(
            f"{store}: a later {pending['mode']} has not finished; this is the result before it.",
            GridrainWarning,
            stacklevel=2,
        )
    return open_finished(store, manifest, chunks)


def finished_manifest(store: Location) -> Manifest | None:
    """The manifest of a finished store, or None for a Zarr store that another program wrote."""
    if store.is_file():
        raise MissingFileError(f"{store}: a file, not a Zarr store; open it with open_radar or open_gauges.")
    if is_swapping(store):
        with contextlib.suppress(GridrainError), locked(store):  # all is computed; only moves are left
            complete_swap(store)
    manifest = Manifest.read(store)
    if is_swapping(store) or (store.exists(JOB) and not (manifest and store.exists(ROOT))):
        raise UnfinishedStoreError(
            f"{store}: unfinished, as the run that writes it is still going or was stopped. "
            "Repeat that command or call, and it will do the rest."
        )
    if manifest is None and not (store.exists(ROOT) or store.exists(".zgroup")):
        raise MissingFileError(f"{store}: {'not a Zarr store' if store.exists() else 'no such store'}.")
    return manifest


def open_finished(store: Location, manifest: Manifest, chunks: Mapping[str, int] | None = None) -> xr.Dataset:
    """The dataset of a store whose manifest is at hand."""
    for key in sorted(manifest.files.keys() - manifest.shards()):
        if not store.exists(key):
            raise DamagedStoreError.of(store, f"{key} is missing")
    raw = _open_zarr(store, chunks=None, decode_cf=False)
    digest = manifest.digest()
    for name, variable in raw.variables.items():
        variable.encoding = {}
        layout = manifest.layouts.get(str(name))
        if layout is None:
            _read_now(variable, store, str(name))
            continue
        stored = ShardedArray(store, str(name), variable.shape, variable.dtype, layout)
        blocks = tuple(
            (chunks or {}).get(str(dim), size) for dim, size in zip(variable.dims, layout.shard, strict=True)
        )
        variable.data = da.from_array(
            stored,
            chunks=blocks,
            name=f"read-{name}-{tokenize(store.root, digest, blocks)}",
            fancy=False,
            inline_array=True,
            meta=np.empty((0,) * variable.ndim, variable.dtype),
        )
    return _decoded(raw, manifest)


def verify(path: PathLike | Location, *, storage_options: Mapping[str, Any] | None = None) -> list[str]:
    """Read every file of a store and compare it with the size and checksum recorded when it was written.

    Returns:
        One line for each file that is missing or damaged; none if the store is sound.

    Raises:
        MissingFileError: If there is no store that `save` wrote.
        UnfinishedStoreError: If its writing has not ended.
    """
    store = Location.of(path, storage_options)
    manifest = finished_manifest(store)
    if manifest is None:
        raise MissingFileError(f"{store}: no gridrain manifest ({MANIFEST}), so there is nothing to check it against.")
    files, faults = sorted(manifest.files.items()), []
    with progress_bar(f"Verifying {store}", len(files)) as advance:
        for start in range(0, len(files), _FILES_PER_BATCH):
            batch = files[start : start + _FILES_PER_BATCH]
            faults += compute_all([partial(_fault, store, key, *recorded) for key, recorded in batch])
            advance(len(batch))
    return [fault for fault in faults if fault]


def _fault(store: Location, key: str, size: int, recorded: int) -> str | None:
    try:
        content = store.read(key)
    except FileNotFoundError:
        return f"{key} is missing"
    if len(content) != size:
        return f"{key} is damaged: {len(content)} bytes of {size}"
    return None if checksum(content) == recorded else f"{key} is damaged: wrong checksum"


def _open_zarr(store: Location, **options: Any) -> xr.Dataset:
    if store.is_local:
        source: Any = LocalStore(store.root, read_only=True)
    else:
        source = FsspecStore.from_mapper(store.fs.get_mapper(store.root), read_only=True)
    try:
        return xr.open_dataset(source, engine="zarr", **options)
    except (KeyError, TypeError, ValueError) as error:
        raise DamagedStoreError.of(store, "its metadata or coordinates cannot be read") from error


def _read_now(variable: xr.Variable, store: Location, name: str) -> None:
    try:
        variable.load()
    except ValueError as error:
        raise DamagedStoreError.of(store, f"{name} is damaged") from error


def _decoded(raw: xr.Dataset, manifest: Manifest) -> xr.Dataset:
    """Dates as they were held, text as plain strings, and a number of hours left a number."""
    units: dict[str, Any] = {name: unit for name, unit in manifest.time_types.items() if unit != "cftime"}
    coders: dict[Any, Any] = dict.fromkeys(raw.variables, False)
    for name in manifest.time_types:
        coders[name] = CFDatetimeCoder(time_unit=units[name]) if name in units else CFDatetimeCoder(use_cftime=True)
    dataset = xr.decode_cf(raw, decode_times=coders, decode_timedelta=CFTimedeltaCoder(decode_via_units=False))
    for key, variable in list(dataset.variables.items()):
        if variable.chunks is None:
            variable.load()
        if variable.dtype.kind in "OT" and key not in manifest.time_types:
            dataset[key] = variable.copy(data=np.array(variable.values.tolist(), dtype=str).reshape(variable.shape))
    return without_encoding(dataset)
