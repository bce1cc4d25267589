"""Turn the tests of a table's cells into verdicts, with Holm's correction."""

import numpy as np
import pandas as pd

from experiments.analysis.statistics.cells import NOT_AVAILABLE, table_dimension
from experiments.analysis.statistics.ordering import PROBLEM
from experiments.analysis.statistics.significance.samples import ALPHA, fewest_runs, holm, lowest_p_value

UNTESTED = {"p_value": np.nan, "statistic": np.nan, "identical": False, "applied_test": "", "sizes": (0, 0)}
"""The columns that `with_verdicts` takes, as a cell without a test has them.

`identical` says that the test is undefined because no two values differ, and `sizes` counts the runs on each side.
"""


def with_verdicts(tests: pd.DataFrame, correction: str) -> pd.DataFrame:
    """Replace the columns of UNTESTED, except `p_value`, by `p_holm`, `verdict` and `runs_needed`.

    A test that could not have been significant, whatever the values, gives no verdict. `runs_needed` then says how many
    runs a side it takes, and is otherwise 0.
    """
    families = {"row": [tests[name] for name in PROBLEM], "table": table_dimension(tests), "none": tests.index}
    p_values = tests["p_value"].astype(float).groupby(families[correction], observed=True)
    corrected = p_values.transform(lambda p: holm(p.to_numpy()))
    significant = corrected < ALPHA
    tested = tests["p_value"].notna() | tests["identical"]
    comparisons = p_values.transform("count").clip(lower=1)
    needed = [
        fewest_runs(test, count) if is_open and lowest_p_value(test, *sizes) * count >= ALPHA else 0
        for test, sizes, count, is_open in zip(
            tests["applied_test"], tests["sizes"], comparisons, tested & ~significant, strict=True
        )
    ]
    tests = tests.assign(p_holm=corrected, runs_needed=np.array(needed, int))
    conditions = [significant & (tests["statistic"] < 0), significant, tested & (tests["runs_needed"] == 0)]
    verdicts = np.select(conditions, ["better", "worse", "same"], NOT_AVAILABLE)
    return tests.drop(columns=[name for name in UNTESTED if name != "p_value"]).assign(verdict=verdicts)
