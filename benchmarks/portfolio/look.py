"""`python -m benchmarks.portfolio.look`: how does the code rank on the small real problems? It records nothing."""

import argparse

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.measurement import OURS
from benchmarks.portfolio import small_real
from benchmarks.portfolio.small_real import BUDGETS, VARIABLES


def _line(problem: str, rows: pd.DataFrame) -> str:
    """Return our median and rank on a problem, beside the best of the other solvers."""
    texts = rows["value"].map("{:.7g}".format).where(rows["violation"] == 0, rows["violation"].map("g={:.3g}".format))
    rows = rows.assign(text=texts).set_index("solver")
    best = rows["rank"].drop(OURS).idxmin()
    ours = f"{rows['text'][OURS]:>14}  rank {rows['rank'][OURS]:3g} of {len(rows)}"
    return f"{problem:22} {ours}  {rows['text'][best]:>14} by {best}"


def main() -> None:
    """Print each problem's median and rank, and then the mean ranks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("budget", choices=list(BUDGETS))
    parser.add_argument("--problems", nargs="+", choices=list(VARIABLES), default=list(VARIABLES), metavar="NAME")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(100, 105), help="by default 100 to 104")
    parser.add_argument("--without", default="nothing", help="a solver to leave out")
    asked = parser.parse_args()
    tables = []
    for problem in asked.problems:
        run = {"problem": problem, "budget": BUDGETS[asked.budget](VARIABLES[problem])}
        with threadpool_limits(1):
            runs = [run | small_real.trial(**run, seed=seed, without=asked.without) for seed in asked.seeds]
        tables.append(small_real.medians(pd.DataFrame(runs), asked.budget))
        print(_line(problem, tables[-1]), flush=True)
    table = pd.concat(tables)
    print(small_real.mean_ranks(table).round(2).to_string(na_rep=""))
    print("Behind random search on:", ", ".join(small_real.behind_random_search(table)) or "none")


if __name__ == "__main__":
    main()
