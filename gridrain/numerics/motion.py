"""How far a field moved between two images, by cross-correlation over the pixels valid in both."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from gridrain.core.arrays import FloatArray

_MIN_OVERLAP = 0.25  # of the largest overlap; a few shared pixels can correlate by chance
_MIN_VARIATION = 1e-6  # of an image's own; below it only the rounding of the transforms is left


def displacement(first: ArrayLike, second: ArrayLike, max_shift: int | None = None) -> tuple[float, float, float]:
    """The shift that carries `first` onto `second`, to a fraction of a pixel.

    Args:
        first: An image (row, column), NaN where missing.
        second: A later image of the same shape.
        max_shift: The largest shift searched, in pixels. By default a third of each side.

    Returns:
        The shift in rows and in columns, and the correlation there. All are NaN if an image is featureless or the
        best match lies at the limit of the search.
    """
    return correlation_peak(lagged_correlation(first, second, max_shift))


def lagged_correlation(first: ArrayLike, second: ArrayLike, max_shift: int | None = None) -> FloatArray:
    """Pearson correlation of `first[i, j]` with `second[i + rows, j + columns]`, zero shift at the centre.

    Means and variances are those of the overlap at each shift, so edges and holes do not draw the peak towards zero.
    """
    earlier, later = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    reach = [max(side // 3, 1) if max_shift is None else min(max_shift, side - 1) for side in earlier.shape]
    padded = [fft.next_fast_len(side + lag, real=True) for side, lag in zip(earlier.shape, reach, strict=True)]
    rows, columns = (np.arange(-lag, lag + 1) for lag in reach)
    left, right = fft.rfft2(_powers(earlier), padded).conj(), fft.rfft2(_powers(later), padded)
    products = left[[0, 1, 0, 2, 0, 1]] * right[[0, 0, 1, 0, 2, 1]]
    count, sum_first, sum_second, square_first, square_second, cross = fft.irfft2(products, padded)[
        :, rows[:, None], columns
    ]
    count = np.maximum(np.round(count), 1)
    spread_first, spread_second = square_first - sum_first**2 / count, square_second - sum_second**2 / count
    usable = (count >= max(_MIN_OVERLAP * count.max(), 4)) & (np.minimum(spread_first, spread_second) > _MIN_VARIATION)
    scale = np.sqrt(np.where(usable, spread_first * spread_second, np.nan))
    return np.asarray((cross - sum_first * sum_second / count) / scale)


def correlation_peak(correlation: FloatArray) -> tuple[float, float, float]:
    """The place and height of the top of a `lagged_correlation`, or of a mean of several; NaN if it has none."""
    if not np.isfinite(correlation).any():
        return np.nan, np.nan, np.nan
    row, column = (int(index) for index in np.unravel_index(np.nanargmax(correlation), correlation.shape))
    near = np.pad(correlation, 1, constant_values=np.nan)[row : row + 3, column : column + 3]
    if np.isnan(near).any():
        return np.nan, np.nan, np.nan
    # A paraboloid with a cross term, since bands of rain give a slanted ridge.
    slope = np.array([near[2, 1] - near[0, 1], near[1, 2] - near[1, 0]]) / 2
    twist = (near[2, 2] + near[0, 0] - near[2, 0] - near[0, 2]) / 4
    curvature = np.array([[np.diff(near[:, 1], 2)[0], twist], [twist, np.diff(near[1], 2)[0]]])
    offset = np.clip(-np.linalg.pinv(curvature) @ slope, -1, 1)
    rows, columns = np.array([row, column]) + offset - np.array(correlation.shape) // 2
    return float(rows), float(columns), min(float(near[1, 1]), 1.0)


def _powers(image: FloatArray) -> FloatArray:
    """The mask, and the image centred and scaled to a unit sum of squares, and its square; 0 where missing."""
    valid = np.isfinite(image)
    centred = np.zeros_like(image)
    if valid.any() and np.ptp(image[valid]) > 0:
        centred[valid] = image[valid] - image[valid].mean()
        centred /= np.sqrt(np.sum(centred**2))
    return np.stack([valid, centred, centred**2])
