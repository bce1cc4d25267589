"""sin²(πz), on which the rippled functions rest, in the way that suits this CPU.

NumPy vectorises the float64 tangent only with AVX-512, and the sine never. Elsewhere a polynomial is several times
quicker. The choice goes by CPU and array size, never by timing, so a machine always gives the same bits.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
from numpy.lib.introspect import opt_func_info

from algorithms.arrays import Floats

TANGENT, POLYNOMIAL, SINE = "tangent", "polynomial", "sine"
_TAN_KERNEL = opt_func_info("^tan$", "float64").get("tan", {}).get("dd", {}).get("current", "")
_TAN_IS_VECTORISED = bool(re.search("AVX512|X86_V4", _TAN_KERNEL))
ARITHMETIC_OF_FORMAT_1 = TANGENT if _TAN_IS_VECTORISED else SINE
arithmetic = TANGENT if _TAN_IS_VECTORISED else POLYNOMIAL

_SMALL = 700
"""Below this many numbers, the polynomial's twenty calls to NumPy cost more than they save."""


@contextmanager
def using(name: str) -> Iterator[None]:
    """Compute as a stored run did."""
    global arithmetic
    before, arithmetic = arithmetic, name
    try:
        yield
    finally:
        arithmetic = before


def _sine_coefficients(count: int) -> list[Fraction]:
    """P with sin(πr) = r P(r²) for |r| <= 1/2, lowest power first: Taylor's series after Chebyshev's economisation."""
    pi = Fraction(math.pi) + Fraction(math.sin(math.pi))  # That sine is the part of π which the float lacks.
    series = [(-1) ** k * pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(count + 4)]
    for degree in range(len(series) - 1, count - 1, -1):
        # T_2n(2r) as a polynomial in r²: it stays within ±1, so subtracting a multiple of it changes little.
        chebyshev = [
            (-1) ** (degree - k) * Fraction(degree, degree + k) * math.comb(degree + k, 2 * k) * 16**k
            for k in range(degree + 1)
        ]
        multiple = series.pop() / chebyshev.pop()
        series = [term - multiple * other for term, other in zip(series, chebyshev, strict=True)]
    return series


*_LOWER, _LEADING = _sine_coefficients(8)
_MONIC = [np.array(float(each / _LEADING)) for each in reversed(_LOWER)]
_SCALE = float(_LEADING**2)


def uses_polynomial(z: Floats) -> bool:
    return arithmetic == POLYNOMIAL and z.size >= _SMALL


def _scaled_sine(z: Floats) -> Floats:
    """±sin(πz) / the leading coefficient. Taking off the nearest integer is exact, however large z is."""
    r = np.rint(z)
    np.subtract(z, r, out=r)
    s = np.square(r)
    p: Floats = s + _MONIC[0]
    for coefficient in _MONIC[1:]:
        p *= s
        p += coefficient
    p *= r
    return p


def sin2_pi(z: Floats, factor: float = 1.0) -> Floats:
    """factor sin²(πz), in a new array. It keeps its relative accuracy next to zero."""
    if uses_polynomial(z):
        ripple = _scaled_sine(z)
        np.square(ripple, out=ripple)
        ripple *= _SCALE * factor
        return ripple
    ripple = z * np.pi
    if arithmetic == TANGENT:
        np.tan(ripple, out=ripple)
        ripple *= ripple
        ripple /= ripple + 1.0
    else:
        np.square(np.sin(ripple, out=ripple), out=ripple)
    return ripple if factor == 1 else ripple * factor


def row_sums_of_sin2_pi(z: Floats) -> Floats:
    """Only where `uses_polynomial`."""
    return row_sums_of_squares(_scaled_sine(z)) * _SCALE


def row_sums_of_squares(z: Floats) -> Floats:
    sums: Floats = np.vecdot(z, z) if z.flags.c_contiguous else np.square(z) @ np.ones(z.shape[1])
    return sums
