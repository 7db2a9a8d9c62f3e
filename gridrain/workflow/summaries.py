"""Summarise an archive of any length: each band of rows and period by itself, and then band by band."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from gridrain.core.arrays import AnyArray
from gridrain.core.contract import RainLike, check_rain
from gridrain.core.durations import DAY
from gridrain.core.grid import space_dims
from gridrain.core.times import from_seconds, interval_starts, months_of, step_seconds
from gridrain.distributions import Accumulator, merge
from gridrain.io.store import load
from gridrain.io.store.location import Location
from gridrain.io.store.metadata import placeholder
from gridrain.io.store.reading import finished_manifest
from gridrain.workflow.pieces import Stream, Work, do_pieces, periods_of, read_piece
from gridrain.workflow.strips import Merge, bands_of, corner_of, side_by_side, strips_of

_WANTED_PIECES = 64
_MIN_STEPS = 1500  # a summary is as large as about 150 images, and costs more than those to keep and merge
_MAX_PIXELS = 220_000  # in one kept summary; merging holds three at once
_MAX_BLOCKS = 128

Observer = Callable[[AnyArray, int], Mapping[str, AnyArray]]
"""Further statistics of a block and its first row. Those named "series" have time first; the others are added up."""


def summarise_in_pieces(rain: RainLike, scratch: Location, **options: Any) -> xr.Dataset:
    """`distributions.summarise` with no graph that grows with the record. It reads at the call, and can be resumed."""
    passing = Summariser(check_rain(rain), scratch, options)
    periods = passing.periods(slice(0, passing.rain.sizes["time"]))
    passing.count(periods)
    return passing.merged(periods)


def in_bands(store: Location) -> xr.Dataset:
    """The rain of a store in bands of rows that share no chunk, so that each byte is read once."""
    manifest = finished_manifest(store)
    layout = None if manifest is None else manifest.layouts.get("rain")
    return load(store, chunks={} if layout is None else {"y": layout.chunk[1], "x": -1})[["rain"]]


def first_midnight(rain: xr.Dataset) -> str:
    """Where `summarise` starts its blocks, which every later period of the record must be told."""
    middle = int(interval_starts(rain.isel(time=slice(1)))[0]) + (step_seconds(rain) - 1) // 2
    return str(from_seconds(np.array([middle // DAY * DAY]), rain["time"].values)[0])[:10]


@dataclass(frozen=True)
class Summariser:
    """One pass over `rain`, whose chunks of rows are its bands, with its pieces kept in `scratch`."""

    rain: xr.Dataset
    scratch: Location
    options: Mapping[str, Any] = field(default_factory=dict)
    observer: Observer | None = None

    @property
    def bands(self) -> list[slice]:
        return bands_of(self.rain)

    def strips(self, band: slice) -> list[slice]:
        """The parts in which the summary of a band is kept and merged."""
        return strips_of(self.rain, band, _MAX_PIXELS)

    def periods(self, steps: slice) -> list[slice]:
        wanted = min(math.ceil(_WANTED_PIECES / len(self.bands)), max((steps.stop - steps.start) // _MIN_STEPS, 1))
        return periods_of(self.rain["rain"], steps, wanted=wanted, max_blocks=_MAX_BLOCKS)

    def count(self, periods: Sequence[slice]) -> None:
        """Do the pieces of these periods that are not done yet."""
        pieces = {
            _key(steps, self.strips(band)[-1]): functools.partial(self._prepare, steps, band)
            for steps in periods
            for band in self.bands
        }
        do_pieces(self.scratch, pieces, "Summarising")

    def observed(self, steps: slice, band: slice) -> xr.Dataset:
        """What the observer found in one piece."""
        return read_piece(self.scratch, _key(steps, band, "observed"))

    def merged(self, periods: Sequence[slice], earlier: xr.Dataset | None = None) -> xr.Dataset:
        """The lazy summary of these periods, added to an `earlier` one."""
        if not periods and earlier is not None:
            return earlier
        strips = [strip for band in self.bands for strip in self.strips(band)]
        keys = [[_key(steps, strip) for steps in periods] for strip in strips]
        merges = [Merge.of(merge, self.scratch, own, earlier, strip) for own, strip in zip(keys, strips, strict=True)]
        return side_by_side(merges, self._example(periods, earlier, corner_of(self.rain)), self.rain)

    def _example(self, periods: Sequence[slice], earlier: xr.Dataset | None, corner: dict[str, slice]) -> xr.Dataset:
        """The summary of one dry pixel, which has the attrs and the open blocks of the real one."""
        pixel = self.rain.isel(corner)
        accumulator = Accumulator(pixel, **self._options)
        for steps in periods:
            times = pixel["time"].values[steps]
            accumulator.add(np.zeros((len(times), *pixel["rain"].shape[1:]), np.float32), times)
        return merge([accumulator.summary(), *([] if earlier is None else [earlier.isel(corner).compute()])])

    @property
    def _options(self) -> dict[str, Any]:
        whole_year = len(months_of(self.options.get("season"))) == 12
        return {
            **self.options,
            "origin": self.options.get("origin") or (first_midnight(self.rain) if whole_year else None),
        }

    def _prepare(self, steps: slice, band: slice) -> Work:
        part = self.rain[["rain"]].isel(time=steps).isel({space_dims(self.rain)[0]: band})
        stream = Stream.of(part["rain"])
        part["rain"] = placeholder(part["rain"].variable)
        return _Piece(part, stream, self._options, self.observer, steps, band, self.strips(band))


def _key(steps: slice, band: slice, kind: str = "summary") -> str:
    return f"{kind}-{steps.start}-{steps.stop}-{band.start}"


@dataclass(frozen=True)
class _Piece:
    rain: xr.Dataset
    stream: Stream
    options: Mapping[str, Any]
    observer: Observer | None
    steps: slice
    band: slice
    strips: Sequence[slice]

    def __call__(self) -> dict[str, xr.Dataset]:
        accumulator, times = Accumulator(self.rain, **self.options), self.rain["time"].values
        series = []
        sums: dict[str, Any] = {}
        for block in self.stream:
            accumulator.add(block, times[: len(block)])
            times = times[len(block) :]
            if self.observer is not None:
                found = dict(self.observer(block, self.band.start))
                series.append(found.pop("series"))
                sums = {name: sums.get(name, 0) + values for name, values in found.items()}
        results = {}
        if series:
            arrays = {**sums, "series": np.concatenate(series)}
            named = {name: ([f"{name}_{axis}" for axis in range(part.ndim)], part) for name, part in arrays.items()}
            results[_key(self.steps, self.band, "observed")] = xr.Dataset(named)
        summary, rows = accumulator.summary(), space_dims(self.rain)[0]
        for strip in self.strips:
            within = slice(strip.start - self.band.start, strip.stop - self.band.start)
            results[_key(self.steps, strip)] = summary.isel({rows: within})
        return results
