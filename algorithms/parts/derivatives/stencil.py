"""Where the points of a finite difference lie, and the derivatives that follow from them. Each variable has its own."""

import numpy as np

from algorithms.arrays import Floats


def first_offsets(x: Floats, lengths: Floats, upper: Floats) -> Floats:
    """Return offsets of these lengths: forwards, or backwards where a second one would leave the bounds."""
    return np.where(x + 2 * lengths <= upper, lengths, -lengths)


def second_offsets(x: Floats, first: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the offsets that make the differences central, or else twice as long where a bound is in the way."""
    return np.where((lower <= x - first) & (x - first <= upper), -first, 2 * first)


def curvature_factors(first: Floats, second: Floats) -> Floats:
    """Return what turns the first difference quotient minus the second into the second derivative.

    That is the derivative of the parabola through the three points. The slope at `x` is then the first quotient, less
    half of the second derivative times the first offset. The factor is zero where the points are not distinct.
    """
    are_distinct = (first != 0) & (second != 0) & (np.abs(first - second) > np.abs(first) / 4)
    return np.divide(2.0, first - second, out=np.zeros(len(first)), where=are_distinct)
