"""Following the rain from one image to the next."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gridrain.cascades.steps import block_means
from gridrain.core.arrays import FloatArray
from gridrain.numerics.motion import displacement

_MOST_PIXELS = 160  # along a side; larger images are coarsened first
_MAX_SHIFT = 16
_MOST_PAIRS = 32
_MIN_CORRELATION = 0.4  # A weaker match is as likely to be another storm.


def shifts_between(images: FloatArray) -> FloatArray:
    """Rows and columns by which each image has moved from the one before; 0 where that cannot be told."""
    shifts = np.zeros((max(len(images) - 1, 0), 2))
    ratio = min(-(-max(images.shape[1:]) // _MOST_PIXELS), max(min(images.shape[1:]) // 16, 1))
    reach = min(min(images.shape[1:]) // ratio // 3, _MAX_SHIFT)
    if reach < 2 or not len(shifts):
        return shifts
    roots = np.sqrt(block_means(images, (1, ratio, ratio)))  # so that the heaviest cell does not decide alone
    for index, (earlier, later) in enumerate(pairwise(roots)):
        if (earlier > 0).any() and (later > 0).any():
            rows, columns, correlation = displacement(earlier, later, reach)
            if correlation > _MIN_CORRELATION:
                shifts[index] = rows * ratio, columns * ratio
    return shifts


def tracked_pairs(runs: FloatArray) -> Iterator[FloatArray]:
    """The `overlap` of some consecutive wet images, from all over runs on (run, time, y, x)."""
    wet = np.asarray((runs > 0).any(axis=(2, 3)))
    pairs = np.argwhere(wet[:, 1:] & wet[:, :-1])
    for run, frame in pairs[:: max(1, -(-len(pairs) // _MOST_PAIRS))]:
        images = runs[run, frame : frame + 2]
        yield overlap(images[0], images[1], shifts_between(images)[0])


def overlap(earlier: FloatArray, later: FloatArray, shift: FloatArray) -> FloatArray:
    """The parts of two images that show the same rain after a shift, on (2, y, x)."""
    moves = [int(np.clip(round(move), -size, size)) for move, size in zip(shift, earlier.shape, strict=True)]
    parts = [
        image[
            tuple(
                slice(max(sign * move, 0), size + min(sign * move, 0))
                for move, size in zip(moves, image.shape, strict=True)
            )
        ]
        for sign, image in ((-1, earlier), (1, later))
    ]
    return np.stack(parts)
