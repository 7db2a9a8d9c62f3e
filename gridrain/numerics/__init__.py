"""Numerical building blocks that know nothing of rain or xarray."""
