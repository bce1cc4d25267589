"""From a DataFrame of runs to tables and figures."""

from experiments.analysis.figures.overviews import plot_centre_bias, plot_critical_difference, plot_ecdf
from experiments.analysis.figures.panels import plot_convergence, plot_distributions
from experiments.analysis.statistics.agreement import beside_published
from experiments.analysis.statistics.bias import centre_bias
from experiments.analysis.statistics.ranks import mean_ranks
from experiments.analysis.statistics.summary import summarize
from experiments.traces import at_budget

__all__ = [
    "at_budget",
    "beside_published",
    "centre_bias",
    "mean_ranks",
    "plot_centre_bias",
    "plot_convergence",
    "plot_critical_difference",
    "plot_distributions",
    "plot_ecdf",
    "summarize",
]
