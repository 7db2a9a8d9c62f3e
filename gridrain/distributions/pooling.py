"""Adding the tallies of neighbouring pixels."""

from typing import Any

import dask.array as da
import numpy as np

from gridrain.distributions.counting import Tally, add_tally


def with_margins(tally: Tally, radius: int) -> Tally:
    """Give each tile of (duration, y, x, ...) a margin of its neighbours, which is empty beyond the grid."""
    return Tally(*(_with_margin(part, radius) for part in tally))


def pooled(tally: Tally, radius: int) -> Tally:
    """The sum over the square around each pixel inside the margin. A pixel with no data of its own stays empty."""
    unseen = tally.n_valid[:, radius:-radius, radius:-radius] == 0
    for axis in (1, 2):
        length = tally.n_valid.shape[axis] - 2 * radius
        windows = [(slice(None),) * axis + (slice(first, first + length),) for first in range(2 * radius + 1)]
        total = Tally(
            *(part[windows[0]].astype(np.uint64 if part.dtype.kind in "iu" else part.dtype) for part in tally)
        )
        for window in windows[1:]:
            add_tally(total, Tally(*(part[window] for part in tally)))
        tally = total
    tally.n_valid[unseen] = 0
    tally.counts[unseen] = 0
    return tally


def _with_margin(values: Any, radius: int) -> Any:
    nothing = np.nan if values.dtype == np.float32 else 0
    widths = [(radius, radius) if axis in (1, 2) else (0, 0) for axis in range(values.ndim)]
    if not isinstance(values, da.Array):
        return np.pad(values, widths, constant_values=nothing)
    chunks = [
        tuple(length + 2 * width for length in lengths)
        for lengths, (width, _) in zip(values.chunks, widths, strict=True)
    ]
    if not values.size:
        return da.zeros(tuple(map(sum, chunks)), chunks=tuple(chunks))
    padded = da.pad(values, widths, constant_values=nothing)
    # Slices, unlike dask.array.overlap, also serve tiles that are narrower than the margin.
    for axis in (1, 2):
        firsts = np.cumsum([0, *values.chunks[axis][:-1]])
        windows = (slice(first, first + length) for first, length in zip(firsts, chunks[axis], strict=True))
        padded = da.concatenate([padded[(slice(None),) * axis + (window,)] for window in windows], axis=axis)
    return padded.rechunk(tuple(chunks))
