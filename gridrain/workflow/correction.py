"""The second pass over the raw images: clean and calibrate them, one shard of the result in each task."""

import itertools
import operator
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from gridrain.core.arrays import AnyArray, BoolArray
from gridrain.core.contract import RainLike, check_rain
from gridrain.core.errors import GridrainWarning
from gridrain.core.grid import placed_like
from gridrain.core.provenance import settings_of, stamp
from gridrain.io.store import load
from gridrain.io.store.layout import steps_per_shard
from gridrain.io.store.location import Location, PathLike
from gridrain.io.store.metadata import placeholder
from gridrain.io.store.scheduling import unique_name
from gridrain.io.store.writing import ByPeriod, write
from gridrain.radar.stages import (
    Options,
    Pairs,
    Plan,
    anomalies_from_totals,
    clean_block,
    described,
    fit_surfaces,
    locate_gauges,
    tune,
)
from gridrain.workflow.pieces import Stream
from gridrain.workflow.survey import Survey

_PLAN = "plan.json"


def correct(
    radar: RainLike,
    gauges: RainLike | None,
    output: PathLike,
    *,
    clean: bool = True,
    anomalies: xr.Dataset | None = None,
    limits: Mapping[str, float] | None = None,
    despeckle: bool = True,
    overwrite: bool = False,
    identity: object = None,
    **calibration: Any,
) -> None:
    """Clean and calibrate an archive of any length into a store, in two passes that can be resumed.

    The result is that of `radar.calibrate(radar.clean(radar), gauges)`.

    Args:
        radar: Rain on a grid.
        gauges: Rain at gauges, or None to clean only.
        output: A path or URL for the store.
        clean: Whether to clean.
        anomalies: A result of `radar.find_anomalies`, to use instead of finding them.
        limits: Options of `radar.find_anomalies`.
        despeckle: Whether cleaning makes isolated wet pixels dry.
        overwrite: Replace an existing store, once the new one is whole.
        identity: Anything else that must be unchanged for a stopped run to be resumed.
        **calibration: Options of `radar.calibrate`.

    Raises:
        InputError: As the two steps do.
        OutputExistsError: As `save` does.
    """
    Options(**calibration)
    images = check_rain(radar, on="grid")
    readings = None if gauges is None else check_rain(gauges, on="gauges")
    network = None if readings is None else locate_gauges(images, readings)

    def prepare(scratch: Location) -> ByPeriod:
        survey = Survey(images, network, scratch, despeckle=clean and despeckle)

        def paired(mask: BoolArray | None) -> Pairs | None:
            if network is None or readings is None:
                return None
            return Pairs(network, survey, images, readings, mask=mask, interval=calibration.get("interval"))

        paired(None)  # records that share no times are refused before the archive is read
        if network is not None or anomalies is None:
            survey.carry_out()
        found = anomalies if clean else None
        if clean and found is None:
            found = anomalies_from_totals(*survey.totals(), images, **dict[str, Any](limits or {}))
        pairs = paired(mask_of(found))
        calibrating = None if pairs is None else (pairs, kept_plan(scratch, pairs, calibration))
        return Correction(images, found, clean and despeckle, calibrating).result()

    settings = (clean, anomalies, limits, despeckle, calibration, identity)
    store = Location.of(output)
    write(prepare, store, mode="overwrite" if overwrite else "create", identity=tokenize(images, readings, settings))
    if gauges is not None and (caution := uncalibrated(load(store))):
        warnings.warn(caution, GridrainWarning, stacklevel=2)


def kept_plan(scratch: Location, pairs: Pairs, options: Mapping[str, Any]) -> Plan:
    """The plan, tuned once: on another processor a resumed run might settle a near tie the other way."""
    if not scratch.exists(_PLAN):
        scratch.write(_PLAN, tune(pairs, **options).to_json().encode())
    return Plan.from_json(scratch.read(_PLAN).decode())


def mask_of(anomalies: xr.Dataset | None) -> BoolArray | None:
    """The pixels that cleaning makes missing."""
    return None if anomalies is None else anomalies["anomaly"].values != 0


