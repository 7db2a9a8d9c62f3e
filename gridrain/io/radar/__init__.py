"""Readers for radar archives and other gridded rain."""

from gridrain.io.radar.reader import open_radar

__all__ = ["open_radar"]
