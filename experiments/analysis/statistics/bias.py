"""The centre-bias check: what an algorithm loses when the optimum is moved away from the origin."""

import math

import numpy as np
import pandas as pd

from experiments.analysis.statistics.cells import (
    CELL,
    NOT_AVAILABLE,
    SOLVED,
    cells_of,
    constrained_problems,
    finished_samples,
    maximised_problems,
    samples_of,
)
from experiments.analysis.statistics.samples import ALPHA, holm, median, ranksum, ranksum_can_be_significant
from experiments.functions.classic import NAMES

_SHIFTED = {name.replace("-shifted", ""): name for name in NAMES if "-shifted" in name}


def centre_bias(
    runs: pd.DataFrame, *, tolerance: float | None = None, planned: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return a row for each finished cell whose function was also run shifted.

    `centred` and `shifted` are the medians, and `orders_lost` is log10(shifted / centred), with values below the
    tolerance (by default 1e-8) counted as equal. `verdict` says how the shifted runs compare, by the rank-sum test
    with Holm's correction over each dimension. It is N/A where there are too few runs for any difference to show.
    Problems with constraints are left out, since shifting the optimum is not all that tells them apart.
    """
    finished = finished_samples(cells_of(runs) if planned is None else planned, samples_of(runs))
    floor = tolerance or SOLVED
    maximised = maximised_problems(runs)
    constrained = constrained_problems(runs)
    rows = []
    for (function, dimension, algorithm), centred in finished.items():
        shifted_function = _SHIFTED.get(function, "")
        shifted = finished.get((shifted_function, dimension, algorithm))
        if shifted is None or constrained & {(function, dimension), (shifted_function, dimension)}:
            continue
        before = np.maximum(centred.costs, floor)
        after = np.maximum(shifted.costs, floor)
        outcome = ranksum(after, before)
        orders_lost = math.log10(median(after)) - math.log10(median(before))
        sign = -1 if (function, dimension) in maximised else 1
        medians = sign * median(centred.costs), sign * median(shifted.costs)
        run_count = min(len(before), len(after))
        rows.append(
            (function, dimension, algorithm, *medians, orders_lost, outcome.p_value, outcome.statistic, run_count)
        )
    table = pd.DataFrame(rows, columns=[*CELL, "centred", "shifted", "orders_lost", "p_value", "statistic", "runs"])
    p_values = table["p_value"].astype(float).groupby(table["dimension"])
    table["p_holm"] = p_values.transform(lambda p: holm(p.to_numpy()))
    comparisons = p_values.transform("count")
    has_enough_runs = np.array(list(map(ranksum_can_be_significant, table["runs"], comparisons)), dtype=bool)
    is_significant = table["p_holm"] < ALPHA
    is_higher = table.pop("statistic") > 0
    conditions = [is_significant & is_higher, is_significant, has_enough_runs]
    table["verdict"] = np.select(conditions, ["worse", "better", "same"], NOT_AVAILABLE)
    return table
