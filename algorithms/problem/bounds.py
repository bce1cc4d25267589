"""Reading bounds, starting points and masks as users give them."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from algorithms.arrays import Floats

LARGEST_BOUND = 1e300
"""Leaves room for velocities of several box widths without overflow."""
_MOST_SHOWN = 6

Mask = NDArray[np.bool_]

_EXPECTED = "expected a (lower, upper) pair of finite numbers for each variable"
_ADVICE_ON_VECTORS = ". For all lower and then all upper bounds, pass SciPy's Bounds(lower, upper)"


def read_bounds(bounds: Any, dimension: int | None = None, *, may_be_open: bool = False) -> tuple[Floats, Floats]:
    """Return the lower and the upper bounds, from SciPy's `Bounds` or a pair per variable.

    Given the dimension, one pair serves for all variables. With `may_be_open`, a bound may be None or infinite.
    """
    if bounds is None and may_be_open:
        bounds = (None, None)
    if bounds is None:
        raise ValueError(f"bounds are required: {_EXPECTED}, or a starting point `x0`")
    pairs = as_pairs(bounds)
    if dimension is not None and pairs.shape in ((2,), (1, 2)):
        pairs = np.tile(pairs, (dimension, 1))
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(
            f"the bounds have shape {pairs.shape}: {_EXPECTED}, such as [(-5, 5)] * 30{_other_meaning(pairs)}"
        )
    if dimension is not None and len(pairs) != dimension:
        raise ValueError(f"there are {len(pairs)} pairs of bounds for {dimension} variables: {_EXPECTED}")

    is_open = pairs == (-np.inf, np.inf)
    is_finite = np.abs(pairs) <= LARGEST_BOUND
    _refuse(pairs, ~(is_finite | is_open).all(axis=1), f"expected finite numbers within ±{LARGEST_BOUND:g}")
    if not may_be_open:
        _refuse(pairs, is_open.any(axis=1), "expected finite numbers; open bounds need a starting point `x0`")
    may_be_vectors = len(pairs) == 2 and (pairs[0] < pairs[1]).all()
    advice = "they are reversed; expected lower <= upper" + (_ADVICE_ON_VECTORS if may_be_vectors else "")
    _refuse(pairs, pairs[:, 0] > pairs[:, 1], advice)
    return pairs[:, 0].copy(), pairs[:, 1].copy()


def as_pairs(bounds: Any) -> Floats:
    """Return the bounds as an array of any shape, with infinities in place of None."""
    try:
        if hasattr(bounds, "lb"):
            bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
        listed = bounds if isinstance(bounds, np.ndarray) else list(bounds)
        try:
            pairs = np.array(listed, dtype=float)
        except ValueError:
            listed = [[_unwrapped(end) for end in pair] for pair in listed]
            pairs = np.array(listed, dtype=float)
        if pairs.shape[1:] == (2, 1):
            listed, pairs = np.array(listed, dtype=object)[..., 0], pairs[..., 0]
        if pairs.shape[-1:] == (2,) and np.isnan(pairs).any():  # NumPy reads None as NaN.
            is_none = np.equal(np.array(listed, dtype=object), np.array(None))
            pairs = np.where(is_none, (-np.inf, np.inf), pairs)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"cannot read the bounds: {_EXPECTED}{_ADVICE_ON_VECTORS}") from None
    return pairs


def _unwrapped(end: Any) -> Any:
    """Return the number in an array of one, which SciPy takes in its place."""
    return np.asarray(end).item() if np.ndim(end) else end


def _other_meaning(numbers: Floats) -> str:
    """Return advice on what else may have been meant by bounds that are no pairs."""
    if numbers.ndim == 1 and len(numbers):
        point = f"[{', '.join(f'{each:g}' for each in numbers)}]" if len(numbers) <= _MOST_SHOWN else "..."
        return f". If this is the starting point, pass it by name: x0={point}"
    return _ADVICE_ON_VECTORS if numbers.ndim == 2 and len(numbers) == 2 else ""


def _refuse(pairs: Floats, is_wrong: Mask, advice: str) -> None:
    if is_wrong.any():
        at = int(is_wrong.argmax())
        raise ValueError(f"the bounds of variable {at} are ({pairs[at, 0]:g}, {pairs[at, 1]:g}): {advice}")


def read_starts(x0: Any, lower: Floats, upper: Floats, *, clip: bool) -> Floats:
    """Return the starting points as rows, inside the bounds.

    With `clip`, as in SciPy's own methods, a point outside is moved in. Otherwise it may be outside only by what
    rounding to its type explains.
    """
    starts = as_numbers("x0", x0)
    if starts.size == 1:
        starts = np.full(len(lower), starts.item())
    is_rows = starts.ndim == 2 and starts.shape[1] == len(lower) and len(starts) > 0
    if starts.size != len(lower) and not is_rows:
        raise ValueError(f"x0 has shape {starts.shape}; expected a point of {len(lower)} variables, or such rows")
    starts = starts.reshape(-1, len(lower))
    inside = starts.clip(lower, upper)
    is_wrong = ~(np.abs(inside) <= LARGEST_BOUND)
    if not clip and not is_wrong.any():
        dtype = np.asarray(x0).dtype
        rounding = float(np.finfo(np.float16 if dtype == np.float16 else np.float32).eps)
        is_wrong = np.abs(starts - inside) > rounding * np.abs(inside)
    if is_wrong.any():
        row, at = np.argwhere(is_wrong)[0]
        place = f"x0[{row}, {at}]" if len(starts) > 1 else f"x0[{at}]"
        raise ValueError(f"{place} is {starts[row, at]:g}; expected it inside ({lower[at]:g}, {upper[at]:g})")
    return inside


def read_scales(x_scale: Any, dimension: int) -> Floats:
    """Return a positive scale for each variable."""
    scales = as_numbers("x_scale", x_scale)
    if scales.shape not in ((), (dimension,)):
        raise ValueError(f"x_scale has shape {scales.shape}; expected one number, or one for each of {dimension}")
    is_usable = (scales >= 1 / LARGEST_BOUND) & (scales <= LARGEST_BOUND)
    if not is_usable.all():
        raise ValueError(f"x_scale: expected positive finite numbers, got {scales[~is_usable].flat[0]:g}")
    return np.broadcast_to(scales, dimension).copy()


def read_mask(name: str, mask: Any, dimension: int) -> Mask:
    """Return a boolean for each variable, from booleans, from 0 and 1, or from a single one for all."""
    if mask is None or (isinstance(mask, Real | np.bool_) and mask in (0, 1)):
        return np.full(dimension, bool(mask))
    expected = f"expected True or False, or one of them for each of the {dimension} variables (or 1 and 0)"
    entries = np.array(mask, dtype=object)
    if entries.ndim != 1 or not all(isinstance(entry, Real | np.bool_) for entry in entries):
        raise ValueError(f"{name}: {expected}; got {repr(mask)[:60]}")
    is_binary = all(entry in (0, 1) for entry in entries)
    if len(entries) != dimension or not is_binary:
        found = f"{len(entries)} entries" if is_binary else repr(mask)[:60]
        raise ValueError(f"{name}: {expected}; got {found}. For indices, pass np.isin(range({dimension}), indices)")
    return entries.astype(bool)


def as_numbers(name: str, given: Any) -> Floats:
    """Return a new array of floats, or raise a ValueError that begins with `name`."""
    try:
        return np.array(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name}: expected numbers, got {repr(given)[:60]}") from None
