"""The data profiles of docs/evidence/."""

import numpy as np

from benchmarks.fitting.measurements import GRADIENTS
from benchmarks.fitting.tables import LABELS, PROFILED_SUITES, all_runs
from experiments.analysis.figures.picture import Figure

_COLOURS = ("#D55E00", "#0072B2", "#56B4E9", "#009E73", "#000000")
_DASHES = ("-", "--", ":", "-.", (0, (1, 1)))
_FEWEST_GRADIENTS = 0.2


def data_profiles() -> Figure:
    """Draw the share of the runs that have solved their problem, in a panel for each suite."""
    suites = list(PROFILED_SUITES)
    figure = Figure(figsize=(4.2 * len(suites), 4.0), layout="constrained")
    panels = figure.subplots(1, len(suites), sharey=True, squeeze=False)[0]
    gradients = np.geomspace(_FEWEST_GRADIENTS, GRADIENTS, 500)
    for panel, suite in zip(panels, suites, strict=True):
        runs = all_runs().query("suite == @suite")
        for (solver, label), colour, dashes in zip(LABELS.items(), _COLOURS, _DASHES, strict=True):
            needed = runs.loc[runs["solver"] == solver, "gradients"].to_numpy()
            if len(needed):
                shares = 100 * (needed <= gradients[:, None]).mean(axis=1)
                panel.step(gradients, shares, where="post", color=colour, linestyle=dashes, label=label.strip("`"))
        panel.set(title=PROFILED_SUITES[suite], xscale="log", xlabel="evaluations / (n + 1)", ylim=(0, 100))
        ticks = [_FEWEST_GRADIENTS, 0.5, 1, 2, 5, 10, GRADIENTS]
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("problems solved, %")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
