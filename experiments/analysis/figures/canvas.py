"""Where a plot goes: into a new figure with a grid of panels, or into the user's own axes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from experiments.analysis.figures.picture import Figure
from experiments.analysis.figures.style import Styles, as_literal, with_feasible_count
from experiments.errors import InputError
from experiments.text.mathematics import plain
from experiments.text.wording import counted

AxesLike: TypeAlias = "Axes | Sequence[Axes] | np.ndarray[Any, Any] | None"
"""The user's axes, one for each panel."""
Size: TypeAlias = tuple[float, float] | None
"""A figure's width and height in inches."""
AnyFigure: TypeAlias = matplotlib.figure.Figure

_PANEL_WIDTH = 3.0
"""In inches, as are the following five."""
_PANEL_HEIGHT = 2.3
_LEAST_WIDTH = 6.0
_CHARACTER_WIDTH = 0.075
_LEGEND_SAMPLE_WIDTH = 0.75
_LEGEND_ROW_HEIGHT = 0.22
_COLUMNS_BY_PANEL_COUNT = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3, 9: 3, 15: 3}
_MOST_COLUMNS = 4
_LABEL_POINTS = 10
_NARROW_SCALE = 0.8
"""Labels and the legend shrink by this in a figure that is narrower than `_LEAST_WIDTH`."""


class Canvas:
    """A figure and its panels. Only a figure of our own size is ever enlarged, and only our own gets a layout.

    Args:
        count: the number of panels.
        height: that of a panel, in inches, unless `figsize` is given.
    """

    def __init__(self, count: int, ax: AxesLike = None, figsize: Size = None, height: float = _PANEL_HEIGHT) -> None:
        self.is_borrowed = ax is not None
        self.may_grow = ax is None and figsize is None
        self.figure: AnyFigure
        if ax is None:
            columns = _COLUMNS_BY_PANEL_COUNT.get(count, _MOST_COLUMNS)
            if figsize is not None:
                figsize = _checked_size(figsize)
                columns = _columns_to_fill(count, figsize)
            rows = math.ceil(count / columns)
            size = figsize or (max(_LEAST_WIDTH, _PANEL_WIDTH * columns), height * rows + 1)
            self.figure = Figure(figsize=size, layout="constrained")
            self.axes = [self.figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        else:
            self.axes = _checked_axes(ax, count, figsize)
            root = self.axes[0].get_figure(root=True)
            assert root is not None
            self.figure = root
        self._scale = _NARROW_SCALE if self.is_borrowed or self.figure.get_figwidth() < _LEAST_WIDTH else 1.0
        self.label_size = self._scale * _LABEL_POINTS
        for axes in self.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=8)
            axes.grid(color="#e6e6e6", linewidth=0.6)
            axes.set_axisbelow(True)

    def label(self, x: str = "", y: str = "") -> None:
        """Name the axes that all panels share. A note below a panel stays there."""
        has_notes = any(axes.get_xlabel() for axes in self.axes)
        if not self.is_borrowed and (len(self.axes) > 1 or has_notes):
            if x:
                self.figure.supxlabel(x, fontsize=self.label_size)
            if y:
                self.figure.supylabel(y, fontsize=self.label_size)
            return
        for axes in self.axes:
            if x:
                axes.set_xlabel(f"{x}\n{axes.get_xlabel()}".strip(), fontsize=self.label_size)
            axes.set_ylabel(y, fontsize=self.label_size)

    def widen(self, inches: float) -> None:
        """Make the figure at least this wide, unless the user has chosen its size."""
        if self.may_grow:
            self.figure.set_figwidth(max(self.figure.get_figwidth(), inches))

    def legend(
        self,
        styles: Styles,
        shown: Iterable[str],
        *,
        numbered: bool = False,
        feasible: Mapping[Any, tuple[int, int]] | None = None,
    ) -> None:
        """Put a legend of the algorithms `shown` above the panels, or inside the first of the user's axes.

        Args:
            feasible: the result of `feasible_counts`, to be given after the names.
        """
        wanted = set(shown)
        names = [name for name in styles if name in wanted]
        entries = [with_feasible_count(name, *(feasible or {}).get(name, (0, 0))) for name in names]
        if numbered:
            entries = [f"{number}: {entry}" for number, entry in enumerate(entries, 1)]
        labels = list(map(as_literal, entries))
        handles = [Line2D([], [], linewidth=1.5, markersize=5, **styles[name]) for name in names]
        look: dict[str, Any] = {"fontsize": 0.9 * self.label_size, "handlelength": 3, "columnspacing": 1.2}
        if self.is_borrowed:
            self.axes[0].legend(handles, labels, edgecolor="none", **look)
            return
        text_width = _CHARACTER_WIDTH * max(len(plain(entry)) for entry in entries)
        entry_width = self._scale * (_LEGEND_SAMPLE_WIDTH + text_width)
        rows = math.ceil(len(names) / max(1, int(self.figure.get_figwidth() / entry_width)))
        if self.may_grow:
            self.figure.set_figheight(self.figure.get_figheight() + _LEGEND_ROW_HEIGHT * (rows - 1))
        self.widen(1 + text_width)
        columns = math.ceil(len(names) / rows)
        self.figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, **look)


def _columns_to_fill(count: int, figsize: tuple[float, float]) -> int:
    """Return the number of columns that lets a panel of the usual shape be largest in a figure of this size."""
    width, height = figsize

    def scale(columns: int) -> float:
        return min(width / columns / _PANEL_WIDTH, height / math.ceil(count / columns) / _PANEL_HEIGHT)

    return max(range(1, count + 1), key=scale)


def _checked_size(figsize: Any) -> tuple[float, float]:
    try:
        width, height = map(float, figsize)
    except (TypeError, ValueError):
        width = height = math.nan
    if not (0 < width < math.inf and 0 < height < math.inf):
        raise InputError(f"figsize: expected the width and the height in inches, such as (3.5, 2.5), got {figsize!r}")
    return width, height


def _checked_axes(ax: Any, count: int, figsize: Size) -> list[Axes]:
    if figsize is not None:
        raise InputError("figsize is for a new figure, and ax already has one; pass only one of them")
    given = list(np.asarray(ax, dtype=object).ravel())
    if not all(isinstance(each, Axes) for each in given):
        raise InputError(f"ax: expected Matplotlib axes, such as those from plt.subplots(), got {type(ax).__name__}")
    if len(given) < count:
        raise InputError(
            f"ax: this plot has {counted(count, 'panel')}, and got axes for {len(given)}; "
            "pass one for each, or select fewer functions"
        )
    return given[:count]
