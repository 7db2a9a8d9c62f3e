"""A stored variable as a Dask array."""

import itertools
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from gridrain.io.dask_kin import DaskKin
from gridrain.io.store.shards import Index, Region, ShardedArray, bounding_box


@dataclass(frozen=True)
class _Window:
    """A region of a stored variable, with its own origin."""

    stored: ShardedArray
    region: Region

    @property
    def shape(self) -> Index:
        return tuple(part.stop - part.start for part in self.region)

    @property
    def ndim(self) -> int:
        return len(self.region)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.dtype

    def part(self, region: Region) -> "_Window":
        pairs = zip(self.region, region, strict=True)
        return _Window(self.stored, tuple(slice(own.start + new.start, own.start + new.stop) for own, new in pairs))

    def __getitem__(self, selection: Region) -> NDArray[Any]:
        bounds, within = bounding_box(selection, self.shape)
        return self.stored[self.part(bounds).region][within]


class _StoredArray(da.Array, metaclass=DaskKin):
    """Answers a slice with a new array over that window, where Dask's own slice would read whole shards."""

    _source: tuple[_Window, Index, str]
    _made_as: str

    def __getitem__(self, index: Any) -> Any:
        keys = index if isinstance(index, tuple) else (index,)
        keys = keys[:-1] if keys and keys[-1] is Ellipsis else keys
        plain = len(keys) <= self.ndim and all(isinstance(key, slice | int | np.integer) for key in keys)
        if not plain or getattr(self, "_made_as", None) != self.name:  # assigning to an array swaps its graph
            return super().__getitem__(index)  # type: ignore[no-untyped-call]
        window, blocks, token = self._source
        bounds, within = bounding_box(keys, self.shape)
        if any(part.start == part.stop for part in bounds):
            return super().__getitem__(index)  # type: ignore[no-untyped-call]
        return da.Array.__getitem__(_over(window.part(bounds), blocks, token), within)


def lazy_array(stored: ShardedArray, blocks: Index, token: str) -> da.Array:
    """The variable in blocks of this size, -1 for the whole. `token` stands for the content of its store."""
    whole = _Window(stored, tuple(slice(0, size) for size in stored.shape))
    return _over(
        whole, tuple(size if block == -1 else block for block, size in zip(blocks, stored.shape, strict=True)), token
    )


def _over(window: _Window, blocks: Index, token: str) -> da.Array:
    chunks = []
    for part, block in zip(window.region, blocks, strict=True):
        borders = [part.start, *range(part.start + block - part.start % block, part.stop, block), part.stop]
        chunks.append(tuple(stop - start for start, stop in itertools.pairwise(borders)))
    name = f"read-{window.stored.name}-{tokenize(token, window.region, blocks)}"
    meta = np.empty((0,) * window.ndim, window.dtype)
    plain = da.from_array(window, chunks=tuple(chunks), name=name, fancy=False, inline_array=True, meta=meta)
    array = _StoredArray(plain.dask, name, plain.chunks, meta=meta)  # type: ignore[no-untyped-call]
    array._source, array._made_as = (window, blocks, token), name
    return array
