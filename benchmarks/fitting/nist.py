"""The 27 nonlinear regression problems of NIST's Statistical Reference Datasets.

Their files, such as Misra1a.dat, are not ours to ship. Name their folder in CCPSO_NIST_DATA.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, sin

from algorithms.arrays import Floats

_HEADER_LINES = 60


def _rise(b: Floats, x: Floats) -> Any:
    return b[0] * (1 - exp(-b[1] * x))


def _chwirut(b: Floats, x: Floats) -> Any:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _gauss(b: Floats, x: Floats) -> Any:
    return b[0] * exp(-b[1] * x) + b[2] * exp(-(((x - b[3]) / b[4]) ** 2)) + b[5] * exp(-(((x - b[6]) / b[7]) ** 2))


def _lanczos(b: Floats, x: Floats) -> Any:
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


def _rational(b: Floats, x: Floats) -> Any:
    terms = (len(b) + 1) // 2
    return np.polyval(b[:terms][::-1], x) / (1 + x * np.polyval(b[terms:][::-1], x))


def _enso(b: Floats, x: Floats) -> Any:
    waves = ((12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8]))
    return b[0] + sum(c * cos(2 * pi * x / period) + s * sin(2 * pi * x / period) for period, c, s in waves)


MODELS: dict[str, Callable[..., Any]] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _rise,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _rise,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x1, x2: b[0] - b[1] * x1 * exp(-b[2] * x2),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _rational,
}


class Regression(NamedTuple):
    """A problem's residuals, its two starts as rows, and its certified parameters, deviations and sum of squares."""

    residuals: Callable[[Floats], Floats]
    starts: Floats
    certified: Floats
    deviations: Floats
    least_sum: float


def read(name: str) -> Regression:
    """Return one of `MODELS`, with the data of its file."""
    folder = os.environ.get("CCPSO_NIST_DATA")
    if not folder:
        raise FileNotFoundError(f"name the folder of NIST's files, such as {name}.dat, in CCPSO_NIST_DATA")
    lines = Path(folder, f"{name}.dat").read_text().splitlines()
    header = lines[:_HEADER_LINES]
    parameters = np.array([line.split("=")[1].split() for line in header if re.match(r"\s*b\d+ =", line)], float)
    (least_sum,) = (float(line.split(":")[1]) for line in header if line.startswith("Residual Sum of Squares"))
    response, *predictors = np.loadtxt(lines[_HEADER_LINES:]).T
    if name == "Nelson":
        response = np.log(response)
    return Regression(
        lambda b: MODELS[name](b, *predictors) - response,
        parameters[:, :2].T,
        parameters[:, 2],
        parameters[:, 3],
        least_sum,
    )
