"""Arrays in Zarr's default encoding, as xarray writes them, decoded straight into place.

zarr-python decodes each chunk into new memory and copies it from there, which takes twice as long.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrain.io.store.location import Location
from gridrain.io.store.shards import Index, Selection, bounding_box, decompress_into, overlaps, shard_key

_PARALLEL_ELSEWHERE = 1_000_000  # bytes; smaller chunks gain more from zarr-python's reading many at once


@dataclass(frozen=True)
class PlainArray:
    """A Zarr 3 array of little-endian numbers in Zstandard chunks, without shards."""

    location: Location
    name: str
    shape: Index
    dtype: np.dtype[Any]
    chunk: Index
    fill_value: Any

    @classmethod
    def of(cls, location: Location, array: Any) -> "PlainArray | None":
        """For a `zarr.Array` of the store at `location`, if it is of that kind."""
        described = array.metadata.to_dict()
        codecs = described.get("codecs", ())
        suits = (
            [codec["name"] for codec in codecs] == ["bytes", "zstd"]
            and codecs[0].get("configuration", {}).get("endian", "little") == "little"
            and described["chunk_key_encoding"] == {"name": "default", "configuration": {"separator": "/"}}
            and array.dtype.kind in "fiu"
            and np.prod(array.chunks) * array.dtype.itemsize >= _PARALLEL_ELSEWHERE
        )
        return cls(location, array.path, array.shape, array.dtype, array.chunks, array.fill_value) if suits else None

    def __getitem__(self, selection: Selection) -> NDArray[Any]:
        bounds, within = bounding_box(selection, self.shape)
        values = np.empty([part.stop - part.start for part in bounds], self.dtype)
        buffer = np.empty(self.chunk, self.dtype)
        for index, inside, outside in overlaps(bounds, self.chunk) if values.size else ():
            target = values[outside]
            try:
                content = self.location.read(shard_key(self.name, index))
            except FileNotFoundError:
                target[...] = self.fill_value
                continue
            if target.shape == self.chunk and target.flags.c_contiguous:
                decompress_into(target, content)
            else:
                decompress_into(buffer, content)
                target[...] = buffer[inside]
        return values[within]
