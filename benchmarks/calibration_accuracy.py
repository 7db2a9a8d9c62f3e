"""Hourly totals at gauges withheld from the whole procedure, against wradlib and kriging with external drift."""

import functools
import warnings

import numpy as np
import wradlib.adjust
from scipy.spatial.distance import cdist

import gridrain as gr
from benchmarks.harness import data_dir, publish, verdict
from gridrain.core.grid import pixels_of, positions_km
from tests.radar.networks import openmrg, radolan

MOST_FOLDS = 20
RANGES_KM = (10, 30, 100, 300)
NUGGETS = (0.0, 0.1, 0.3)


class Study:
    """One network, its hourly totals, and folds that are the same for every method."""

    def __init__(self, radar, gauges):
        rows, columns = pixels_of(gauges, radar)
        # Only the gauges' pixels are scored, and dry pixels cost nothing to calibrate.
        scored = np.zeros(radar.rain.shape[1:], np.float32)
        scored[rows, columns] = 1
        self.radar, self.gauges = radar.assign(rain=radar.rain.copy(data=radar.rain.values * scored)), gauges
        self.rows, self.columns = rows, columns
        self.sites = positions_km(gauges, frame=radar)[:, :2]
        self.pixels = positions_km(radar)[self.rows, self.columns, :2]
        self.origin = gauges.time.values[0] if gauges.sizes["time"] == 1 else None
        self.gauge = gr.accumulate(gauges, "1h", origin=self.origin).rain.values
        self.raw = self.hourly_at_gauges(radar)
        self.complete = np.isfinite(self.gauge + self.raw).all(axis=1)
        fold_of = np.random.default_rng(0).permutation(len(self.sites)) % MOST_FOLDS
        self.folds = [fold_of == fold for fold in np.unique(fold_of)]

    def hourly_at_gauges(self, grid):
        points = grid.rain.values[:, self.rows, self.columns]
        series = gr.as_rain(
            grid.rain.isel(y=0, x=0, drop=True).expand_dims(station=points.shape[1], axis=1).copy(data=points)
        )
        return gr.accumulate(series, "1h", origin=self.origin).rain.values

    def score(self, predict):
        """RMSE and total over the gauges' total of `predict(kept)`, which gives (hour, station)."""
        estimate = np.empty_like(self.gauge)
        for fold in self.folds:
            estimate[:, fold] = predict(~fold)[:, fold]
        estimate, gauge = estimate[self.complete], self.gauge[self.complete]
        return np.sqrt(np.mean((estimate - gauge) ** 2)), estimate.sum() / gauge.sum()

    def by_gridrain(self, kept, **options):
        return self.hourly_at_gauges(gr.radar.calibrate(self.radar, self.gauges.isel(station=kept), **options))

    def by_wradlib(self, kept, adjuster, **options):
        adjust = adjuster(self.sites[kept], self.pixels, nnear_raws=1, mingages=3, **options)
        return self._hour_by_hour(lambda gauge, raw: adjust(gauge[kept], raw))

    def by_kriging(self, kept, length, nugget):
        covariance = (1 - nugget) * np.exp(-cdist(self.sites[kept], self.sites) / length)
        inverse = np.linalg.inv(covariance[:, kept] + nugget * np.eye(kept.sum()))

        def krige(gauge, raw):
            drift = np.column_stack([np.ones_like(raw), raw])
            weighted = drift[kept].T @ inverse
            trend = drift @ np.linalg.lstsq(weighted @ drift[kept], weighted @ gauge[kept], rcond=1e-9)[0]
            return np.maximum(trend + (gauge - trend)[kept] @ inverse @ covariance, 0)

        return self._hour_by_hour(krige)

    def _hour_by_hour(self, adjust):
        estimate = np.full_like(self.gauge, np.nan)
        for hour in np.flatnonzero(self.complete):
            estimate[hour] = adjust(self.gauge[hour], self.raw[hour].astype(float))
        return np.where(np.isnan(estimate), self.raw, estimate)  # where a method gives up


def compare(study):
    adjusters = {"AdjustAdd": {}, "AdjustMixed": {}, "AdjustMultiply": {"minval": 0.1}}
    ours = {
        "gridrain, mean-field bias": {"method": "mean_field"},
        'gridrain, `preset="fd2105"`': {"preset": "fd2105"},
        "**gridrain, defaults**": {},
    }
    results = {"Raw radar": study.score(lambda _: study.raw)}
    for name, options in adjusters.items():
        predict = functools.partial(study.by_wradlib, adjuster=getattr(wradlib.adjust, name), **options)
        results[f"wradlib `{name}`"] = study.score(predict)
    results["Kriging with external drift"] = min(
        study.score(functools.partial(study.by_kriging, length=length, nugget=nugget))
        for length in RANGES_KM
        for nugget in NUGGETS
    )
    return results | {
        name: study.score(functools.partial(study.by_gridrain, **options)) for name, options in ours.items()
    }


def verdicts(results):
    rmse, total = results["**gridrain, defaults**"]
    return {
        "At or below wradlib's best": rmse <= min(score[0] for name, score in results.items() if "wradlib" in name),
        "Total within 3%": abs(total - 1) <= 0.03,
        "A fifth below raw radar": rmse <= 0.8 * results["Raw radar"][0],
        "Below kriging": rmse < results["Kriging with external drift"][0],
    }


def main():
    warnings.simplefilter("ignore")
    studies = [Study(*network(data_dir())) for network in (openmrg, radolan)]
    results = [compare(study) for study in studies]
    rows = [[name, *("{:.3f} ({:.3f})".format(*each[name]) for each in results)] for name in results[0]]
    rows += [
        [f"Target: {name.lower()}", *(verdict(verdicts(each)[name]) for each in results)]
        for name in verdicts(results[0])
    ]
    method = (
        "RMSE in mm of hourly totals at withheld gauges, with the total over the gauges' total in brackets. Each fold "
        f"of gauges (one gauge in OpenMRG, one in {MOST_FOLDS} in RADOLAN) is deleted before any method is called, so "
        "it takes no part in tuning or screening, and all its readings are scored. Only hours with all images count. "
        f"Kriging is given the best of {len(RANGES_KM) * len(NUGGETS)} exponential variograms, picked on these same "
        "scores. The design of gridrain's search was guided by both networks."
    )
    sizes = [f"{len(study.sites):,} gauges, {study.complete.sum()} h" for study in studies]
    header = ["Method", f"OpenMRG ({sizes[0]})", f"RADOLAN RY ({sizes[1]})"]
    publish("accuracy", "Calibration at withheld gauges", method, header, rows)


if __name__ == "__main__":
    main()
