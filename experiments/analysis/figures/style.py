"""What all figures share: the algorithms' styles and display names, titles, and notes below a panel."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from algorithms.arrays import Floats
from experiments.analysis.figures.palette import MAIN_STYLES, styles_for
from experiments.analysis.figures.picture import warn_of_missing_glyphs
from experiments.analysis.naming import renamed
from experiments.analysis.statistics.cells import table_dimension
from experiments.analysis.statistics.ordering import any_maximised
from experiments.analysis.statistics.settings import all_names
from experiments.errors import InputError
from experiments.grid import ALGORITHM_ORDER
from experiments.text import mathematics
from experiments.text.display_names import Rename, display_names
from experiments.text.wording import listing, listing_of_some

Styles = Mapping[str, dict[str, Any]]

_MARKERS_PER_CURVE = 4
_TITLE_CHARACTERS = 32
_TITLE_CHARACTERS_IN_LARGE_TYPE = 27
_NOTE_CHARACTERS = 46
_MOST_COUNTS_NOTED = 12
HUGE = 1e300
"""Values beyond it are counted, not drawn."""


def prepared(
    rows: pd.DataFrame, columns: Iterable[str], algorithms: Sequence[str], rename: Rename
) -> tuple[pd.DataFrame, Styles]:
    """Return the rows under their display names, and a style for each algorithm's display name.

    In an experiment of few algorithms, each keeps its style in a plot of any of its runs.

    Args:
        columns: those that the plot needs, besides `algorithm` and `dimension`.
        algorithms: labels that come first in the legend, and have a style also if the rows lack them.
    """
    if not isinstance(rows, pd.DataFrame):
        raise InputError(f"expected a DataFrame, such as that of load_results(folder), got {type(rows).__name__}")
    missing = [name for name in ("algorithm", "dimension", *columns) if name not in rows]
    if missing:
        raise InputError(f"this plot needs {listing(missing)}, which the DataFrame lacks")
    if not len(rows):
        raise InputError("there is nothing to draw")
    order = list(dict.fromkeys([*algorithms, *rows["algorithm"].unique()]))
    with_absent = dict.fromkeys([*(algorithms or rows.attrs.get(ALGORITHM_ORDER, ())), *order])
    styles = styles_for(with_absent if len(with_absent) <= MAIN_STYLES else order)
    kinds = [kind for kind in ("algorithm", "function") if kind in rows]
    rename = all_names(rows, rename)
    shown = renamed(rows.astype(dict.fromkeys(kinds, str)), rename)
    labels = (label for kind in kinds for label in shown[kind].unique())
    warn_of_missing_glyphs(mathematics.written(label, lambda tex: "") for label in labels)
    return shown, {name: styles[label] for label, name in display_names(order, rename).items()}


def curve_style(styles: Styles, name: str, xs: Floats) -> dict[str, Any]:
    """Return the style for a line of many points: a few markers, spread evenly over `xs` and offset from others'."""
    offset = (1 + list(styles).index(name)) / len(styles)
    shares = (np.arange(_MARKERS_PER_CURVE) + offset) / _MARKERS_PER_CURVE
    marked = np.searchsorted(xs, xs[0] + shares * (xs[-1] - xs[0])).clip(max=len(xs) - 1)
    return {"linewidth": 1.3, "markersize": 4.5, "markevery": marked.tolist(), **styles[name]}


def set_title(axes: Axes, label: str) -> None:
    """Give a panel its title. A long one gets smaller type, and a sweep's label breaks between its parameters."""
    title, length = label, len(mathematics.plain(label))
    if length > _TITLE_CHARACTERS:
        title = "\n".join(mathematics.wrapped(label.replace("[", " [").replace(",", ", "), _TITLE_CHARACTERS))
    axes.set_title(as_literal(title), fontsize=10 if length <= _TITLE_CHARACTERS_IN_LARGE_TYPE else 8)


def function_title(runs: pd.DataFrame) -> str:
    """Return the title for a panel of one function's runs."""
    function = str(runs["function"].iloc[0])
    return f"{function} (maximised)" if any_maximised(runs) else function


def note_feasible(axes: Axes, counts: Mapping[Any, tuple[int, int]]) -> None:
    """Write below a panel how many runs are feasible, given that count and the number of runs for each name."""
    if not counts:
        return
    lacking = [f"{name} {feasible}/{runs}" for name, (feasible, runs) in counts.items() if feasible < runs]
    text = "all runs feasible"
    if lacking:
        others = "; others all" if len(lacking) < len(counts) else ""
        unbroken = [each.replace(" ", "\N{NO-BREAK SPACE}") for each in lacking]
        text = f"feasible: {listing_of_some(unbroken, _MOST_COUNTS_NOTED)}{others}"
    add_note(axes, text)


def note_unfinished(axes: Axes, cells: pd.DataFrame, by: str = "algorithm") -> None:
    """Write below a panel which of its cells lack runs, given its rows of `counted_cells` and what names them."""
    sums = cells.groupby(by, sort=False, observed=True)[["runs", "planned"]].sum()
    lacking = [
        f"{name}\N{NO-BREAK SPACE}{runs}/{planned}" for name, runs, planned in sums.itertuples() if runs < planned
    ]
    if lacking:
        add_note(axes, f"unfinished: {listing_of_some(lacking)}")


def add_note(axes: Axes, text: str) -> None:
    """Write a few words below a panel, after any that are there."""
    note = as_literal("\n".join(mathematics.wrapped(text, _NOTE_CHARACTERS, break_on_hyphens=False)))
    axes.set_xlabel(f"{axes.get_xlabel()}\n{note}".strip(), fontsize=7)


def as_literal(label: str) -> str:
    """Return the label escaped, so that Matplotlib reads only a display name's formulas as mathematics."""
    return mathematics.written(label, mathematics.in_dollars, lambda text: text.replace("$", r"\$"))


def note_luck(axes: Axes, runs: pd.DataFrame) -> None:
    """Write below a panel that is drawn from traces if they are noisy, since a trace keeps the luckiest draw."""
    if "noise" in runs and (runs["noise"] > 0).any():
        add_note(axes, f"luckiest draws, under noise of {runs['noise'][runs['noise'] > 0].median():.2g}")


def one_dimension(rows: pd.DataFrame, dimension: int | None) -> pd.DataFrame:
    """Return the rows of this dimension, which may be None if there is only one."""
    tables = table_dimension(rows) if "function" in rows else rows["dimension"]
    present = tables.unique().tolist()
    if dimension is None and len(present) == 1:
        return rows
    if dimension not in present:
        raise InputError(f"a figure shows one dimension; pass dimension= one of {present}")
    return rows[tables == dimension]


def with_feasible_count(name: str, feasible: int, runs: int) -> str:
    """Return the name, followed by the count of feasible runs if there are runs on constrained problems."""
    return f"{name}, {feasible}/{runs} feasible" if runs else name
