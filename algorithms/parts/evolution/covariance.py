"""The covariance models of an evolution strategy: a full matrix, a diagonal one, and a few learned directions.

Symbols and equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (2016). Numbers inside a
formula are its source's. `CovarianceModel` in strategy.py describes the interface.
"""

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.arrays import Floats
from algorithms.parts.evolution.strategy import Recombination, default_population_size

_HALF_EFFECT_DIMENSION = 10
"""A `learning_rate_factor` has half its effect at this dimension, and less below it, where the rates are high."""
_FACTORISATION_LAG = 0.3
"""The matrix is factorised again once the learning rates, summed over the generations since, reach this over n."""
_REGULARISATION = 1e-14
"""The fraction by which the diagonal is raised if the matrix is no longer positive definite."""
_MAX_DIAGONAL_RATE = 0.9
"""The cap on the learning rate of a diagonal matrix, which keeps the variances positive."""


class _CovarianceWithPath:
    """What the full and the diagonal model share: the evolution path p_c, and the constants of step-size control."""

    def __init__(self, recombination: Recombination, c_c: float) -> None:
        n, mu_eff = recombination.n, recombination.mu_eff
        self._recombination = recombination
        self._c_c = c_c
        self._p_c = np.zeros(n)
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 5)  # (55)
        self.d_sigma = 1 + self.c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)  # (55)

    def _update_path(self, y: Floats, h_sigma: bool) -> None:
        recombination, c_c = self._recombination, self._c_c
        self._p_c *= 1 - c_c
        if h_sigma:
            y_w = recombination.weights @ y[: recombination.mu]
            self._p_c += math.sqrt(c_c * (2 - c_c) * recombination.mu_eff) * y_w  # (45)


class FullCovariance(_CovarianceWithPath):
    """The full matrix of CMA-ES.

    If `active`, it also shrinks along the worst steps. `learning_rate_factor` multiplies c1 and c_mu. Samples come from
    the Cholesky factor, as in Krause, Arbonès and Igel (2016), which takes a tenth of the work of eigenvectors.
    """

    shape_attributes: tuple[str, ...] = ("_matrix", "_cholesky")

    def __init__(self, recombination: Recombination, *, active: bool = True, learning_rate_factor: float = 1.0) -> None:
        n, mu_eff = recombination.n, recombination.mu_eff
        super().__init__(recombination, c_c=(4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n))  # (56)
        alpha_cov = 2 * (1 + (learning_rate_factor - 1) * n / (n + _HALF_EFFECT_DIMENSION))
        c1 = alpha_cov / ((n + 1.3) ** 2 + mu_eff)  # (57)
        # (58), with 1.75 in place of its 2, so that c_mu stays positive with a single parent.
        c_mu = min(1 - c1, alpha_cov * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))

        negative = recombination.raw_weights[recombination.mu :]
        negative_total = 0.0
        if active:
            alpha_mu = 1 + c1 / c_mu  # (50)
            alpha_mu_eff = 1 + 2 * negative.sum() ** 2 / (negative @ negative) / (mu_eff + 2)  # (51)
            alpha_pos_def = (1 - c1 - c_mu) / (n * c_mu)  # (52)
            negative_total = min(alpha_mu, alpha_mu_eff, alpha_pos_def)
        weights = np.concatenate((recombination.weights, negative_total * negative / -negative.sum()))  # (53)

        self._c1 = c1
        self._rank_mu_weights = c_mu * weights
        self._decay = 1 - c1 - self._rank_mu_weights.sum()
        self._matrix: Floats = np.eye(n)
        self._cholesky: NDArray[np.floating] = np.eye(n)
        self._updates_since_factorisation = 0
        self._factorisation_interval = max(1, int(_FACTORISATION_LAG / (n * (c1 + c_mu))))

    def transform(self, z: Floats) -> Floats:
        """Multiply each row by the Cholesky factor."""
        return z @ self._cholesky.T

    def update(self, z: Floats, y: Floats, h_sigma: bool) -> None:
        """Apply the rank-mu and the rank-one update, as one product in which p_c is the last row."""
        self._update_path(y, h_sigma)
        mu = self._recombination.mu
        rows = np.concatenate((y, self._p_c[None]))
        weights = np.append(self._rank_mu_weights, self._c1)
        weights[mu:-1] *= self._recombination.n / np.vecdot(z[mu:], z[mu:])  # (46)
        if h_sigma:
            self._matrix *= self._decay
        else:  # Make up for the variance that the halted path loses.
            self._matrix *= self._decay + self._c1 * self._c_c * (2 - self._c_c)
        self._matrix += (rows.T * weights) @ rows  # (47)

        self._updates_since_factorisation += 1
        if self._updates_since_factorisation >= self._factorisation_interval:
            self._factorise()

    def _factorise(self) -> None:
        self._updates_since_factorisation = 0
        try:
            self._cholesky = np.linalg.cholesky(self._matrix)
        except np.linalg.LinAlgError:  # Rounding error has reached the smallest eigenvalue.
            last_valid = self._cholesky @ self._cholesky.T
            self._matrix = last_valid + np.diag(_REGULARISATION * last_valid.diagonal())


