"""Compute a result and write its shards, a batch of units at a time.

A unit is one task: the shards of all variables over one stretch of the dims that cut the work. It ends by leaving a
mark, which lists its files and carries its piece of any small lazy variable.
"""

import io
import itertools
import json
import math
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from gridrain.core.errors import StorageError
from gridrain.core.progress import progress_bar
from gridrain.io.store.job import Job
from gridrain.io.store.layout import CUT_DIMS
from gridrain.io.store.location import Location
from gridrain.io.store.manifest import Files
from gridrain.io.store.scheduling import batches, execute, unique_name
from gridrain.io.store.shards import Index, Layout, checksum, encode_shard, shard_key


@dataclass(frozen=True)
class Contents:
    """What is to be written.

    Attributes:
        template: The whole result. The values of its sharded and lazy variables are not used.
        layouts: The variables that are stored in shards.
        period: Gives the result for a slice of time steps, so that no graph need span the record.
        first: In an append, the first time step to write, which starts a shard. All else is in the store already.
    """

    template: xr.Dataset
    layouts: Mapping[str, Layout]
    period: Callable[[slice], xr.Dataset]
    first: int | None = None

    def block_shapes(self) -> dict[str, Index]:
        """The blocks of each variable that the units make."""
        shapes = {name: layout.shard for name, layout in self.layouts.items()}
        cuts = {dim: size for name in shapes for dim, size in zip(self.template[name].dims, shapes[name], strict=True)}
        for name, array in self.template.data_vars.items():
            if name not in shapes and array.chunks is not None:
                for dim, sizes in array.chunksizes.items():
                    cuts.setdefault(dim, max(sizes))
                shapes[str(name)] = tuple(cuts[dim] if dim in CUT_DIMS else array.sizes[dim] for dim in array.dims)
        return {name: shapes[name] for name in shapes if self.first is None or "time" in self.template[name].dims}


@dataclass(frozen=True)
class _Unit:
    """The blocks, as (variable, index), at one position along the dims that cut the work."""

    position: Index
    blocks: list[tuple[str, Index]]

    @property
    def mark(self) -> str:
        return "-".join(map(str, self.position)) + ".npz"


def write_units(contents: Contents, job: Job, confirm: Callable[[], None], label: str) -> tuple[Files, dict[str, Any]]:
    """Do every unit that has no mark yet, calling `confirm` before each batch.

    Returns:
        The shards written, and the values of the small lazy variables from step `contents.first` on.
    """
    shapes = contents.block_shapes()
    units = _units(contents, shapes)
    marked = set(job.marks.names())
    sizes = job.destination.sizes() if marked else {}
    waiting = [unit for unit in units if not (unit.mark in marked and _is_whole(job.marks, unit, sizes))]
    with progress_bar(label, len(units)) as advance:
        advance(len(units) - len(waiting))
        for batch in batches(waiting):
            confirm()
            execute(*_graph(batch, contents, shapes, job), advance)
    confirm()
    return _gather(units, contents, shapes, job.marks)


def _units(contents: Contents, shapes: Mapping[str, Index]) -> list[_Unit]:
    blocks = defaultdict(list)
    for name, shape in shapes.items():
        variable = contents.template.variables[name]
        axes = [
            range((contents.first or 0) // width if dim == "time" else 0, math.ceil(size / width))
            for (dim, size), width in zip(variable.sizes.items(), shape, strict=True)
        ]
        for index in itertools.product(*axes):
            along = dict(zip(variable.dims, index, strict=True))
            blocks[tuple(along.get(dim, 0) for dim in CUT_DIMS)].append((name, index))
    return [_Unit(position, blocks[position]) for position in sorted(blocks)]


def _graph(batch: Sequence[_Unit], contents: Contents, shapes: Mapping[str, Index], job: Job) -> tuple[Any, list[Any]]:
    """The tasks of these units and no others, and their keys."""
    result, skipped = _covering(batch, contents, shapes)
    lazy = {
        name: result[name].data.rechunk(tuple(map(min, shape, result[name].shape)), method="tasks")
        for name, shape in shapes.items()
        if result[name].chunks is not None
    }

    def block(name: str, index: Index) -> Any:
        variable = result.variables[name]
        local = [cell - skipped * (dim == "time") for dim, cell in zip(variable.dims, index, strict=True)]
        if name in lazy:
            return TaskRef((lazy[name].name, *local))
        region = tuple(slice(cell * width, (cell + 1) * width) for cell, width in zip(local, shapes[name], strict=True))
        return DataNode(None, variable[region])

    name = unique_name("write")
    tasks: dict[Any, Task] = {}
    for unit in batch:
        key = (name, *unit.position)
        types = [contents.template[name].dtype for name, _ in unit.blocks]
        writer = _Writer(unit, types, contents.layouts, job.destination, job.marks)
        tasks[key] = Task(key, writer, *itertools.starmap(block, unit.blocks))
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=list(lazy.values()))
    return da.optimize(graph, list(tasks)), list(tasks)


