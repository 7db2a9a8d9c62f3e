"""The main job, from archive to report, and the choice of where work runs."""

import lazy_loader

# `computing` is wanted by every command, and must not load all the methods.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
