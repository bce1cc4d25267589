"""Small smooth problems with known minima, from their usual starts, most of which are infeasible.

The numbered ones are from Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes" (1981).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ccpso import Outputs


class Classic(NamedTuple):
    """A function of one point that returns `Outputs`, its start, its bounds and its minimum."""

    function: Callable[[Any], Outputs]
    x0: Sequence[float]
    bounds: Sequence[tuple[float | None, float | None]] | None
    minimum: float


def _hs6(x: Any) -> Outputs:
    return Outputs((1 - x[0]) ** 2, equalities=[10 * (x[1] - x[0] ** 2)])


def _hs7(x: Any) -> Outputs:
    return Outputs(np.log1p(x[0] ** 2) - x[1], equalities=[(1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4])


def _hs15(x: Any) -> Outputs:
    rosenbrock = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    return Outputs(rosenbrock, inequalities=[1 - x[0] * x[1], -x[0] - x[1] ** 2])


def _hs27(x: Any) -> Outputs:
    return Outputs(0.01 * (x[0] - 1) ** 2 + (x[1] - x[0] ** 2) ** 2, equalities=[x[0] + x[2] ** 2 + 1])


def _hs39(x: Any) -> Outputs:
    return Outputs(-x[0], equalities=[x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2])


def _hs61(x: Any) -> Outputs:
    a, b, c = x
    cost = 4 * a**2 + 2 * b**2 + 2 * c**2 - 33 * a + 16 * b - 24 * c
    return Outputs(cost, equalities=[3 * a - 2 * b**2 - 7, 4 * a - c**2 - 11])


def _hs64(x: Any) -> Outputs:
    return Outputs(x @ [5, 20, 10] + (1 / x) @ [50_000, 72_000, 144_000], inequalities=[(1 / x) @ [4, 32, 120] - 1])


def _hs71(x: Any) -> Outputs:
    return Outputs(x[0] * x[3] * x[:3].sum() + x[2], inequalities=[25 - x.prod()], equalities=[x @ x - 40])


def _hs74(x: Any) -> Outputs:
    a, b, c, d = x
    balances = 1000 * (np.sin(np.array([-c, c, d]) - 0.25) + np.sin(np.array([-d, c - d, d - c]) - 0.25))
    cost = 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3
    demands = np.array([894.8 - a, 894.8 - b, 1294.8])
    return Outputs(cost, inequalities=[c - d - 0.55, d - c - 0.55], equalities=balances + demands)


def _hs77(x: Any) -> Outputs:
    a, b, c, d, e = x
    cost = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return Outputs(cost, equalities=[a**2 * d + np.sin(d - e) - 2 * 2**0.5, b + c**4 * d**2 - 8 - 2**0.5])


def _hs78(x: Any) -> Outputs:
    return Outputs(x.prod(), equalities=[x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1])


def _hs100(x: Any) -> Outputs:
    a, b, c, d, e, f, g = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2 + g**4
    limits = [
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]
    return Outputs(cost - 4 * f * g - 10 * f - 8 * g, inequalities=limits)


def _hs106(x: Any) -> Outputs:
    a, b, c, d, e, f, g, h = x
    linear = [0.0025 * (d + f) - 1, 0.0025 * (e + g - d) - 1, 0.01 * (h - e) - 1]
    exchangers = [
        833.33252 * d + 100 * a - 83333.333 - a * f,
        1250 * (e - d) + b * (d - g),
        1_250_000 - 2500 * e + c * (e - h),
    ]
    return Outputs(a + b + c, inequalities=linear + exchangers)


def _hs111(x: Any) -> Outputs:
    energies = np.array([-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179])
    atoms = np.array([[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]])
    moles = np.exp(x)
    return Outputs(moles @ (energies + x - np.log(moles.sum())), equalities=atoms @ moles - [2, 1, 1])


def _spring(x: Any) -> Outputs:
    wire, coil, turns = x
    deflection = 1 - coil**3 * turns / (71785 * wire**4)
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2) - 1
    surge = 1 - 140.45 * wire / (coil**2 * turns)
    return Outputs((turns + 2) * coil * wire**2, inequalities=[deflection, shear, surge, (wire + coil) / 1.5 - 1])


_EXCHANGER_BOUNDS = [(100, 10_000), *[(1000, 10_000)] * 2, *[(10, 1000)] * 5]
CLASSICS = {
    "HS6": Classic(_hs6, [-1.2, 1], None, 0.0),
    "HS7": Classic(_hs7, [2, 2], None, -(3**0.5)),
    "HS15": Classic(_hs15, [-2, 1], [(None, 0.5), (None, None)], 306.5),
    "HS27": Classic(_hs27, [2, 2, 2], None, 0.04),
    "HS39": Classic(_hs39, [2, 2, 2, 2], None, -1.0),
    "HS61": Classic(_hs61, [0, 0, 0], None, -143.6461422),
    "HS64": Classic(_hs64, [1, 1, 1], [(1e-5, None)] * 3, 6299.842428),
    "HS71": Classic(_hs71, [1, 5, 5, 1], [(1, 5)] * 4, 17.0140173),
    "HS74": Classic(_hs74, [0, 0, 0, 0], [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2, 5126.4981),
    "HS77": Classic(_hs77, [2] * 5, None, 0.24150513),
    "HS78": Classic(_hs78, [-2, 1.5, 2, -1, -1], None, -2.91970041),
    "HS100": Classic(_hs100, [1, 2, 0, 4, 0, 1, 1], None, 680.6300573),
    "HS106": Classic(_hs106, [5000, 5000, 5000, 200, 350, 150, 225, 425], _EXCHANGER_BOUNDS, 7049.248021),
    "HS111": Classic(_hs111, [-2.3] * 10, [(-100, 100)] * 10, -47.76109086),
    "spring": Classic(_spring, [0.5, 1, 5], [(0.05, 2), (0.25, 1.3), (2, 15)], 0.012665233),
}
