"""Calibrated rainfall, events, parameter maps, downscaled ensembles and synthetic records from radar and gauges."""

import lazy_loader

from gridrain._version import __version__ as __version__

# The public names stand in __init__.pyi and load on first use, which keeps `import gridrain` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
