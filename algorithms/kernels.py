"""Computing sin²(πz), the costly term of Rastrigin's and similar functions, in the quickest way for this CPU.

NumPy vectorises the float64 tangent only with AVX-512, and the sine never. Elsewhere a polynomial is several times
quicker. The choice goes by CPU and array size, never by timing, so a machine always gives the same bits.

An "arithmetic" is one of the three ways: by the tangent, by the polynomial, or by the sine. They differ in rounding, so
each stored run records its own.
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
arithmetic = TANGENT if _TAN_IS_VECTORISED else POLYNOMIAL
"""The arithmetic in use."""

_POLYNOMIAL_TERMS = 8
"""Enough for float64."""
_EXTRA_TAYLOR_TERMS = 4
"""How many more terms of Taylor's series are folded into those."""
MIN_POLYNOMIAL_SIZE = 700
"""Below this many numbers, the polynomial's twenty calls to NumPy cost more than they save."""


@contextmanager
def using(name: str) -> Iterator[None]:
    """Use the named arithmetic inside the `with` block, in order to repeat a stored run exactly."""
    global arithmetic
    before = arithmetic
    arithmetic = name
    try:
        yield
    finally:
        arithmetic = before


def _sine_coefficients(count: int) -> list[Fraction]:
    """Return the coefficients of P, lowest power first, such that sin(πr) ≈ r P(r²) for |r| <= 1/2.

    P is Taylor's series, shortened to `count` terms by Chebyshev economisation.
    """
    pi = Fraction(math.pi) + Fraction(math.sin(math.pi))  # That sine is the rounding error of math.pi.
    series = [(-1) ** k * pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(count + _EXTRA_TAYLOR_TERMS)]
    for degree in range(len(series) - 1, count - 1, -1):
        # T_2n(2r) as a polynomial in r²: it stays within ±1, so subtracting a multiple of it changes little.
        chebyshev = [
            (-1) ** (degree - k) * Fraction(degree, degree + k) * math.comb(degree + k, 2 * k) * 16**k
            for k in range(degree + 1)
        ]
        multiple = series.pop() / chebyshev.pop()
        series = [term - multiple * other for term, other in zip(series, chebyshev, strict=True)]
    return series


# Dividing by the leading coefficient saves Horner's scheme a multiplication. `_SCALE` restores it after squaring.
*_LOWER, _LEADING = _sine_coefficients(_POLYNOMIAL_TERMS)
_MONIC = [np.array(float(each / _LEADING)) for each in reversed(_LOWER)]
_SCALE = float(_LEADING**2)


def uses_polynomial(z: Floats) -> bool:
    """Return whether the sines of this array are computed by the polynomial."""
    return arithmetic == POLYNOMIAL and z.size >= MIN_POLYNOMIAL_SIZE


def _scaled_sine(z: Floats) -> Floats:
    """Return ±sin(πz) over the leading coefficient. Subtracting the nearest integer is exact, however large z is."""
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
    """Return factor * sin²(πz) in a new array. It keeps its relative accuracy next to zero."""
    if uses_polynomial(z):
        result = _scaled_sine(z)
        np.square(result, out=result)
        result *= _SCALE * factor
        return result
    result = z * np.pi
    if arithmetic == TANGENT:  # sin² = tan² / (tan² + 1)
        np.tan(result, out=result)
        result *= result
        result /= result + 1.0
    else:
        np.square(np.sin(result, out=result), out=result)
    return result if factor == 1 else result * factor


def row_sums_of_sin2_pi(z: Floats) -> Floats:
    """Return each row's sum of sin²(πz), by the polynomial. Call it only where `uses_polynomial(z)`."""
    return row_sums_of_squares(_scaled_sine(z)) * _SCALE


def row_sums_of_squares(z: Floats) -> Floats:
    """Return each row's sum of squares, in the quickest way for the array's layout in memory."""
    sums: Floats = np.vecdot(z, z) if z.flags.c_contiguous else np.square(z) @ np.ones(z.shape[1])
    return sums
