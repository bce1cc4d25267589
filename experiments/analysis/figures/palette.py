"""A colour, a marker and a dash for each algorithm, chosen so that colour-blind readers can tell them apart too."""

import colorsys
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from algorithms.arrays import Floats

_MAIN_COLOURS = ["#E69F00", "#009E73", "#D55E00", "#0072B2", "#CC79A7", "#56B4E9", "#000000", "#882255"]
"""Okabe and Ito's palette, with Paul Tol's wine in place of its yellow, which is faint on white."""
_FURTHER_COLOURS = [
    *("#332288", "#999933", "#888888", "#CC3311", "#117733", "#AA4499", "#44AA99"),
    *("#663333", "#6699CC", "#997700", "#EE3377", "#225555", "#994455", "#555555"),
]
"""From Paul Tol's palettes. With this many algorithms, it is the markers that tell some of them apart."""
_COLOURS = _MAIN_COLOURS + _FURTHER_COLOURS
MAIN_STYLES = len(_MAIN_COLOURS)
_MARKERS = [*"os^vDPX<>ph*d12+x34|_", "8"]
_DASHES = (":", "-.", "--", "-")
_FIXED = ["ccpso", "ccpso-rg", "ccpso-aw", "ccpso-rg-aw", "decc-g", "cpso-h", "pso"]
"""The algorithms of Li and Yao (2009). Each always has the style at its position."""
_FIRST_CHOICES = [3, 2, 1, 6, 0, 4, 5, 7]
"""The order in which other algorithms take the main styles: blue, vermilion, green and so on."""
_EASILY_TOLD_APART = 0.12
"""A distance in the Oklab colour space, in which black and white are 1 apart."""
_GOLDEN_RATIO = 0.618034
"""Steps of this size around the colour wheel stay far apart."""

_VISIONS = np.array(
    [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    ]
)
"""Normal vision, protanopia and deuteranopia, as maps of linear RGB (Machado, Oliveira and Fernandes, 2009)."""
_CONES_FROM_RGB = np.array([[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]])
_OKLAB_FROM_CONES = np.array([[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]])
"""The two steps of Ottosson's Oklab (2020), with a cube root between them."""
_DISPLAY_GAMMA = 2.2


def styles_for(algorithms: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return a style for each algorithm. The same list always gets the same styles."""
    names = list(dict.fromkeys(algorithms))
    numbers = {name: _FIXED.index(name) for name in names if name in _FIXED}
    for name in names:
        if name not in numbers:
            numbers[name] = _unused_style(set(numbers.values()))
    return {name: _style(numbers[name]) for name in names}


def colour_distance(first: str, second: str) -> float:
    """Return how different two colours look to the reader, colour-blind or not, to whom they look most alike."""
    return float(np.linalg.norm(_as_seen(first) - _as_seen(second), axis=1).min())


@cache
def _as_seen(colour: str) -> Floats:
    """Return the colour's Oklab coordinates under each of `_VISIONS`."""
    linear = (_VISIONS @ np.array(to_rgb(colour)) ** _DISPLAY_GAMMA).clip(0, 1)
    seen: Floats = np.cbrt(linear @ _CONES_FROM_RGB.T) @ _OKLAB_FROM_CONES.T
    return seen


def _unused_style(taken: set[int]) -> int:
    """Return the number of the first free colour that is far from all those taken, or else of the farthest."""

    def distance(number: int) -> float:
        return min([_EASILY_TOLD_APART, *(colour_distance(_COLOURS[number], _COLOURS[other]) for other in taken)])

    free = [number for number in _FIRST_CHOICES if number not in taken]
    free = free or [number for number in range(len(_COLOURS)) if number not in taken]
    return max(free, key=distance, default=len(taken))


def _style(number: int) -> dict[str, Any]:
    dash = _DASHES[number % len(_DASHES)]
    if number < len(_COLOURS):
        return {"color": _COLOURS[number], "marker": _MARKERS[number], "linestyle": dash}
    colour = to_hex(colorsys.hsv_to_rgb(number * _GOLDEN_RATIO % 1, 0.8, 0.45 + 0.15 * (number % 3)))
    return {"color": colour, "marker": f"${number - len(_COLOURS) + 1}$", "linestyle": dash}
