"""One function per figure. Each takes a result and an optional Matplotlib `ax`, and returns the axes it drew on."""

import lazy_loader

# The names stand in __init__.pyi. One figure must not load every method.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
