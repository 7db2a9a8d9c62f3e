"""The first pass over the raw images: each pixel's total, and the radar's values at the gauges."""

import bisect
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridrain.core.arrays import FloatArray, IntArray
from gridrain.core.values import count_impossible, has_impossible, mend_values
from gridrain.io.store.location import Location
from gridrain.radar.stages import Network, pixel_totals
from gridrain.workflow.pieces import Stream, Work, do_pieces, periods_of, read_piece

_WANTED_PIECES = 16
_MAX_BLOCKS = 64


class Survey:
    """The pass over the images of `radar` from `first` on, with its pieces kept in `scratch`.

    It is also the table of radar at the gauges on (time, station), which it reads from those pieces a slice at a
    time. `earlier` gives the rows before `first`. Negative values that the images still have are counted and mended.
    """

    def __init__(
        self,
        radar: xr.Dataset,
        network: Network | None,
        scratch: Location,
        *,
        despeckle: bool,
        earlier: FloatArray | None = None,
    ) -> None:
        self.shape = (radar.sizes["time"], 0 if network is None else len(network.stations))
        self._images, self._network, self._scratch, self._despeckle = radar["rain"], network, scratch, despeckle
        self._earlier = np.empty((0, self.shape[1]), np.float32) if earlier is None else earlier
        steps = slice(len(self._earlier), self.shape[0])
        self._periods = periods_of(self._images, steps, wanted=_WANTED_PIECES, max_blocks=_MAX_BLOCKS)
        self._rows = functools.lru_cache(maxsize=4)(self._read_rows)

    def carry_out(self) -> None:
        """Read the images of the pieces that are not done yet."""
        pieces = {_key(steps.start): functools.partial(self._prepare, steps) for steps in self._periods}
        do_pieces(self._scratch, pieces, "Surveying the radar")

    def totals(self) -> tuple[FloatArray, IntArray]:
        """The sum and the count of the valid values at each pixel."""
        total, count = np.zeros(self._images.shape[1:]), np.zeros(self._images.shape[1:], np.int64)
        for steps in self._periods:
            piece = read_piece(self._scratch, _key(steps.start), "totals")
            total += piece["total"].values
            count += piece["count"].values
        return total, count

    def mended(self) -> IntArray:
        """How many impossible values were made dry, and how many missing."""
        parts = [read_piece(self._scratch, _key(steps.start), "mended")["count"].values for steps in self._periods]
        return sum(parts, np.zeros(2, np.int64))

    def __getitem__(self, steps: slice) -> FloatArray:
        start, stop, _ = steps.indices(self.shape[0])
        parts = [self._earlier[start:stop]]
        for period in _overlapping(self._periods, start, stop):
            parts.append(self._rows(period.start)[max(start - period.start, 0) : stop - period.start])
        return np.concatenate(parts)

    def _read_rows(self, start: int) -> FloatArray:
        return read_piece(self._scratch, _key(start), "rows")["rows"].values

    def _prepare(self, steps: slice) -> Work:
        return _Piece(Stream.of(self._images, steps), self._network, self._despeckle)


def _key(start: int) -> str:
    return f"survey-{start}"


def _overlapping(periods: Sequence[slice], start: int, stop: int) -> Sequence[slice]:
    first = bisect.bisect_right(periods, start, key=lambda period: period.stop)
    return periods[first : bisect.bisect_left(periods, stop, key=lambda period: period.start)]


@dataclass(frozen=True)
class _Piece:
    stream: Stream
    network: Network | None
    despeckle: bool

    def __call__(self) -> dict[str, xr.Dataset]:
        shape = self.stream.shape[1:]
        total, count, rows = np.zeros(shape), np.zeros(shape, np.int32), []
        mended = np.zeros(2, np.int64)
        for block in self.stream:
            if has_impossible(block):
                mended += count_impossible(block)
                block = mend_values(block)
            block_total, block_count = pixel_totals(block)
            total += block_total
            count += block_count
            if self.network is not None:
                rows.append(self.network.sample(block, self.despeckle))
        table = {"rows": xr.Dataset({"rows": (("time", "station"), np.concatenate(rows))})} if rows else {}
        totals = xr.Dataset({"total": (("y", "x"), total), "count": (("y", "x"), count)})
        return table | {"totals": totals, "mended": xr.Dataset({"count": ("fate", mended)})}
