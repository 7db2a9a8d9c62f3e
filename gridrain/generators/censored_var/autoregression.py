"""The two forms of the matrix B, and how the likelihood's derivatives in the mean reach their parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import k0, k1

from gridrain.core.arrays import FloatArray

_NEAREST = 1e-12  # r·K₁(r) is 0·∞ at r = 0, and tends to 1


def whittle_matern(distances: FloatArray, phi: float, rho: float) -> FloatArray:
    """B = φ·r·K₁(r), with r = d/ρ."""
    r = np.maximum(distances / rho, _NEAREST)
    return np.asarray(phi * r * k1(r))


def spectral_radius(matrix: FloatArray) -> float:
    """The largest modulus of the eigenvalues; at 1 or more, heavy rain feeds on itself."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


@dataclass
class WhittleMatern:
    """B at the parameters (log φ, log ρ)."""

    distances: FloatArray
    theta: FloatArray

    def __post_init__(self) -> None:
        phi, rho = np.exp(self.theta)
        r = np.maximum(self.distances / rho, _NEAREST)
        self.matrix = whittle_matern(self.distances, phi, rho)
        self._slope = phi * r**2 * k0(r)
        self._bend = r**2 * self.matrix - 2 * self._slope

    def chain(self, previous: FloatArray, mean: FloatArray, scores: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Contract derivatives in the mean with those of the mean.

        Args:
            previous: On (step, site).
            mean: previous·Bᵀ.
            scores: On (5, step, site): the derivative in the mean, and its derivatives in the mean, b0, b1 and α.

        Returns:
            Rows for the gradient and the mixed derivatives with b0, b1 and α, and the Hessian.
        """
        changes = np.stack([mean.ravel(), (previous @ self._slope).ravel()])
        flat = scores.reshape(5, -1)
        rows = flat @ changes.T
        along_phi, along_rho = rows[0]
        bend = np.vdot(scores[0], previous @ self._bend)
        return rows[[0, 2, 3, 4]], (changes * flat[1]) @ changes.T + [[along_phi, along_rho], [along_rho, bend]]


@dataclass
class FreeMatrix:
    """B with its elements, row by row, as the parameters."""

    distances: FloatArray
    theta: FloatArray

    def __post_init__(self) -> None:
        self.matrix = self.theta.reshape(self.distances.shape)

    def chain(self, previous: FloatArray, mean: FloatArray, scores: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As for `WhittleMatern`."""
        sites = len(self.matrix)
        hessian = np.zeros((sites, sites, sites, sites))
        for site in range(sites):
            hessian[site, :, site] = (previous.T * scores[1, :, site]) @ previous
        return (scores.swapaxes(1, 2) @ previous).reshape(5, -1)[[0, 2, 3, 4]], hessian.reshape(sites**2, -1)


FORMS: dict[str, type[WhittleMatern | FreeMatrix]] = {"whittle_matern": WhittleMatern, "free": FreeMatrix}
