"""One pass over a record, in the order stored, to sums of powers and lagged products by season and block of time."""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from gridrain.core.arrays import FloatArray, IntArray
from gridrain.core.compile import kernel
from gridrain.core.durations import DAY
from gridrain.core.times import interval_starts, step_seconds, years_and_months

SUMS = ("count", "depth", "square", "cube", "dry", "pairs", "product", "pair_depth", "dry_pairs", "dry_firsts")
_RUNNING, _VALID, _PREVIOUS = range(len(SUMS), len(SUMS) + 3)
FEWEST_YEARS = 5
_BLOCKS_OF_SHORT_RECORD = 16


class Rule(NamedTuple):
    """For each duration its steps and how many of them a total needs; mm per unit; the greatest dry depth."""

    steps: tuple[int, ...]
    needed: tuple[int, ...]
    factor: float
    wet: float


class Run(NamedTuple):
    """Consecutive steps of one season and block. `phase` is the number of steps since midnight at `start`."""

    start: int
    stop: int
    phase: int


class Blocks(NamedTuple):
    """The runs of each season and block, and the years of the blocks, or None if the record is too short for years."""

    runs: dict[tuple[int, int], list[Run]]
    shape: tuple[int, int]
    years: IntArray | None


def cut_into_blocks(rain: xr.Dataset, seasons: dict[str, tuple[int, ...]], longest: int) -> Blocks:
    """Years; or, in a record of under five, whole days that hold at least two totals of `longest` seconds."""
    starts, step = interval_starts(rain), step_seconds(rain)
    days, first_steps = np.unique(starts // DAY, return_index=True)
    year, month = years_and_months(rain.isel(time=first_steps))
    season, block = np.full(len(days), -1), np.zeros(len(days), int)
    for index, months in enumerate(seasons.values()):
        inside = np.isin(month, months)
        season[inside] = index
        block[inside] = year[inside] - (month[inside] < months[0])  # A winter belongs to the year in which it opens.
    chosen, years = season >= 0, None
    if len(starts) * step >= (FEWEST_YEARS - 0.5) * 365 * DAY and chosen.any():
        years, block[chosen] = np.unique(block[chosen], return_inverse=True)
    else:
        unit = -(-longest // max(DAY, step))
        for index in range(len(seasons)):
            count = int(np.sum(season == index))
            block[season == index] = np.arange(count) // (unit * max(2, count // (unit * _BLOCKS_OF_SHORT_RECORD)))

    opens = np.flatnonzero(np.append(True, (np.diff(season) != 0) | (np.diff(block) != 0)))
    edges = np.append(first_steps[opens], len(starts)).tolist()
    runs: dict[tuple[int, int], list[Run]] = {}
    for day, start, stop in zip(opens, edges[:-1], edges[1:], strict=True):
        if chosen[day]:
            phase = (int(starts[start]) % DAY + (step - 1) // 2) // step if step < DAY else 0
            runs.setdefault((int(season[day]), int(block[day])), []).append(Run(start, stop, phase))
    return Blocks(runs, (len(seasons), int(block.max()) + 1), years)


def sums_of(values: Any, blocks: Blocks, rule: Rule) -> Any:
    """From values on (time, *space) to `SUMS` on (season, block, duration, sum, *space); lazily for Dask data."""
    if isinstance(values, da.Array):
        return _lazy_sums(values, blocks, rule)
    sums = np.zeros((*blocks.shape, len(rule.steps), len(SUMS), *values.shape[1:]))
    for place, runs in blocks.runs.items():
        sums[place] = sums_of_runs([(run, [values[run.start : run.stop]]) for run in runs], rule, values.shape[1:])[0]
    return sums


def sums_of_runs(runs: Iterable[tuple[Run, Iterable[FloatArray]]], rule: Rule, space: tuple[int, ...]) -> FloatArray:
    """`SUMS` on (1, duration, sum, *space) of one season and block, whose runs each come in blocks of time."""
    state = None
    for run, parts in runs:
        done = 0
        for part in parts:
            state = _advance(state, part, Run(0, len(part), run.phase + done), not done, rule)
            done += len(part)
    return np.asarray(_finish(state, len(rule.steps), space)[0])


def _lazy_sums(values: Any, blocks: Blocks, rule: Rule) -> da.Array:
    """Each block is a chain of tasks along its own chunks, so a total may straddle chunks and none is recut."""
    token, edges = tokenize(values, blocks, rule), np.cumsum((0, *values.chunks[0]))
    name, tasks = f"bartlett-lewis-sums-{token}", dict[Any, Any]()
    for place, tile in product(np.ndindex(blocks.shape), np.ndindex(values.numblocks[1:])):
        state = None
        for run in blocks.runs.get(place, []):
            for chunk in range(int(np.searchsorted(edges, run.start, "right")) - 1, np.searchsorted(edges, run.stop)):
                opening = int(edges[chunk])
                start, stop = max(run.start, opening), min(run.stop, int(edges[chunk + 1]))
                part = Run(start - opening, stop - opening, run.phase + start - run.start)
                link: Any = (f"bartlett-lewis-add-{token}", start, *tile)
                source = TaskRef((values.name, chunk, *tile))
                tasks[link] = Task(link, _advance, state, source, part, start == run.start, rule)
                state = TaskRef(link)
        key = (name, *place, 0, 0, *tile)
        space = tuple(sizes[index] for sizes, index in zip(values.chunks[1:], tile, strict=True))
        tasks[key] = Task(key, _finish, state, len(rule.steps), space)
    chunks = (*((1,) * size for size in blocks.shape), (len(rule.steps),), (len(SUMS),), *values.chunks[1:])
    return da.Array(HighLevelGraph.from_collections(name, tasks, [values]), name, chunks, dtype=float)


def _advance(state: FloatArray | None, values: FloatArray, run: Run, after_gap: bool, rule: Rule) -> FloatArray:
    columns = np.ascontiguousarray(values[run.start : run.stop]).reshape(run.stop - run.start, -1)
    state = np.zeros((len(rule.steps), _PREVIOUS + 1, columns.shape[1])) if state is None else state.copy()
    if after_gap:
        state[:, _RUNNING:_PREVIOUS], state[:, _PREVIOUS] = 0, np.nan
    # Rounding in float32 must not lift a depth over a threshold that it equals.
    wet = rule.wet * (1 + 1e-6)
    for own, steps, needed in zip(state, rule.steps, rule.needed, strict=True):
        _add_steps(columns, run.phase % steps, steps, needed, rule.factor, wet, own)
    return state


def _finish(state: FloatArray | None, durations: int, space: tuple[int, ...]) -> FloatArray:
    shape = (1, 1, durations, len(SUMS), *space)
    return np.zeros(shape) if state is None else state[:, : len(SUMS)].reshape(shape)


@kernel
def _add_steps(
    values: FloatArray, phase: int, steps: int, needed: int, factor: float, wet: float, state: FloatArray
) -> None:
    for time in range(len(values)):
        for site in range(values.shape[1]):
            value = values[time, site]
            state[_RUNNING, site] += value if value == value else 0.0
            state[_VALID, site] += 1.0 if value == value else 0.0
        phase += 1
        if phase < steps:
            continue
        phase = 0
        for site in range(values.shape[1]):
            valid, previous, depth = state[_VALID, site], state[_PREVIOUS, site], np.nan
            if valid >= needed:
                depth = state[_RUNNING, site] * factor * (steps / valid)
                state[0, site] += 1
                state[1, site] += depth
                state[2, site] += depth * depth
                state[3, site] += depth * depth * depth
                state[4, site] += depth <= wet
                if previous == previous:
                    state[5, site] += 1
                    state[6, site] += depth * previous
                    state[7, site] += depth + previous
                    state[8, site] += depth <= wet and previous <= wet
                    state[9, site] += previous <= wet
            state[_RUNNING, site], state[_VALID, site], state[_PREVIOUS, site] = 0.0, 0.0, depth