def uncalibrated(rain: xr.Dataset) -> str | None:
    """A sentence if no image of the result was calibrated."""
    if (rain["status"].values == 0).any():
        return None
    return "No interval has as many usable gauges as --min-gauges asks for; the radar is left as it was."


@dataclass(frozen=True)
class Correction:
    """What is done to the images of `radar` from `first` on. The first of them becomes step `offset` of the store."""

    radar: xr.Dataset
    anomalies: xr.Dataset | None
    despeckle: bool
    calibration: tuple[Pairs, Plan] | None
    first: int = 0
    offset: int = 0

    def result(self) -> ByPeriod:
        """The corrected rain, for `write`."""
        radar = self.radar.isel(time=slice(self.first, None))
        variables = {"rain": placeholder(radar["rain"].variable)}
        if self.calibration is not None:
            for name, like in fit_surfaces(*self.calibration, self.first, self.first + 1).variables().items():
                variables[name] = placeholder(like, (radar.sizes["time"],))
        described_by = dict(variables)
        if self.anomalies is not None:
            variables["anomaly"] = self.anomalies["anomaly"].variable.compute()
        template = placed_like(xr.Dataset(variables, radar.coords), radar)
        if self.calibration is not None:
            template = described(template, "calibrate", *self.calibration)
        else:
            limits = {} if self.anomalies is None else settings_of(self.anomalies)
            template = stamp(template, "clean", radar, despeckle=self.despeckle, **limits)
        return ByPeriod(template, lambda steps: template.drop_dims("time").assign(self._lazy(steps, described_by)))

    def _lazy(self, steps: slice, variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
        images = self.radar["rain"]
        length = steps_per_shard(images.dtype.itemsize * images.sizes["y"] * images.sizes["x"])
        inner = range(steps.start + length - (steps.start + self.offset) % length, steps.stop, length)
        borders = [self.first + border for border in (steps.start, *inner, steps.stop)]
        calibration, halo, mask = self.calibration, 0, mask_of(self.anomalies)
        if calibration is not None:
            pairs, plan = calibration
            calibration, halo = (pairs.cut(plan, borders[0], borders[-1]), plan), plan.halo(pairs)

        name = unique_name("correct")
        graph: dict[Any, Task] = {}
        for index, (start, stop) in enumerate(itertools.pairwise(borders)):
            lead = min(halo, start)
            stream = Stream.of(images.isel(time=slice(start - lead, stop + halo)))
            part = calibration and (calibration[0].cut(calibration[1], start, stop), calibration[1])
            graph[name, index] = Task((name, index), _Shard(stream, mask, self.despeckle, part, lead, start, stop))
        lazy = {}
        for key, like in variables.items():
            keys: list[Any] = [(f"{key}-{name}", index, *[0] * (like.ndim - 1)) for index in range(len(graph))]
            picks = {own: Task(own, operator.getitem, TaskRef((name, own[1])), key) for own in keys}
            chunks = (tuple(np.diff(borders).tolist()), *((size,) for size in like.shape[1:]))
            array = da.Array(graph | picks, f"{key}-{name}", chunks, meta=np.empty((0,) * like.ndim, like.dtype))
            lazy[key] = xr.Variable(like.dims, array, like.attrs)
        return lazy


@dataclass(frozen=True)
class _Shard:
    """The task for the images from `start` to `stop`. Its stream has `lead` images before them, and some after."""

    stream: Stream
    mask: BoolArray | None
    despeckle: bool
    calibration: tuple[Pairs, Plan] | None
    lead: int
    start: int
    stop: int

    def __call__(self) -> dict[str, AnyArray]:
        images = np.empty(self.stream.values.shape, np.float32)
        for steps, block in self.stream:
            images[steps] = clean_block(block, self.mask, self.despeckle)
        before, own, after = np.split(images, [self.lead, self.lead + self.stop - self.start])
        if self.calibration is None:
            return {"rain": own}
        surfaces = fit_surfaces(*self.calibration, self.start, self.stop)
        surfaces.apply(own, before, after, overwrite=True)
        return {"rain": own} | {name: variable.values for name, variable in surfaces.variables().items()}
