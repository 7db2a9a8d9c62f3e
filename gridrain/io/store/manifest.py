"""The record that makes a Zarr group a finished gridrain store."""

import hashlib
import json
from dataclasses import asdict, dataclass

from gridrain.core.errors import InputError
from gridrain.core.provenance import FORMAT_VERSION
from gridrain.io.store.location import Location
from gridrain.io.store.shards import Layout
from gridrain.io.store.swap import PRIVATE

MANIFEST = f"{PRIVATE}/manifest.json"
ROOT = "zarr.json"

Files = dict[str, tuple[int, int]]
"""Size and checksum by key."""


@dataclass(frozen=True)
class Manifest:
    """What a store holds.

    Attributes:
        job: Fingerprint of the write that finished it.
        layouts: The variables that are stored in shards.
        time_types: NumPy's unit for each variable of dates, or ``cftime``.
        files: Every file of the Zarr group.
    """

    job: str
    layouts: dict[str, Layout]
    time_types: dict[str, str]
    files: Files

    @classmethod
    def read(cls, store: Location) -> "Manifest | None":
        record = store.read_json(MANIFEST)
        if record is None:
            return None
        if record["format"] > FORMAT_VERSION:
            raise InputError(f"{store}: written in store format {record['format']} by a later gridrain; upgrade.")
        layouts = {name: Layout(tuple(cut["shard"]), tuple(cut["chunk"])) for name, cut in record["layouts"].items()}
        files = {key: (size, checksum) for key, (size, checksum) in record["files"].items()}
        return cls(record["job"], layouts, record["time_types"], files)

    def write(self, store: Location) -> None:
        store.write_json(MANIFEST, {"format": FORMAT_VERSION, **asdict(self)})

    def shards(self) -> Files:
        """The files that are shards."""
        return {key: file for key, file in self.files.items() if key.partition("/c/")[0] in self.layouts}

    def digest(self) -> str:
        """Changes whenever the content of the store does."""
        return hashlib.sha256(json.dumps(self.files, sort_keys=True).encode()).hexdigest()[:32]
