"""The models behind the small cases of `cases.py`. Each is a function of one point."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares
from scipy.stats import gamma

from algorithms.arrays import Floats

Model = Callable[[Floats], Floats]

_GAMMA_SAMPLE = np.random.default_rng(0).gamma(3.0, 2.0, 200)
_GAMMA_BEST = gamma.nnlf(gamma.fit(_GAMMA_SAMPLE, floc=0), _GAMMA_SAMPLE)
_WAVELENGTHS = np.linspace(400, 800, 41)
_LAYER_INDICES, _GLASS_INDEX = (2.35, 1.38), 1.52
_SLOTS, _SHIFT_LENGTH = 48, 16
_DEMAND = 40 + 25 * np.sin(np.arange(_SLOTS) * 2 * np.pi / _SLOTS) + np.random.default_rng(0).uniform(-3, 3, _SLOTS)
_COVER = (np.arange(_SLOTS)[:, None] - np.arange(_SLOTS)) % _SLOTS < _SHIFT_LENGTH
_OVERTIME_WAGE = 2.0
_THERMAL_TIMES = np.linspace(0, 3600, 46)
_HEATER_WATTS, _HEATER_SECONDS = 50.0, 1500.0


def gamma_likelihood(x: Floats) -> float:
    """Return the negative log-likelihood of a shape and a scale on 200 draws, above its minimum."""
    return float(gamma.nnlf((x[0], 0, x[1]), _GAMMA_SAMPLE) - _GAMMA_BEST)


def rastrigin(x: Floats) -> float:
    """Return Rastrigin's function, shifted."""
    z = x - np.linspace(-3.9, 3.3, len(x))
    return float((z**2 + 20 * np.sin(np.pi * z) ** 2).sum())


def reflectance(thicknesses: Floats) -> float:
    """Return the percentage of visible light that glass reflects under layers of two materials in turn, in nm."""
    admittance = np.full(len(_WAVELENGTHS), _GLASS_INDEX, dtype=complex)
    for layer, thickness in enumerate(thicknesses):
        index = _LAYER_INDICES[layer % 2]
        tangent = np.tan(2 * np.pi * index * thickness / _WAVELENGTHS)
        admittance = index * (admittance + 1j * index * tangent) / (index + 1j * admittance * tangent)
    return float(100 * np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2))


def staffing(x: Floats) -> float:
    """Return the squared misses of a day's demand, plus wages, from each half hour's new shifts and then overtime."""
    shifts, overtime = x[:_SLOTS], x[_SLOTS:]
    return float(np.square(_COVER @ shifts + overtime - _DEMAND).sum() + _OVERTIME_WAGE * overtime.sum())


def peak(positions: Floats) -> Model:
    """Return the model of a Gaussian peak at these positions, by its height, width and centre."""
    return lambda p: p[0] * np.exp(-(((positions - p[2]) / p[1]) ** 2) / 2)


def temperatures(p: Floats) -> Floats:
    """Return the temperatures of four bodies in a row, the first heated for a while, by an adaptive ODE solver.

    `p` is their heat capacities, and then the conductance from each to the next, or from the last to the room.
    """

    def warming(above_room: Floats, time: float) -> Floats:
        flows = p[4:] * -np.diff(above_room, append=0.0)
        return -np.diff(flows, prepend=_HEATER_WATTS * (time < _HEATER_SECONDS)) / p[:4]

    return np.asarray(odeint(warming, np.zeros(4), _THERMAL_TIMES, rtol=1e-8)[1:].ravel())


def misfit(model: Model, truth: Floats, deviation: float, scale: Floats) -> tuple[Model, float]:
    """Return the residuals of a model on noisy data from the true parameters, and their least sum of squares.

    That sum is found from the true parameters, in units of their `scale`.
    """
    exact = model(truth)
    data = exact + deviation * np.random.default_rng(0).standard_normal(len(exact))

    def residuals(p: Floats) -> Floats:
        return (model(p) - data) / deviation

    best = least_squares(lambda u: residuals(truth + (u - 1) * scale), np.ones(len(truth)), "3-point", diff_step=1e-3)
    return residuals, float(2 * best.cost)
