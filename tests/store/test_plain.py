"""The direct reader of plain Zarr arrays against zarr-python."""

import numpy as np
import pytest
import zarr
from numcodecs import zstd

from gridrain.io.store.location import Location
from gridrain.io.store.plain import PlainArray


def stored(folder, **options):
    options = {"shape": (5, 500, 700), "chunks": (2, 500, 400), "dtype": "f4", "fill_value": np.nan} | options
    array = zarr.open_group(folder).create_array("rain", **options)
    array[:2], array[4] = np.random.default_rng(0).integers(0, 9, (2, 500, 700)), 1
    return array


@pytest.mark.parametrize("options", [{}, {"dtype": "i2", "fill_value": -1, "chunks": (2, 500, 700)}])
def test_it_reads_what_zarr_reads(tmp_path, options):
    array = stored(tmp_path, **options)
    direct = PlainArray.of(Location.of(tmp_path), array)
    for selection in [(slice(None),), (slice(1, 5), slice(7, 9), slice(390, 410)), (4, 0, slice(None)), (slice(0),)]:
        np.testing.assert_array_equal(direct[selection], array[selection])


@pytest.mark.parametrize("options", [{"compressors": None}, {"shards": (4, 500, 400)}, {"chunks": (1, 100, 700)}])
def test_other_encodings_are_left_to_zarr(tmp_path, options):
    assert PlainArray.of(Location.of(tmp_path), stored(tmp_path, **options)) is None


def test_a_chunk_of_the_wrong_size_is_an_error(tmp_path):
    array = stored(tmp_path)
    (tmp_path / "rain/c/0/0/0").write_bytes(zstd.compress(bytes(100_000), 1))
    with pytest.raises(ValueError, match="reshape"):
        PlainArray.of(Location.of(tmp_path), array)[(slice(2),)]
