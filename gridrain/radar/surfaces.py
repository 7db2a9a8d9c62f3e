"""The fitted surfaces of a run of images, and their application to blocks of those images."""

import itertools
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import xarray as xr

from gridrain.core.arrays import BoolArray, FloatArray, IntArray
from gridrain.core.compile import kernel
from gridrain.core.status import flag_attrs
from gridrain.radar.correction import Schedule, correct
from gridrain.radar.fading import fade_tile
from gridrain.radar.network import Network
from gridrain.radar.plan import Plan
from gridrain.radar.treecode import LEAF, LEAVES, TILE, AxisTree, evaluate_tile

_SURFACES_AT_ONCE = 16  # They share their square roots; more would not stay in the processor's cache.


class ImageStatus(IntEnum):
    """What became of an image."""

    CALIBRATED = 0
    TOO_FEW_GAUGES = 1
    NO_GAUGES = 2


@dataclass(frozen=True, eq=False)
class Surfaces:
    """All that a worker needs to calibrate some images."""

    network: Network
    plan: Plan
    halo: int
    coefficients: FloatArray
    """(surface, station + 1): a, then a₀."""
    limits: FloatArray
    reporting: BoolArray
    schedule: Schedule
    gauge_count: IntArray
    gauges_flagged: IntArray
    status: IntArray
    flagged: dict[str, str]
    """The gauges that screening left out at some time while it rained, and why."""

    def images(self, start: int, stop: int) -> "Surfaces":
        """The surfaces of some of the images."""
        schedule, used = self.schedule.part(start, stop)
        return replace(
            self,
            schedule=schedule,
            **{name: getattr(self, name)[used] for name in ("coefficients", "limits", "reporting")},
            **{name: getattr(self, name)[start:stop] for name in ("gauge_count", "gauges_flagged", "status")},
        )

    def variables(self) -> dict[str, xr.Variable]:
        """What a result records of each image."""
        counts = {"gauge_count": "gauges used", "gauges_flagged": "gauges left out by screening"}
        return {
            name: xr.Variable("time", getattr(self, name), {"long_name": meaning, "units": "1"})
            for name, meaning in counts.items()
        } | {"status": xr.Variable("time", self.status, flag_attrs(ImageStatus, "calibration status"))}

    def apply(
        self,
        block: FloatArray,
        before: FloatArray | None = None,
        after: FloatArray | None = None,
        *,
        corner: tuple[int, int] = (0, 0),
        overwrite: bool = False,
    ) -> FloatArray:
        """Calibrate the images (time, y, x), or the part of them that begins at row and column `corner`.

        `before` and `after` are the `halo` images either side, as far as the record has them.
        """
        if len(block) != len(self.schedule):
            raise ValueError(f"the surfaces are for {len(self.schedule)} images, but the block holds {len(block)}.")
        out = block if overwrite else np.array(block, dtype=np.float32, order="C")
        if not len(self.limits):
            return out
        context = [images for images in (before, block, after) if images is not None]
        tiles = _Tiles(self, 0 if before is None else len(before))
        for tile_row, rows in _tiles_along(corner[0], block.shape[1]):
            for tile_column, columns in _tiles_along(corner[1], block.shape[2]):
                stack = np.concatenate([images[:, rows, columns] for images in context], dtype=np.float32)
                inset = (corner[0] + rows.start) % TILE, (corner[1] + columns.start) % TILE
                tiles.calibrate(stack, (tile_row, tile_column), inset, out, (rows.start, columns.start))
        return out


class _Tiles:
    """The trees, buffers and batches of surfaces that all tiles of a block share."""

    def __init__(self, surfaces: Surfaces, lead: int) -> None:
        network, geographic = surfaces.network, surfaces.network.sites.geographic
        self.plan, self.halo, self.lead = surfaces.plan, surfaces.halo, lead
        self.rows = AxisTree.build(network.y, geographic=geographic, is_row=True)
        self.columns = AxisTree.build(network.x, geographic=geographic, is_row=False)
        self.sites = network.sites.embedded()
        own = np.maximum.accumulate(surfaces.schedule.surfaces[:, 1].clip(0)) // _SURFACES_AT_ONCE
        borders = [0, *(np.flatnonzero(np.diff(own)) + 1).tolist(), len(own)]
        self.batches = [(start, surfaces.images(start, stop)) for start, stop in itertools.pairwise(borders)]
        most = max(len(batch.limits) for _, batch in self.batches)
        self.values, self.shares = np.zeros((most, TILE, TILE), np.float32), np.ones((most, TILE, TILE), np.float32)

    def calibrate(
        self, stack: FloatArray, tile: tuple[int, int], inset: tuple[int, int], out: FloatArray, corner: tuple[int, int]
    ) -> None:
        """Calibrate `stack`, which lies at `inset` in its tile and at `corner` in `out`."""
        for start, batch in self.batches:
            first = self.lead + start
            needed = _wet_leaves(stack[first : first + len(batch.schedule)], *inset)
            if len(batch.limits) and needed.any():
                values, shares = (
                    np.ascontiguousarray(field[:, inset[0] :, inset[1] :])
                    for field in self._fields(batch, tile, needed)
                )
                correct(stack, first, self.halo, batch.schedule, values, shares, self.plan, out, (start, *corner))

    def _fields(self, batch: Surfaces, tile: tuple[int, int], needed: BoolArray) -> tuple[FloatArray, FloatArray]:
        rows, columns = self.rows.nodes[tile[0]], self.columns.nodes[tile[1]]
        trees = rows, self.rows.transfer[tile[0]], columns, self.columns.transfer[tile[1]]
        values, shares = self.values[: len(batch.limits)], self.shares[: len(batch.limits)]
        active = batch.coefficients[:, :-1].any(axis=0)
        coefficients = np.ascontiguousarray(batch.coefficients.T[np.append(active, True)])
        evaluate_tile(*trees, self.sites[active], coefficients, batch.limits, needed, values)
        if self.plan.reach is not None:
            fade_tile(rows, columns, self.sites, batch.reporting, self.plan.reach, needed, shares)
        return np.exp(values) if self.plan.log else values, shares


def _tiles_along(first: int, size: int) -> list[tuple[int, slice]]:
    """The tiles of the whole grid that a block crosses on one axis, and its part of each."""
    tiles = range(first // TILE, -(-(first + size) // TILE))
    return [(tile, slice(max(tile * TILE - first, 0), min((tile + 1) * TILE - first, size))) for tile in tiles]


@kernel
def _wet_leaves(images: FloatArray, top: int, left: int) -> BoolArray:
    times, height, width = images.shape
    wet = np.zeros((LEAVES, width), np.int32)
    for time in range(times):
        for row in range(height):
            leaf = (top + row) // LEAF
            for column in range(width):
                wet[leaf, column] |= images[time, row, column] > 0
    needed = np.zeros((LEAVES, LEAVES), np.bool_)
    for leaf in range(LEAVES):
        for column in range(width):
            needed[leaf, (left + column) // LEAF] |= wet[leaf, column] > 0
    return needed
