"""The centre-bias check: what an algorithm loses when the optimum is moved away from the origin."""

import math

import numpy as np
import pandas as pd

from experiments.analysis.agreement import SOLVED
from experiments.analysis.statistics import ALPHA, holm, median, ranksum
from experiments.analysis.summary import CELL, NOT_AVAILABLE, cells_of, samples_of
from experiments.functions.classic import NAMES

_SHIFTED = {name.replace("-shifted", ""): name for name in NAMES if "-shifted" in name}


def centre_bias(
    runs: pd.DataFrame, *, tolerance: float | None = None, planned: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A row for each finished cell whose function was also run shifted.

    `centred` and `shifted` are the medians, and `orders_lost` is log10(shifted / centred), with values below the
    tolerance (by default 1e-8) counted as equal. `verdict` says how the shifted runs compare, by the rank-sum test
    with Holm's correction over each dimension.
    """
    cells, samples, floor = cells_of(runs) if planned is None else planned, samples_of(runs), tolerance or SOLVED
    finished = {
        key: samples[key]
        for key, wanted in zip(cells[CELL].itertuples(index=False, name=None), cells["planned"], strict=True)
        if len(samples.get(key, ())) >= wanted
    }
    rows = []
    for (function, dimension, algorithm), centred in finished.items():
        if (shifted := finished.get((_SHIFTED.get(function), dimension, algorithm))) is None:
            continue
        before, after = np.maximum(centred, floor), np.maximum(shifted, floor)
        outcome, lost = ranksum(after, before), math.log10(median(after)) - math.log10(median(before))
        enough = min(len(before), len(after)) > 1
        medians = median(centred), median(shifted)
        rows.append((function, dimension, algorithm, *medians, lost, outcome.p_value, outcome.statistic, enough))
    table = pd.DataFrame(rows, columns=[*CELL, "centred", "shifted", "orders_lost", "p_value", "statistic", "enough"])
    p_values = table["p_value"].astype(float)
    table["p_holm"] = p_values.groupby(table["dimension"]).transform(lambda p: holm(p.to_numpy()))
    significant = table["p_holm"] < ALPHA
    conditions = [significant & (table.pop("statistic") > 0), significant, table.pop("enough").astype(bool)]
    table["verdict"] = np.select(conditions, ["worse", "better", "same"], NOT_AVAILABLE)
    return table