class DiagonalCovariance(_CovarianceWithPath):
    """One variance per variable: sep-CMA-ES of Ros and Hansen (2008)."""

    shape_attributes: tuple[str, ...] = ("_variances",)

    def __init__(self, recombination: Recombination) -> None:
        n, mu_eff = recombination.n, recombination.mu_eff
        super().__init__(recombination, c_c=4 / (n + 4))
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
        rank_one = 2 / (mu_eff * (n + math.sqrt(2)) ** 2)
        rank_mu = (1 - 1 / mu_eff) * min(1, (2 * mu_eff - 1) / ((n + 2) ** 2 + mu_eff))
        # With n entries to learn instead of n², it can learn (n + 2) / 3 times as fast as a full matrix.
        self._c_cov = min(_MAX_DIAGONAL_RATE, (n + 2) / 3 * (rank_one + rank_mu))
        self._variances = np.ones(n)

    def transform(self, z: Floats) -> Floats:
        """Multiply each column by its standard deviation."""
        return z * np.sqrt(self._variances)

    def update(self, z: Floats, y: Floats, h_sigma: bool) -> None:
        """Apply the diagonals of the rank-one and the rank-mu update."""
        self._update_path(y, h_sigma)
        recombination, c_cov = self._recombination, self._c_cov
        self._variances *= 1 - c_cov
        self._variances += c_cov / recombination.mu_eff * self._p_c**2
        self._variances += c_cov * (1 - 1 / recombination.mu_eff) * (recombination.weights @ y[: recombination.mu] ** 2)


class LimitedMemoryCovariance:
    """LM-MA-ES of Loshchilov, Glasmachers and Beyer (2019).

    It keeps a few evolution paths, each averaging over a longer time than the last, and stretches samples along them.
    """

    shape_attributes: tuple[str, ...] = ("paths", "_updates")
    d_sigma = 1.0

    def __init__(self, recombination: Recombination) -> None:
        population_size = recombination.population_size
        n = max(recombination.n, 2 * population_size)  # Raised where a learning rate would otherwise exceed 1.
        i = np.arange(default_population_size(recombination.n))
        self._recombination = recombination
        self.c_sigma = 2 * population_size / n
        self._c_d = 1 / (1.5**i * n)
        self._c_c = (population_size / (4.0**i * n))[:, None]
        self._normalisation = np.sqrt(recombination.mu_eff * self._c_c * (2 - self._c_c))
        self.paths = np.zeros((len(i), recombination.n))
        """The paper's vectors m_i, one per row."""
        self._updates = 0

    def transform(self, z: Floats) -> Floats:
        """Apply d <- (1 - c_d) d + c_d m (m . d) for each path m in turn, solved as one small triangular system."""
        paths, c_d = self.paths[: self._updates], self._c_d[: self._updates]
        odds = (c_d / (1 - c_d))[:, None]
        coefficients = np.linalg.solve(np.eye(len(paths)) - odds * np.tril(paths @ paths.T, -1), odds * (paths @ z.T))
        y: Floats = (z + coefficients.T @ paths) * (1 - c_d).prod()
        return y

    def update(self, z: Floats, y: Floats, h_sigma: bool) -> None:
        """Move every path towards the weighted mean of the parents' `z`."""
        self.paths *= 1 - self._c_c
        self.paths += self._normalisation * (self._recombination.weights @ z[: self._recombination.mu])
        self._updates += 1
