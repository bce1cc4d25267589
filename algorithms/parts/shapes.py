"""The forms that an evolution strategy's distribution can learn: any, along the axes, or along a few directions."""

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.arrays import Floats
from algorithms.parts.strategy import Selection, default_size


class _Cumulating:
    """Keeps the evolution path, (45) in Hansen's tutorial."""

    def __init__(self, selection: Selection, rate: float) -> None:
        n, mass = selection.n, selection.mass
        self._selection, self._rate, self._path = selection, rate, np.zeros(n)
        self.path_rate = (mass + 2) / (n + mass + 5)  # (55)
        self.damping = 1 + self.path_rate + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1)

    def _cumulate(self, steps: Floats, is_steady: bool) -> None:
        selection, rate = self._selection, self._rate
        self._path *= 1 - rate
        if is_steady:
            self._path += math.sqrt(rate * (2 - rate) * selection.mass) * (
                selection.weights @ steps[: selection.parents]
            )


class Full(_Cumulating):
    """A covariance matrix. If `active`, it also shrinks along the worst steps. `haste` multiplies its learning rates.

    Samples come from its Cholesky factor, as in Krause, Arbonès and Igel (2016): a tenth of the work of eigenvectors.
    """

    def __init__(self, selection: Selection, *, active: bool = True, haste: float = 1.0) -> None:
        n, mass = selection.n, selection.mass
        super().__init__(selection, (4 + mass / n) / (n + 4 + 2 * mass / n))  # (56)
        haste = 1 + (haste - 1) * n / (n + 10)
        self._one = one = 2 * haste / ((n + 1.3) ** 2 + mass)  # (57)
        many = min(1 - one, 2 * haste * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))  # (58)
        worse = selection.preferences[selection.parents :]
        total = min(
            1 + one / many, 1 + 2 * worse.sum() ** 2 / (worse @ worse) / (mass + 2), (1 - one - many) / (n * many)
        )
        self._weights = many * np.concatenate((selection.weights, active * total * worse / -worse.sum()))  # (53)
        self._kept = 1 - one - self._weights.sum()
        self._covariance: Floats = np.eye(n)
        self._factor: NDArray[np.floating] = np.eye(n)
        self._stale, self._interval = 0, max(1, int(0.3 / (n * (one + many))))

    def stretch(self, z: Floats) -> Floats:
        return z @ self._factor.T

    def learn(self, z: Floats, steps: Floats, is_steady: bool) -> None:
        self._cumulate(steps, is_steady)
        weights, parents = np.append(self._weights, self._one), self._selection.parents
        weights[parents:-1] *= self._selection.n / np.vecdot(z[parents:], z[parents:])  # (46)
        rows = np.concatenate((steps, self._path[None]))
        self._covariance *= self._kept + (not is_steady) * self._one * self._rate * (2 - self._rate)
        self._covariance += (rows.T * weights) @ rows  # (47)
        self._stale += 1
        if self._stale >= self._interval:
            self._stale = 0
            try:
                self._factor = np.linalg.cholesky(self._covariance)
            except np.linalg.LinAlgError:  # Rounding has caught up with its narrowest direction.
                last = self._factor @ self._factor.T
                self._covariance = last + np.diag(1e-14 * last.diagonal())


class Diagonal(_Cumulating):
    """sep-CMA-ES of Ros and Hansen (2008)."""

    def __init__(self, selection: Selection) -> None:
        n, mass = selection.n, selection.mass
        super().__init__(selection, 4 / (n + 4))
        self.path_rate = (mass + 2) / (n + mass + 3)
        full = 2 / (mass * (n + math.sqrt(2)) ** 2) + (1 - 1 / mass) * min(1, (2 * mass - 1) / ((n + 2) ** 2 + mass))
        self._learning, self._variances = min(0.9, (n + 2) / 3 * full), np.ones(n)

    def stretch(self, z: Floats) -> Floats:
        return z * np.sqrt(self._variances)

    def learn(self, z: Floats, steps: Floats, is_steady: bool) -> None:
        self._cumulate(steps, is_steady)
        selection, rate = self._selection, self._learning
        self._variances *= 1 - rate
        self._variances += rate / selection.mass * self._path**2
        self._variances += rate * (1 - 1 / selection.mass) * (selection.weights @ steps[: selection.parents] ** 2)


class LimitedMemory:
    """LM-MA-ES of Loshchilov, Glasmachers and Beyer (2019): paths of many lengths, each stretching along itself."""

    damping = 1.0

    def __init__(self, selection: Selection) -> None:
        n, ages = max(selection.n, 2 * selection.size), np.arange(default_size(selection.n))  # No rate may pass 1.
        self._selection, self.path_rate = selection, 2 * selection.size / n
        self._pulls, self._rates = 1 / (1.5**ages * n), (selection.size / (4.0**ages * n))[:, None]
        self._gains = np.sqrt(selection.mass * self._rates * (2 - self._rates))
        self._paths, self._used = np.zeros((len(ages), selection.n)), 0

    def stretch(self, z: Floats) -> Floats:
        """d <- (1 - c) d + c m (m . d) for each path m in turn, as one small triangular system."""
        paths, pulls = self._paths[: self._used], self._pulls[: self._used]
        odds = (pulls / (1 - pulls))[:, None]
        amounts = np.linalg.solve(np.eye(len(paths)) - odds * np.tril(paths @ paths.T, -1), odds * (paths @ z.T))
        steps: Floats = (z + amounts.T @ paths) * (1 - pulls).prod()
        return steps

    def learn(self, z: Floats, steps: Floats, is_steady: bool) -> None:
        self._paths *= 1 - self._rates
        self._paths += self._gains * (self._selection.weights @ z[: self._selection.parents])
        self._used += 1
