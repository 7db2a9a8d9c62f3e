"""From surfaces to calibrated rain. One kernel serves the grid and the left-out gauges, so they cannot drift apart.

With s the surface, R an image and M the mean of the images around it, the calibrated rain is

    (R / M) · max((M + ε_r)·s − ε_g, 0)

This is the shared form. The offset form has M = R, and the ratio form R·s also has no increments.
"""

from dataclasses import dataclass

import numpy as np

from gridrain.core.arrays import BoolArray, FloatArray, IntArray
from gridrain.core.compile import kernel
from gridrain.radar.plan import Plan
from gridrain.radar.window import Series


@dataclass(frozen=True, eq=False)
class Schedule:
    """For each image, the surfaces that it blends."""

    surfaces: IntArray
    """(image, 3): those of the interval before, its own and the one after; all -1 if it is left as it was."""
    weights: FloatArray
    increments: FloatArray
    """(image, 2): ε_g and ε_r in the units of the images."""

    @classmethod
    def build(
        cls, images: Series, intervals: range, usable: BoolArray, parameters: FloatArray, plan: Plan
    ) -> "Schedule":
        """For images within `intervals`, of which those that are `usable` have a surface."""
        own = images.intervals(plan.interval) - intervals.start
        surfaces, weights = np.tile(own[:, None], 3), np.zeros((len(own), 3))
        if plan.smooth:
            for side in (0, 2):
                other = np.clip(own + side - 1, 0, len(usable) - 1)
                alike = usable[other] & (parameters[other] == parameters[own]).all(axis=1)
                surfaces[:, side] = np.where(alike, other, own)
            begins = (images.starts() - (own + intervals.start) * plan.interval) / plan.interval
            weights[:, 0], weights[:, 2] = _parabola_weights(begins, begins + images.step / plan.interval)
        weights[:, 1] = 1 - weights.sum(axis=1)
        increments = parameters[own, 1:] * (plan.form != "ratio")
        surfaces = np.where(usable[own, None], surfaces, -1)
        return cls(surfaces, weights.astype(np.float32), increments.astype(np.float32, order="C"))

    def __len__(self) -> int:
        return len(self.surfaces)

    def part(self, start: int, stop: int) -> tuple["Schedule", slice]:
        """The schedule of some images, renumbered, and the surfaces that they use."""
        surfaces = self.surfaces[start:stop]
        used = surfaces[surfaces >= 0]
        first, last = (int(used.min()), int(used.max()) + 1) if used.size else (0, 0)
        renumbered = np.where(surfaces >= 0, surfaces - first, -1)
        return Schedule(renumbered, self.weights[start:stop], self.increments[start:stop]), slice(first, last)


def _parabola_weights(begin: FloatArray, end: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The weights of the surfaces before and after, averaged over images that cover [begin, end] of their interval.

    The surface follows the parabola in time that meets each neighbour halfway at the border and keeps its own mean.
    """
    before = (end * (1 - end) ** 2 - begin * (1 - begin) ** 2) / (end - begin)
    after = (end**2 * (end - 1) - begin**2 * (begin - 1)) / (end - begin)
    return before / 2, after / 2


def correct(
    images: FloatArray,
    lead: int,
    halo: int,
    schedule: Schedule,
    surfaces: FloatArray,
    shares: FloatArray,
    plan: Plan,
    out: FloatArray,
    corner: tuple[int, int, int] = (0, 0, 0),
) -> None:
    """Calibrate the images from `lead` on; the others are context. All arrays are contiguous float32.

    `surfaces` and `shares` of the correction are (surface, y, x). The result goes into `out` from `corner`, and
    `out` must hold the images already, because dry rows are skipped.
    """
    scales = np.array([plan.gain, plan.strength], np.float32)
    arrays = schedule.surfaces, schedule.weights, schedule.increments, surfaces, shares
    _correct(images, lead, halo, *arrays, scales, out, corner)


@kernel
def _correct(
    images: FloatArray,
    lead: int,
    halo: int,
    chosen: IntArray,
    weights: FloatArray,
    increments: FloatArray,
    surfaces: FloatArray,
    shares: FloatArray,
    scales: FloatArray,
    out: FloatArray,
    corner: tuple[int, int, int],
) -> None:
    width = images.shape[2]
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    gain, strength = scales[0], scales[1]
    mean, count, factor = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(images.shape[1]):
        for image in range(len(chosen)):
            time, before, own, after = lead + image, chosen[image, 0], chosen[image, 1], chosen[image, 2]
            wet = 0
            for j in range(width):
                wet += images[time, row, j] > 0
            if own < 0 or wet == 0:
                continue
            for j in range(width):
                mean[j], count[j] = zero, zero
            for other in range(max(time - halo, 0), min(time + halo + 1, len(images))):
                for j in range(width):
                    value = images[other, row, j]
                    mean[j] += value if value >= 0 else zero
                    count[j] += one if value >= 0 else zero
            early, middle, late = weights[image, 0], weights[image, 1], weights[image, 2]
            for j in range(width):
                here = surfaces[own, row, j]
                blend = early * surfaces[before, row, j] + middle * here + late * surfaces[after, row, j]
                factor[j] = max(blend, half * here)  # A parabola between two peaks could dip below zero.
            eps_gauge, eps_radar = increments[image, 0], increments[image, 1]
            line = out[corner[0] + image, corner[1] + row, corner[2] : corner[2] + width]
            for j in range(width):
                value, around, share = images[time, row, j], mean[j] / count[j], strength * shares[own, row, j]
                corrected = value / around * max((around + eps_radar) * factor[j] - eps_gauge, zero)
                line[j] = (one - share) * value + share * gain * corrected if around > 0 and value > 0 else value
