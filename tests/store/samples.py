"""Small datasets for the tests of stores."""

import contextlib
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gridrain.io.store.location import Location


def rain_grid(steps, seed=0):
    """Mostly dry images of 9x11 with gaps, and a count on time."""
    random = np.random.default_rng(seed)
    rain = (random.gamma(0.5, 2, (steps, 9, 11)) * (random.random((steps, 9, 11)) < 0.3)).astype("f4")
    rain[random.random(rain.shape) < 0.02] = np.nan
    time = pd.date_range("2020-01-01", periods=steps, freq="5min", unit="ns")
    return xr.Dataset(
        {"rain": (("time", "y", "x"), rain, {"units": "mm"}), "gauge_count": ("time", np.arange(steps, dtype="i2"))},
        {"time": ("time", time, {"step": "5min", "label": "end"}), "y": np.arange(9) * 1e3, "x": np.arange(11) * 1e3},
    )


def files_of(folder):
    """The content of every file below a folder."""
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Stopped(BaseException):
    """Stands for the death of the process."""


@contextlib.contextmanager
def stopping_after(count, output):
    """Allow so many changes to storage and then none, not even to clean up."""
    changes = itertools.count()

    def limited(change):
        def call(*arguments):
            if next(changes) >= count:
                raise Stopped
            return change(*arguments)

        return call

    try:
        with pytest.MonkeyPatch.context() as patch:
            for name in ("write", "move", "remove"):
                patch.setattr(Location, name, limited(getattr(Location, name)))
            yield
    finally:  # a dead process's claims lapse, but this one lives on
        folder = Location.of(output)
        for key in folder.sizes():
            if "/locks/" in key:
                folder.remove(key)
