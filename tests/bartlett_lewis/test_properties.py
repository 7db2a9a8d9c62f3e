import numpy as np
import pytest
from scipy import integrate, linalg, stats

from gridrain import GridrainError
from gridrain.generators import bartlett_lewis_mechanistic, bartlett_lewis_model, bartlett_lewis_properties
from gridrain.generators.bartlett_lewis.dryness import storm_times
from gridrain.generators.bartlett_lewis.moments import by_quadrature, variance_and_third
from gridrain.generators.bartlett_lewis.variants import Variant
from gridrain.numerics.exponential import WORK_SIZE, exp_difference
from tests.bartlett_lewis.reference import BLRPM, COLUMNS, RBL2, SETS, model_named

# I(φ, κ) of FD2105 Table B.1, for κ = 0, 0.01, 0.1, 1, 10 by row and φ = 0.01, 0.1, 1, 10 by column.
TABLE_B1 = [
    [99.0099, 9.0909, 0.5000, 0.0091],
    [99.0148, 9.0952, 0.5017, 0.0092],
    [99.0600, 9.1350, 0.5171, 0.0099],
    [99.6013, 9.6160, 0.7183, 0.0210],
    [385.9201, 288.2351, 220.1547, 56.3963],
]


def test_there_are_440_reference_values():
    assert sum(values.size for *_, values in SETS.values()) == 440


@pytest.mark.parametrize("name", SETS)
def test_reference_values(name):
    found = bartlett_lewis_properties(model_named(name)).squeeze()
    np.testing.assert_allclose(np.column_stack([found[column] for column in COLUMNS]), SETS[name][3], rtol=1e-8)


def test_table_b1():
    kappa, phi = np.array([[0], [0.01], [0.1], [1], [10]]), np.array([0.01, 0.1, 1, 10])
    np.testing.assert_allclose(storm_times(kappa, phi)[1] * np.exp(kappa), TABLE_B1, atol=5e-5, rtol=0)


def test_divided_differences_match_the_matrix_exponential():
    random = np.random.default_rng(0)
    for _ in range(200):
        nodes = random.choice([0, -1e-9, -0.5, -0.999, -1.001, -3, -20, 2], random.integers(2, 7))
        expected = linalg.expm(np.diag(nodes) + np.eye(len(nodes), k=1))[0, -1]
        assert exp_difference(np.resize(nodes, WORK_SIZE), len(nodes)) == pytest.approx(expected, rel=1e-6, abs=1e-14)


@pytest.mark.parametrize("variant", ["lr", "rbl2"])
@pytest.mark.parametrize("eta_min", [0, 0.1])
def test_short_cuts_agree_with_the_pole_free_sums(variant, eta_min):
    random, ranges = (
        np.random.default_rng(1),
        {"alpha": (1.1, 60), "nu": (0.02, 100), "kappa": (0.01, 30), "phi": (1e-3, 5)},
    )
    values = {name: np.exp(random.uniform(*np.log(pair), 60)) for name, pair in ranges.items()}
    values["phi"][:8] = [0.949, 1.051, 1.949, 2.051, 1, 2, 1 + 1e-7, 1.02]
    values |= dict.fromkeys(["lambda", "mu_x", "iota"], np.ones(60))
    model, hours = Variant(variant, "exponential", 1, eta_min), np.array([1 / 12, 1, 48])
    exact = by_quadrature(model.process(values), hours, 3, short_cuts=False)
    np.testing.assert_allclose(variance_and_third(model.process(values), hours, 3), exact, rtol=1e-8)
    np.testing.assert_allclose(variance_and_third(model.process(values, quick=True), hours, 3), exact, rtol=1e-4)


