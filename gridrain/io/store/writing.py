"""Save a dataset."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import xarray as xr
from dask.base import tokenize

from gridrain.core.errors import InputError, check_choice
from gridrain.core.provenance import FORMAT_VERSION
from gridrain.io.store.appending import appended
from gridrain.io.store.job import Job, already_done, check_writable, store_lock
from gridrain.io.store.layout import choose_layouts, is_sharded
from gridrain.io.store.location import Location, PathLike
from gridrain.io.store.manifest import Manifest
from gridrain.io.store.metadata import small_files, time_types, without_encoding
from gridrain.io.store.reading import finished_manifest, open_finished
from gridrain.io.store.shards import checksum
from gridrain.io.store.swap import PRIVATE
from gridrain.io.store.units import Contents, write_units

Mode = Literal["create", "append", "overwrite"]


def save(
    dataset: xr.Dataset | xr.DataArray,
    path: PathLike | Location,
    *,
    mode: Mode = "create",
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Compute a dataset and write it as a Zarr store.

    Lazy data are computed a batch of blocks at a time, on the open `distributed` client if there is one. If the call
    is stopped, the same call does the rest.

    Args:
        dataset: Any result, or rain.
        path: A path or an fsspec URL.
        mode: ``"create"`` refuses to replace anything. ``"append"`` adds later time steps, and creates the store if
            there is none. ``"overwrite"`` replaces a store. Both keep the old content until the new is whole.
        storage_options: For the file system of a URL. They are never stored.

    Raises:
        OutputExistsError: If `path` holds something that `mode` does not allow to change, or an
            unfinished result of other input or settings, or if another run is writing it.
        InputError: If the steps to append do not fit the store.
        StorageError: If the storage fails, for example when it is full. The store can then be resumed.
    """
    write(dataset, Location.of(path, storage_options), mode=mode)


def write(
    dataset: xr.Dataset | xr.DataArray,
    store: Location,
    *,
    mode: Mode,
    identity: object = None,
    period: Callable[[slice], xr.Dataset] | None = None,
    revise: bool = False,
    label: str | None = None,
) -> None:
    """`save`, with the controls that the commands need.

    Args:
        dataset: The result, or only its description if `period` is given.
        store: Where it goes.
        mode: As for `save`.
        identity: Stands for the input and settings, in place of the dataset's own Dask names.
        period: Makes the result for a slice of the time steps of `dataset`, when that batch is due.
        revise: Let appended steps replace those that the store has from their first time on.
        label: For the progress bar.
    """
    check_choice("mode", mode, ("create", "append", "overwrite"))
    check_writable(store, mode)
    dataset = _prepared(dataset)
    fingerprint = tokenize(dataset if identity is None else identity, mode == "append")
    contents = Contents(dataset, choose_layouts(dataset), period or (lambda steps: dataset.isel(time=steps)))
    with _locked(store) as confirm:
        if already_done(store, fingerprint):
            return
        extended = finished_manifest(store) if mode == "append" and store.exists("zarr.json") else None
        if extended is not None:
            old = open_finished(store, extended)
            contents = appended(old, extended.layouts, contents, revise=revise, where=str(store))
        _check_storable(contents, store)
        job = Job.begin(store, fingerprint, mode)
        files, small = write_units(contents, job, confirm, label or f"Writing {store}")
        result = contents.template.copy()
        for name, values in small.items():
            if extended is not None:
                before = tuple(slice(contents.first if dim == "time" else None) for dim in old[name].dims)
                values[before] = old[name].values[before]
            result.variables[name].data = values
        rest = small_files(result, contents.layouts)
        kept = {} if extended is None else extended.shards()
        files = kept | files | {key: (len(content), checksum(content)) for key, content in rest.items()}
        job.finish(rest, Manifest(fingerprint, dict(contents.layouts), time_types(result), files), extended)


def _prepared(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A dataset in which only numeric data variables are still lazy."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "rain")
    if not isinstance(data, xr.Dataset):
        raise InputError(f"save takes an xarray Dataset or DataArray, not a {type(data).__name__}; see as_rain.")
    dataset = without_encoding(data)
    for name, variable in dataset.variables.items():
        deferred = is_sharded(variable) or (variable.chunks is not None and variable.dtype.kind in "fiubmM")
        if name in dataset.coords or not deferred or not variable.size:
            variable.load()
    dataset.attrs.setdefault("gridrain_format", FORMAT_VERSION)
    return dataset


def _check_storable(contents: Contents, store: Location) -> None:
    """Meet an attribute that Zarr cannot hold before the work, not after it."""
    template = contents.template
    lazy = [name for name, array in template.data_vars.items() if array.chunks is not None]
    sample = template.drop_vars(set(lazy) - set(contents.layouts))
    try:
        small_files(sample.isel(time=slice(1)) if "time" in sample.dims else sample, contents.layouts)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"{store}: the dataset cannot be stored as Zarr: {' '.join(str(error).split())}") from error


@contextlib.contextmanager
def _locked(store: Location) -> Iterator[Callable[[], None]]:
    """Hold the store's lock, and leave no empty folder behind if nothing comes of it."""
    lock = store_lock(store)
    try:
        with lock.held():
            yield lock.confirm
    finally:
        (store / PRIVATE).remove_if_empty()
        store.remove_if_empty()
