"""Annual maxima of an archive of any length: each strip of rows and period by itself, and then strip by strip."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gridrain.core.contract import RainLike, check_rain
from gridrain.core.grid import space_dims
from gridrain.extremes import Accumulator, merge
from gridrain.io.store.location import Location
from gridrain.io.store.metadata import placeholder
from gridrain.workflow.pieces import Stream, Work, do_pieces, periods_of
from gridrain.workflow.strips import Merge, bands_of, corner_of, side_by_side, strips_of

_WINDOW_BYTES = 300_000_000  # the images that an accumulator holds
_WANTED_PERIODS = 8
_MAX_BLOCKS = 256


def maxima_in_pieces(
    rain: RainLike, scratch: Location, *, steps: slice = slice(None), earlier: xr.Dataset | None = None, **options: Any
) -> xr.Dataset:
    """The lazy summary that `extremes.block_maxima` and `extremes.fit` take. It reads at the call, and can be resumed.

    Args:
        rain: A grid or gauges.
        scratch: Where the pieces are kept.
        steps: The steps to count. Windows reach back before them.
        earlier: The summary of the steps before.
        **options: Those of `extremes.Accumulator`.
    """
    checked = check_rain(rain)[["rain"]]
    corner = corner_of(checked)
    lead = Accumulator(checked.isel(corner), **options).lead
    periods = periods_of(
        checked["rain"],
        slice(*steps.indices(checked.sizes["time"])[:2]),
        wanted=_WANTED_PERIODS,
        max_blocks=_MAX_BLOCKS,
    )
    if not periods and earlier is not None:
        return earlier
    most_pixels = max(_WINDOW_BYTES // ((lead + 1) * checked["rain"].dtype.itemsize), 1)
    strips = [strip for band in bands_of(checked) for strip in strips_of(checked, band, most_pixels)]

    def prepare(period: slice, strip: slice) -> Work:
        start = max(period.start - lead, 0)
        part = checked.isel({space_dims(checked)[0]: strip})
        stream = Stream.of(part["rain"], slice(start, period.stop))
        part = part.isel(time=slice(start, period.stop))
        part["rain"] = placeholder(part["rain"].variable)
        return _Piece(part, stream, period.start - start, options, _key(period, strip))

    pieces = {_key(period, strip): functools.partial(prepare, period, strip) for period in periods for strip in strips}
    do_pieces(scratch, pieces, "Finding annual maxima")
    merges = [Merge.of(merge, scratch, [_key(period, strip) for period in periods], earlier, strip) for strip in strips]
    return side_by_side(merges, merges[0].merged(**corner), checked)


def _key(period: slice, strip: slice) -> str:
    return f"maxima-{period.start}-{period.stop}-{strip.start}"


@dataclass(frozen=True)
class _Piece:
    """The first `lead` steps of the stream only fill the windows."""

    rain: xr.Dataset
    stream: Stream
    lead: int
    options: Mapping[str, Any]
    key: str

    def __call__(self) -> dict[str, xr.Dataset]:
        accumulator, times, lead = Accumulator(self.rain, **self.options), self.rain["time"].values, self.lead
        for block in self.stream:
            own, times = times[: len(block)], times[len(block) :]
            accumulator.prime(block[:lead], own[:lead])
            accumulator.add(block[lead:], own[lead:])
            lead = max(lead - len(block), 0)
        return {self.key: accumulator.summary()}
