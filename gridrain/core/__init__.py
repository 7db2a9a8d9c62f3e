"""The data contract and what every method shares: units, time, grids, errors, blocks and random streams."""
