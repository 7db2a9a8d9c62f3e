"""The reference parameter sets and their values."""

from pathlib import Path

import numpy as np

from gridrain.generators import bartlett_lewis_model

COLUMNS = ("mean", "variance", "autocovariance", "third_central", "proportion_dry")
BLRPM = {"lambda": 0.02, "beta": 0.7, "gamma": 0.1, "eta": 2.0, "mu_x": 1.0}
RBL2 = {"lambda": 0.022, "alpha": 3.0, "nu": 0.6, "kappa": 0.7, "phi": 0.04, "iota": 0.2}


def _read():
    sets = {}
    for block in Path(__file__).with_name("reference_values.txt").read_text().strip().split("\n\n")[1:]:
        head, *rows = block.splitlines()
        variant, name, intensity, *pairs = head.split()
        parameters = {key: float(value) for key, value in (pair.split("=") for pair in pairs)}
        options = {"intensity": intensity, "eta_min": parameters.pop("eta_min", 0.0)}
        sets[f"{variant} {name}"] = (variant, parameters, options, np.loadtxt(rows))
    return sets


SETS = _read()


def model_named(name, **changes):
    variant, parameters, options, _ = SETS[name]
    return bartlett_lewis_model(variant, parameters, **(options | changes))
