"""Zarr 3 shards, encoded and decoded directly.

A shard is one file: its chunks, each compressed and checksummed, then an index of their offsets and lengths. Doing
this here rather than through zarr-python keeps a task on one thread, lets a file be written in one atomic step with
its checksum known, and makes a lost file an error where Zarr would read it as missing rain.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import zstd
from numpy.typing import NDArray

from gridrain.io.store.errors import DamagedStoreError
from gridrain.io.store.location import Location

COMPRESSION_LEVEL = 1
_ABSENT = np.iinfo(np.uint64).max
_CHECKSUM_BYTES = 4

Index = tuple[int, ...]
Region = tuple[slice, ...]
Selection = tuple[slice | int, ...]


@dataclass(frozen=True)
class Layout:
    """How one variable is cut: into shards, which are files, and those into chunks, the smallest part read."""

    shard: Index
    chunk: Index

    @property
    def chunks_per_shard(self) -> Index:
        return tuple(shard // chunk for shard, chunk in zip(self.shard, self.chunk, strict=True))


def shard_key(name: str, index: Index) -> str:
    """Path of a shard within its store."""
    return "/".join([name, "c", *map(str, index)])


def checksum(content: bytes) -> int:
    """CRC-32C, as Zarr uses it."""
    return int(google_crc32c.value(content))


def encode_shard(values: NDArray[Any], layout: Layout) -> bytes:
    """The file that holds `values`, which fall short of a whole shard at the end of an axis."""
    index = np.full((*layout.chunks_per_shard, 2), _ABSENT, dtype="<u8")
    buffer = np.empty(layout.chunk, dtype=values.dtype.newbyteorder("<"))
    pieces, offset = [], 0
    for position, inside, outside in overlaps(tuple(slice(0, size) for size in values.shape), layout.chunk):
        piece = values[outside]
        if piece.shape != buffer.shape:
            buffer.fill(np.nan if buffer.dtype.kind == "f" else 0)
        buffer[inside] = piece
        pieces.append(seal(zstd.compress(buffer, COMPRESSION_LEVEL)))
        index[position] = offset, len(pieces[-1])
        offset += len(pieces[-1])
    return b"".join([*pieces, seal(index.tobytes())])


@dataclass(frozen=True)
class ShardedArray:
    """A stored variable that reads only the chunks a slice touches. It holds no open file, so it travels to workers."""

    location: Location
    name: str
    shape: Index
    dtype: np.dtype[Any]
    layout: Layout

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, selection: Selection) -> NDArray[Any]:
        bounds, within = bounding_box(selection, self.shape)
        values = np.empty([part.stop - part.start for part in bounds], dtype=self.dtype)
        for index, inside, outside in overlaps(bounds, self.layout.shard) if values.size else ():
            key = shard_key(self.name, index)
            try:
                self._read(key, inside, values[outside])
            except FileNotFoundError:
                raise DamagedStoreError.of(self.location, f"{key} is missing") from None
            except ValueError:
                raise DamagedStoreError.of(self.location, f"{key} is damaged") from None
        return values[within]

    def _read(self, key: str, region: Region, out: NDArray[Any]) -> None:
        index_bytes = 16 * math.prod(self.layout.chunks_per_shard) + _CHECKSUM_BYTES
        index = np.frombuffer(unseal(self.location.read_tail(key, index_bytes)), dtype="<u8")
        index = index.reshape(*self.layout.chunks_per_shard, 2)
        wanted = list(overlaps(region, self.layout.chunk))
        spans = [(int(index[position][0]), int(index[position][1])) for position, _, _ in wanted]
        if any(offset == _ABSENT for offset, _ in spans):
            raise ValueError("a chunk is absent")
        buffer = np.empty(self.layout.chunk, dtype=self.dtype.newbyteorder("<"))
        for (_, inside, outside), content in zip(wanted, self._fetch(key, spans), strict=True):
            decompress_into(buffer, unseal(content))
            out[outside] = buffer[inside]

    def _fetch(self, key: str, spans: Sequence[tuple[int, int]]) -> Iterator[bytes]:
        """The bytes of each (offset, length), with neighbours fetched in one request."""
        runs: list[list[tuple[int, int]]] = []
        for span in spans:
            if not runs or sum(runs[-1][-1]) != span[0]:
                runs.append([])
            runs[-1].append(span)
        contents = self.location.read_ranges(key, [(run[0][0], sum(run[-1])) for run in runs])
        for run, content in zip(runs, contents, strict=True):
            for offset, length in run:
                start = offset - run[0][0]
                yield content[start : start + length]


def bounding_box(selection: Selection, shape: Index) -> tuple[Region, Selection]:
    """The region to read for a selection, and the selection within that region."""
    parts: Iterator[tuple[Any, Any]] = itertools.zip_longest(selection, shape, fillvalue=slice(None))
    picked = [range(size)[part] for part, size in parts]
    spans = [range(part, part + 1) if isinstance(part, int) else part for part in picked]
    bounds = (slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1) if span else slice(0, 0) for span in spans)
    return tuple(bounds), tuple(0 if isinstance(part, int) else slice(None, None, part.step) for part in picked)


def overlaps(region: Region, size: Index) -> Iterator[tuple[Index, Region, Region]]:
    """Each cell of a regular grid that `region` touches: its index, and the overlap within the cell and the region."""
    axes = []
    for part, width in zip(region, size, strict=True):
        cells = []
        for cell in range(part.start // width, -(-part.stop // width)):
            low, high = max(part.start, cell * width), min(part.stop, (cell + 1) * width)
            inside = slice(low - cell * width, high - cell * width)
            cells.append((cell, inside, slice(low - part.start, high - part.start)))
        axes.append(cells)
    for combination in itertools.product(*axes):
        index, inside_cell, inside_region = zip(*combination, strict=True)
        yield index, inside_cell, inside_region


def decompress_into(out: NDArray[Any], content: bytes) -> None:
    """Fill a contiguous array from a Zstandard frame, or raise if the frame is of another size."""
    descriptor = content[4] if len(content) > 4 else 0
    # numcodecs takes a short frame without a word, so the size is read from the frame's header where that is plain.
    start = 5 if descriptor & 0x20 else 6
    if descriptor & 0xC3 == 0x80 and int.from_bytes(content[start : start + 4], "little") == out.nbytes:
        zstd.decompress(content, out)
    else:
        out[...] = np.frombuffer(zstd.decompress(content), out.dtype).reshape(out.shape)


def seal(content: bytes) -> bytes:
    """The content with its checksum behind it."""
    return content + checksum(content).to_bytes(_CHECKSUM_BYTES, "little")


def unseal(sealed: bytes) -> bytes:
    """The content, or ValueError if it is damaged."""
    content = sealed[:-_CHECKSUM_BYTES]
    if not content or checksum(content) != int.from_bytes(sealed[-_CHECKSUM_BYTES:], "little"):
        raise ValueError("wrong checksum")
    return content
