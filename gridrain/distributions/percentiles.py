"""Standard errors and percentile intervals from the replicates of a block bootstrap."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtr, stdtrit

from gridrain.core.arrays import AnyArray

_FEWEST_FITTED = 0.8  # of the replicates; an interval from fewer would hide the very ones that stray


def spread_of(replicates: xr.DataArray, blocks: int, level: float) -> tuple[xr.DataArray, ...]:
    """The standard error, the lower and the upper limit over the dim `replicate`."""
    # Percentile intervals from few blocks are too narrow; widen them as Student's t does (Hesterberg 2015).
    tail = float(ndtr(np.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, (1 - level) / 2)))
    return tuple(
        xr.apply_ufunc(
            partial(_spread, tail=tail, blocks=blocks),
            replicates if replicates.chunks is None else replicates.chunk(replicate=-1),
            input_core_dims=[["replicate"]],
            output_core_dims=[[]] * 3,
            dask="parallelized",
            output_dtypes=[float] * 3,
        )
    )


def _spread(replicates: AnyArray, tail: float, blocks: int) -> tuple[AnyArray, AnyArray, AnyArray]:
    enough = np.isfinite(replicates).mean(axis=-1) >= _FEWEST_FITTED
    found = np.full((3, *enough.shape), np.nan)
    if enough.any():
        found[0, enough] = np.nanstd(replicates[enough], axis=-1, ddof=1) * np.sqrt(blocks / (blocks - 1))
        found[1:, enough] = np.nanquantile(replicates[enough], [tail, 1 - tail], axis=-1, method="weibull")
    return found[0], found[1], found[2]
