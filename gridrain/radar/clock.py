"""A clock offset between gauges and radar, found as the lag at which they agree best."""

import numpy as np
from scipy import fft

from gridrain.core.arrays import FloatArray
from gridrain.core.durations import HOUR
from gridrain.radar.window import Window

_LONGEST = 14 * HOUR  # the furthest time zone
_FEWEST_STEPS = 12
_LEAST_GAIN = 0.02  # in correlation


def clock_offset(windows: list[Window], step: int) -> int | None:
    """Seconds by which the gauges lag the radar, to the nearest `step`; None if the windows cannot tell."""
    series = [(window.gauge_means(step), window.radar_means(step)) for window in windows]
    length = max((len(gauge) for gauge, _ in series), default=0)
    most = min(_LONGEST // step, length // 2)
    if length < _FEWEST_STEPS or most < 1:
        return None
    lags = np.arange(-most, most + 1)
    size = fft.next_fast_len(length + most, real=True)
    spectra = np.sum([_cross_spectra(gauge, radar, size) for gauge, radar in series], axis=0)
    count, gauge, radar, gauge_squared, radar_squared, product = fft.irfft(spectra, size)[:, lags]
    variances = (count * gauge_squared - gauge**2) * (count * radar_squared - radar**2)
    known = (count > count[most] / 4) & (variances > 1e-9 * count**4)
    if not known[most]:
        return None
    correlation = np.where(known, count * product - gauge * radar, 0) / np.sqrt(np.where(known, variances, 1))
    best = int(correlation.argmax())
    return int(lags[best]) * step if correlation[best] > max(correlation[most], 0.2) + _LEAST_GAIN else 0


def _cross_spectra(gauge: FloatArray, radar: FloatArray, size: int) -> FloatArray:
    """Of the six lagged sums behind a correlation with gaps, taken on square roots so that no one storm decides."""
    first, second = (
        fft.rfft(np.nan_to_num([np.isfinite(values), np.sqrt(values), values]), size, axis=1)
        for values in (gauge, radar)
    )
    powers = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    return np.array([(first[i] * second[j].conj()).sum(axis=1) for i, j in powers])
