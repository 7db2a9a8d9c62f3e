"""Put finished files in the place of old ones, so that a killed process leaves the swap possible to complete."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from gridrain.io.store.location import DRAFT, Location

PRIVATE = "_gridrain"
"""The folder, inside a store or an output folder, that holds gridrain's own records."""

_JOURNAL = f"{PRIVATE}/swap.json"
_PARALLEL_MOVES = 8


def swap_in(target: Location, staging: str, *, remove: Sequence[str]) -> None:
    """Remove the keys `remove` from `target`, in order, and move all files from its folder `staging` into it."""
    target.write_json(_JOURNAL, {"staging": staging, "remove": list(remove)})
    complete_swap(target)


def is_swapping(target: Location) -> bool:
    """Whether a swap has begun and not ended."""
    return target.exists(_JOURNAL)


def complete_swap(target: Location) -> None:
    """Carry on a swap from wherever it stopped, if there is one. The caller holds the lock."""
    journal = target.read_json(_JOURNAL)
    if journal is None:
        return
    for key in journal["remove"]:
        target.remove(key)
    target.write_json(_JOURNAL, {**journal, "remove": []})
    staging = target / journal["staging"]
    keys = [key for key in staging.sizes() if not key.endswith(DRAFT)]
    metadata = [key for key in keys if key.endswith("zarr.json")]
    with ThreadPoolExecutor(_PARALLEL_MOVES) as pool:
        list(pool.map(lambda key: staging.move(key, target), set(keys) - set(metadata)))
    # No reader opens a store before its outermost zarr.json is there.
    for key in sorted(metadata, key=lambda key: -key.count("/")):
        staging.move(key, target)
    target.remove(_JOURNAL)
    staging.remove()
