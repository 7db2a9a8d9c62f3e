import numpy as np

from gridrain.numerics.optimise import invert_definite, maximise, with_differences


def valleys(peaks):
    """Rosenbrock's function upside down, with its peak at (p, p²)."""
    return with_differences(lambda t, rows: -((peaks[rows] - t[:, 0]) ** 2) - 100 * (t[:, 1] - t[:, 0] ** 2) ** 2)


def test_each_problem_reaches_its_own_peak_whatever_the_batch():
    peaks = np.linspace(-1.5, 1.5, 7)
    found = maximise(valleys(peaks), np.tile([-1.2, 3.0], (7, 1)), tolerance=1e-10, max_iterations=200)
    assert found.converged.all()
    np.testing.assert_allclose(found.theta, np.column_stack([peaks, peaks**2]), atol=1e-3)
    alone = maximise(valleys(peaks[5:6]), [[-1.2, 3.0]], tolerance=1e-10, max_iterations=200)
    np.testing.assert_array_equal(alone.theta[0], found.theta[5])


def test_standard_errors_of_a_gaussian_sample():
    data = np.random.default_rng(0).normal(2, 3, (4, 500))

    def log_likelihood(theta, rows):
        return -500 * theta[:, 1] - np.sum((data[rows] - theta[:, :1]) ** 2, axis=1) / 2 * np.exp(-2 * theta[:, 1])

    found = maximise(with_differences(log_likelihood), np.zeros((4, 2)))
    expected = np.column_stack([data.std(axis=1) / np.sqrt(500), np.full(4, 1000**-0.5)])
    np.testing.assert_allclose(found.standard_errors, expected, rtol=1e-3)


def test_bounds_saddles_and_bad_starts_are_not_reported_as_maxima():
    def surface(theta, rows):
        x, y = theta.T
        return np.choose(rows, [x - y**2, x**2 - y**2, np.log(x - 1), np.log(1 - x) + 5 * x - y**2])

    found = maximise(with_differences(surface), np.zeros((4, 2)), upper=[3, 3])
    assert found.converged.tolist() == [False, False, False, True]
    assert found.at_bound.tolist() == [True, False, False, False]
    np.testing.assert_allclose(found.theta[3], [0.8, 0], atol=1e-3)


def test_inverse_of_definite_matrices():
    roots = np.random.default_rng(1).normal(size=(5, 4, 6))
    matrices = roots @ roots.swapaxes(1, 2)
    matrices[2, 3, 3] = -1
    inverses, definite = invert_definite(matrices)
    assert definite.tolist() == [True, True, False, True, True] and np.isnan(inverses[2]).all()
    np.testing.assert_allclose(inverses[definite], np.linalg.inv(matrices[definite]))
