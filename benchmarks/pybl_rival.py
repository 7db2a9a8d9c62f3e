"""The pyBL side of `bartlett_lewis_speed`, run by a Python that has pyBL: JSON in, JSON out."""

import json
import sys
import time
from contextlib import suppress

import numpy as np
import pandas as pd
from pybl.models import BLRPRx, BLRPRx_params, BLRPRxConfig, StatMetrics

METRICS = {
    "mean": StatMetrics.MEAN,
    "cv": StatMetrics.CVAR,
    "autocorrelation": StatMetrics.AR1,
    "skewness": StatMetrics.SKEWNESS,
}


def in_order(parameters):
    """pyBL's order; its sixth parameter has no effect on exponential intensities."""
    return [*(parameters[name] for name in ("lambda", "phi", "kappa", "alpha", "nu")), 1.0, parameters["iota"]]


def fit(month):
    observed, weights = (pd.DataFrame(0.0, sorted(set(month["hours"])), list(METRICS.values())) for _ in range(2))
    for kind, hours, value, weight in zip(
        *(month[key] for key in ("kinds", "hours", "observed", "weights")), strict=True
    ):
        observed.loc[hours, METRICS[kind]], weights.loc[hours, METRICS[kind]] = value, weight
    # This also compiles pyBL's moment functions before the clock starts.
    ours = BLRPRxConfig(observed, weights).get_evaluation_func()(np.array(in_order(month["parameters"])))
    for seed in range(10):
        start = time.process_time()
        with suppress(ZeroDivisionError):  # Its search can step on a pole; that attempt is not counted.
            report = BLRPRx().fit(observed, weights, rng=np.random.default_rng(seed))
            return {"seconds": time.process_time() - start, "objective": float(report["fun"]), "ours": float(ours)}
    sys.exit("pyBL's fit failed from ten seeds.")


def simulate(parameters, hours):
    model, times = BLRPRx(BLRPRx_params(*in_order(parameters)), np.random.default_rng(0)), []
    for length in (1000.0, hours):
        start = time.process_time()
        totals = model.sample(length).rescale(5 / 60)
        run_lengths = time.process_time() - start
        totals.unpack()
        times.append((run_lengths, time.process_time() - start))
    return times[-1]


if __name__ == "__main__":
    job = json.load(sys.stdin)
    fits = [fit(month) for month in job["months"]]
    print(json.dumps({"fits": fits, "simulations": [simulate(*model) for model in job["models"]]}))
