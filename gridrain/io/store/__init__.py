"""Zarr stores that are written in bounded memory, survive a killed job, and can be checked."""

from gridrain.io.store.reading import is_store, load, verify
from gridrain.io.store.writing import save

__all__ = ["is_store", "load", "save", "verify"]