def _covering(batch: Sequence[_Unit], contents: Contents, shapes: Mapping[str, Index]) -> tuple[xr.Dataset, int]:
    """The result over the period of these units, and the number of blocks of time before it."""
    for name, shape in shapes.items():
        dims = contents.template[name].dims
        if "time" in dims:
            steps, first, last = shape[dims.index("time")], batch[0].position[0], batch[-1].position[0]
            stop = min((last + 1) * steps, contents.template.sizes["time"])
            return contents.period(slice(first * steps, stop)), first
    return contents.template, 0


@dataclass(frozen=True)
class _Writer:
    """The task of one unit."""

    unit: _Unit
    types: list[np.dtype[Any]]
    layouts: Mapping[str, Layout]
    destination: Location
    marks: Location

    def __call__(self, *blocks: Any) -> None:
        files, pieces = {}, {}
        for number, ((name, index), block) in enumerate(zip(self.unit.blocks, blocks, strict=True)):
            values = np.asarray(block, dtype=self.types[number])
            if name in self.layouts:
                content = encode_shard(values, self.layouts[name])
                self.destination.write(shard_key(name, index), content)
                files[shard_key(name, index)] = len(content), checksum(content)
            else:
                pieces[str(number)] = values
        mark = io.BytesIO()
        np.savez(mark, allow_pickle=False, files=json.dumps(files).encode(), **pieces)
        self.marks.write(self.unit.mark, mark.getvalue())


def _read_mark(marks: Location, unit: _Unit) -> tuple[Files, dict[int, NDArray[Any]]]:
    with np.load(io.BytesIO(marks.read(unit.mark))) as mark:
        files = {key: (size, crc) for key, (size, crc) in json.loads(mark["files"].item()).items()}
        return files, {int(number): mark[number] for number in mark.files if number != "files"}


def _is_whole(marks: Location, unit: _Unit, sizes: Mapping[str, int]) -> bool:
    """A machine that lost power may have kept a mark and not its shards."""
    try:
        files, _ = _read_mark(marks, unit)
    except (zipfile.BadZipFile, EOFError, ValueError):
        return False
    return all(sizes.get(key) == size for key, (size, _) in files.items())


def _gather(
    units: Sequence[_Unit], contents: Contents, shapes: Mapping[str, Index], marks: Location
) -> tuple[Files, dict[str, Any]]:
    template, all_files = contents.template, {}
    small = {name: np.zeros(template[name].shape, template[name].dtype) for name in shapes.keys() - contents.layouts}
    for unit, (files, pieces) in zip(units, _read_marks(marks, units), strict=True):
        all_files.update(files)
        for number, piece in pieces.items():
            name, index = unit.blocks[number]
            region = (slice(cell * width, (cell + 1) * width) for cell, width in zip(index, shapes[name], strict=True))
            small[name][tuple(region)] = piece
    return all_files, small


def _read_marks(marks: Location, units: Sequence[_Unit]) -> Iterator[tuple[Files, dict[int, NDArray[Any]]]]:
    try:
        with ThreadPoolExecutor(1 if marks.is_local else 16) as pool:
            yield from pool.map(lambda unit: _read_mark(marks, unit), units)
    except FileNotFoundError:
        raise StorageError(
            f"{marks}: what the workers wrote is not here; the output must lie on storage that they share."
        ) from None
