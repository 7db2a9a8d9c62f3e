"""The share of the correction that a place receives, which falls to nothing far from the reporting gauges."""

import numpy as np

from gridrain.core.arrays import BoolArray, FloatArray
from gridrain.core.compile import kernel
from gridrain.radar.treecode import LEAF, LEAVES, cell_radius, squared_distance

GONE = 3.0  # in reaches


def fade(distance: FloatArray, reach: float) -> FloatArray:
    """1 up to `reach` km from the nearest gauge, then a smooth step down to 0 at three times that."""
    left = np.clip((GONE - distance / reach) / (GONE - 1), 0, 1)
    return np.asarray(left * left * (3 - 2 * left))


@kernel
def fade_tile(
    row_nodes: FloatArray,
    column_nodes: FloatArray,
    sites: FloatArray,
    reporting: BoolArray,
    reach: float,
    needed: BoolArray,
    out: FloatArray,
) -> None:
    """Write `fade` into out (surface, TILE, TILE) at the needed leaves; `reporting` is (surface, site)."""
    close = np.empty(len(sites), np.int64)
    from_centre = np.empty(len(sites))
    nearest = np.empty((LEAF, LEAF))
    for leaf in range(LEAVES * LEAVES):
        leaf_row, leaf_column = divmod(leaf, LEAVES)
        if not needed[leaf_row, leaf_column]:
            continue
        rows, columns = row_nodes[LEAVES + leaf_row], column_nodes[LEAVES + leaf_column]
        radius, count = cell_radius(rows, columns), 0
        for site in range(len(sites)):
            squared = squared_distance(rows, columns, LEAF, LEAF, sites[site])
            if squared < (GONE * reach + radius) ** 2:
                close[count], from_centre[count] = site, np.sqrt(squared)
                count += 1
        for surface in range(len(reporting)):
            least = np.inf
            for index in range(count):
                if reporting[surface, close[index]]:
                    least = min(least, from_centre[index])
            patch = out[surface, leaf_row * LEAF : (leaf_row + 1) * LEAF, leaf_column * LEAF : (leaf_column + 1) * LEAF]
            if least + radius <= reach or least == np.inf:
                patch.fill(least < np.inf)
                continue
            nearest.fill(np.inf)
            for index in range(count):
                if reporting[surface, close[index]] and from_centre[index] <= least + 2 * radius:
                    site_here = sites[close[index]]
                    for i in range(LEAF):
                        for j in range(LEAF):
                            nearest[i, j] = min(nearest[i, j], squared_distance(rows, columns, i, j, site_here))
            for i in range(LEAF):
                for j in range(LEAF):
                    left = min(max((GONE - np.sqrt(nearest[i, j]) / reach) / (GONE - 1), 0.0), 1.0)
                    patch[i, j] = left * left * (3 - 2 * left)
