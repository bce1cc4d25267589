"""The tuned constants of `cc-portfolio-2` for a function that returns a number."""

from dataclasses import dataclass

from algorithms.portfolio.settings import Settings


@dataclass(frozen=True, kw_only=True)
class SecondSettings(Settings):
    """The constants of `cc-portfolio`, some with other values, and those of the new components.

    Below, n is the number of variables in a subproblem. Lengths are in widths of the window, and costs in evaluations.
    """

    # Other values for the constants that `Settings` describes

    diagonal_scans: int = 3
    completes_groups: bool = True
    coupled_line_passes: int = 20
    models_bounds: bool = True
    expects_rounding: bool = True
    resuming_drop: float = 3.0
    round_robin_share: float = 0.15
    max_turn_growth_per_variable: int = 5

    # The window (window.py)

    window_radius: float = 5.0
    """How many scales the first window reaches from the start, in a variable with an open bound or an `x_scale`."""
    window_edge: float = 0.02
    """The window is widened once the incumbent is this near to a side that is not a bound."""
    window_patience: int = 50
    """It is also widened after this times n evaluations without a gain, if the function is flat at the incumbent."""
    window_growth: float = 10.0
    """Each window is this many times as wide as the last."""
    lookups_per_evaluation: int = 3
    """Known points of a problem with integers are looked up at most this often for each evaluation of the budget."""

    # Failed evaluations (retries.py)

    max_retries: int = 3
    """The most further attempts at one point."""
    futile_retries_per_success: int = 2
    """Each retry that succeeds allows this many more that fail. So does each doubling of the failures, one."""

    # The errors in the values (precision.py)

    noise_ratio: float = 1e-10
    """A scatter between repeats counts as noise if it exceeds this fraction of the value, and else as rounding."""
    noise_deviations: float = 6.0
    """A difference between two values is taken for noise up to this many standard deviations."""
    measures_rounding: bool = True
    """Whether to look for errors that repeating a point does not show."""
    table_points: int = 7
    """The number of points in a table of differences."""
    table_spacings: tuple[float, ...] = (1e-8, 1e-6, 1e-4, 3e-3)
    """The spacings of those points, tried in turn until most of their values differ."""
    rounding_deviations: float = 5.0
    """An error that shows only in that table is taken to reach this many standard deviations."""
    exact_ratio: float = 4e-15
    """A relative error below this is that of floats."""
    coarse_ratio: float = 1e-12
    """Later tables of differences are believed only if the first showed a relative error above this."""
    max_relative_error: float = 1e-3
    """The interaction tests assume no larger relative error than this. Beyond it, the error is more likely absolute."""
    remeasure_drop: float = 1e3
    """Rounding is measured again once the magnitude of the incumbent's value has fallen by this factor."""

    # The search under noise (run.py, noisy.py)

    noise_check_interval: float = 0.1
    """Slight noise is measured again, and compared with the gain, each time this fraction of the budget is spent."""
    noisy_from: float = 0.6
    """From this fraction of the budget on, a gain that noise could explain hands the rest to `NoisySearch`."""
    noisy_population_factor: int = 6
    """Its first population, as a multiple of CMA-ES's default."""
    centre_interval: float = 0.01
    """Its centre is noted each time this fraction of the budget is spent."""
    averaged_centres: tuple[int, ...] = (5, 20)
    """The means of this many of the latest centres are finalists."""
    estimate_growth: float = 1.1
    """The value at its centre is estimated anew when the evaluations have grown by this factor, plus the wait below."""
    estimate_wait: int = 10
    """That wait, in generations."""
    final_share: float = 0.02
    """The fraction of the budget that is kept for choosing among the finalists and for the winner's mean."""
    final_range: tuple[int, int] = (10, 400)
    """The fewest and the most evaluations that are kept for it."""

    # The opening descent (run.py)

    max_model_variables: int = 16
    """Up to this many real variables, a run opens with `TrustRegion`, whose own time grows as n³."""
    model_radius: float = 0.1
    """Its first radius at a random point."""
    model_radius_from_start: float = 0.01
    """Its first radius at the user's point."""
    model_resolution: float = 1e-9
    """It has converged at this radius."""
    model_evaluations: int = 50
    """It ends after this times n + 1 evaluations at the latest."""
    opening_share: float = 0.1
    """With more variables, a quasi-Newton descent from the user's point has this fraction of the budget to itself."""
    opening_per_variable: int = 30
    """It has at least this times n evaluations."""

    # Small budgets (run.py)

    analysis_budget: int = 75
    """Groups are looked for only if the budget is at least this many evaluations per variable."""
    turn_share: float = 0.01
    """A turn lasts at most this fraction of the budget, and a descent's turn twice that."""

    # Guarantees (allocation.py)

    guaranteed_share: float = 0.8
    """The solvers' guarantees together get at most this fraction of the evaluations so far."""

    # `SparseMoves` (solvers.py)

    sparse_weight: float = 4.0
    """Its round-robin weight."""
    sparse_share: float = 0.03
    """The fraction of the evaluations that it is guaranteed on a problem that does not fall into separate parts."""
    sparse_batch_per_variable: float = 0.1
    """It tries this times n moves at once, within the range below."""
    sparse_batch_range: tuple[int, int] = (8, 64)
    """The fewest and the most moves at once."""
    tries_exchanges: bool = True
    """Whether some moves raise one variable by as much as they lower another."""

    # `FunnelDescent` (solvers.py)

    funnel_budget: int = 50
    """It runs only if this many evaluations per variable of the whole problem are left."""
    funnel_weight: float = 2.0
    """Its round-robin weight."""
    funnel_iterations: tuple[int, int] = (6, 12)
    """The fewest and the most smoothed iterations before it first descends to a local minimum."""
    separable_funnel_wait: int = 75
    """On separable variables its guarantee waits for this many evaluations per variable, to let `GlobalLines` lead."""