def test_continuous_time_properties_of_blrpm_match_the_printed_formulas():
    rate, beta, gamma, eta, _ = BLRPM.values()
    found = bartlett_lewis_properties(bartlett_lewis_model("blrpm", BLRPM), durations="3h", lags=[0, 4]).squeeze()
    scale, gap = rate * (1 + beta / gamma), gamma**2 - eta**2

    def covariance(lag):
        return scale * ((2 + beta * gamma / gap) * np.exp(-eta * lag) / eta - beta / gap * np.exp(-gamma * lag))

    assert found["intensity_variance"] == pytest.approx(covariance(0))
    assert found["scale_of_fluctuation"] == pytest.approx(2 / eta * (2 + beta / gamma) / (2 + beta / (gamma + eta)))
    reduction = 2 / 3 * integrate.quad(lambda lag: (1 - lag / 3) * covariance(lag), 0, 3)[0] / covariance(0)
    assert found["variance_function"] == pytest.approx(reduction)
    lagged = integrate.quad(lambda u: (3 - abs(u)) * covariance(12 + u), -3, 3, points=[0])[0]
    np.testing.assert_allclose(found["autocovariance"], [found["variance"], lagged], rtol=1e-8)


@pytest.mark.parametrize(
    "name", ["dd1 summer", "ncell summer", "lr winter", "lr summer_eta_min", "qr winter", "rbl2 winter"]
)
def test_variance_function_has_its_limits(name):
    found = bartlett_lewis_properties(model_named(name), durations="1s,50000D").squeeze()
    short, long = found["variance_function"].values
    assert short == pytest.approx(1, abs=2e-3)
    assert long * 50000 * 24 == pytest.approx(float(found["scale_of_fluctuation"]), rel=1e-3)


def test_what_does_not_exist_is_infinite():
    assert np.isinf(bartlett_lewis_properties(model_named("lr edge_alpha2"))["scale_of_fluctuation"])
    assert np.isinf(bartlett_lewis_properties(model_named("rbl2 edge_alpha_below_1"))["mean_wet_spell"]).all()
    assert np.isinf(bartlett_lewis_mechanistic(model_named("lr edge_alpha2"))["epsilon_c"])


@pytest.mark.parametrize("name", [name for name in SETS if name not in ("lr edge_alpha2", "rbl2 edge_alpha_below_1")])
def test_mechanistic_parameters_go_both_ways(name):
    variant, parameters, options, _ = SETS[name]
    mechanistic = bartlett_lewis_mechanistic(model_named(name)).drop_vars("status")
    back = bartlett_lewis_model(variant, {key: value.item() for key, value in mechanistic.items()}, **options)
    for key, value in parameters.items():
        assert back[key if key in back else "shape1"].item() == pytest.approx(value, rel=1e-7)


def test_mechanistic_parameters_mean_what_they_say():
    assert bartlett_lewis_mechanistic(model_named("qr winter"))["sigma_c"] ** 2 == pytest.approx(125.6, abs=0.05)
    bounded = bartlett_lewis_mechanistic(model_named("lr summer_eta_min"))
    expected = stats.gamma(2.5, scale=1 / 0.6).expect(lambda eta: 1 / eta, lb=0.2, conditional=True)
    assert bounded["delta_c"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("variant", "parameters", "options", "message"),
    [
        ("bl", BLRPM, {}, "choose one of"),
        ("rbl2", BLRPM, {}, "alpha is missing.*beta is unknown"),
        ("blrpm", BLRPM | {"eta": -1}, {}, "eta comes to -1"),
        ("blrpm", BLRPM | {"eta": [1, 2]}, {}, "one for each"),
        ("blrpm", BLRPM, {"eta_min": 0.1}, "random eta"),
        ("rbl2", RBL2 | {"shape": 2.5}, {"intensity": "pareto"}, "above 3"),
        ("lr", SETS["lr winter"][1] | {"alpha": 0.9}, {}, "above 1"),
        ("dd1", SETS["dd1 summer"][1], {}, "d = 2c"),
        ("ncell", SETS["ncell winter"][1] | {"psi1": 0.5}, {}, "add up to 1"),
        ("blrpm", {"lambda": 1, "mu_x": 1, "sigma_x": 3, "delta_c": 1, "mu_c": 3, "delta_s": 5}, {}, "sigma_x is 3"),
    ],
)
def test_impossible_models_are_refused(variant, parameters, options, message):
    with pytest.raises(GridrainError, match=message):
        bartlett_lewis_model(variant, parameters, **options)
