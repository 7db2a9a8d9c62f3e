"""Calibrated rainfall, events, parameter maps, downscaled ensembles and synthetic records from radar and gauges."""

import importlib

import lazy_loader

from gridrain._version import __version__ as __version__

# The public names stand in __init__.pyi and load on first use, which keeps `import gridrain` quick.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    found = _load(name)
    importlib.import_module("gridrain.accessor")  # It needs xarray, so it cannot be registered any sooner.
    return found
