"""The tuned constants of a portfolio method.

The building blocks in `algorithms/parts/` name their own constants, at the top of each module.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every constant of the portfolio. Derive a variant with `dataclasses.replace`.

    The defaults are those of the released `cc-portfolio`, and changing one changes its results.
    Below, n is the number of variables in a subproblem. Lengths are in widths of the box, and costs in evaluations.
    """

    # The start (start.py)

    min_initial_samples: int = 4
    """The size of the first random sample at the smallest budgets."""
    budget_per_initial_sample: int = 100
    """The first sample gets one more point for each this many evaluations of budget."""
    max_initial_samples: int = 20
    """The largest size of the first sample."""
    noise_repeats: int = 3
    """How often the first incumbent is evaluated again to measure noise."""
    noise_margin: float = 4.0
    """Noise is taken to reach this many times the range of the repeated values."""
    noise_sensitivity: float = 1.0
    """How much of the measured noise is acted on. At 0, all values are treated as exact."""
    noisy_ratio: float = 1e-3
    """The function counts as noisy if its noise level exceeds this fraction of the first sample's range."""

    # When the structure is analysed (structure.py)

    decomposes: bool = True
    """Whether to look for groups at all. If not, all variables form one subproblem."""
    analysis_share: float = 0.25
    """The fraction of the budget that all analyses together may use."""
    min_analysis_cost: int = 3
    """A decomposition is skipped unless more than this many evaluations per variable are left for it."""
    reanalysis_drop: float = 1e4
    """The analysis is repeated once the magnitude of the incumbent's value has fallen by this factor."""
    max_fruitless_analyses: int = 2
    """It is not repeated after this many in a row changed nothing. One more is allowed if groups are rechecked."""
    recheck_share: float = 0.02
    """If the first analysis cost less than this fraction of the budget, later ones recheck the known groups too."""
    recheck_separable_share: float = 0.1
    """A recheck skips the variables that still look separable only if more than this fraction of all are separable."""

    # The second point, which interaction tests compare with the incumbent (structure.py)

    far_shift: tuple[float, float] = (0.25, 0.75)
    """The range of each variable's random shift from the incumbent, wrapping around the box."""
    short_reach: float = 0.1
    """Every second recheck goes only this fraction of the way to the shifted point."""
    far_attempts: int = 12
    """How many points are tried in search of one with a finite value."""
    far_attempts_per_halving: int = 2
    """After this many failed attempts, the distance is halved."""

    # The test for many local minima (structure.py)

    detects_multimodality: bool = True
    """Whether to run the test. If not, no subproblem counts as multimodal."""
    scan_axes: int = 3
    """How many of a subproblem's variables are scanned."""
    scan_points: int = 30
    """The number of evenly spaced points in each scan."""
    scan_roundoff: float = 1e-14
    """A second difference below this fraction of the incumbent's value is ignored as rounding."""
    multimodal_bends: int = 17
    """A subproblem is multimodal if its scans turn from concave to convex at least this often in all."""
    diagonal_scans: int = 0
    """If they do not, up to this many lines are scanned that move all its variables across the box."""
    diagonal_inset: float = 0.3
    """Each end of such a line lies at a random distance from each bound, of at most this."""
    diagonal_bends: int = 7
    """The subproblem is also multimodal if each of those scans turns at least this often."""

    # Finding groups (decomposition.py)

    cut_size: int = 20
    """From this size on, a group with many further partners is cut off from them, as an overlapping group."""
    few_partners_share: float = 0.2
    """Such a group still takes in partners that number at most this fraction of its size."""
    roundoff_group_size: int = 100
    """A group whose tests were near rounding may have missed members, and may grow to this size without a cut."""
    chain_rounds: int = 3
    """A group that has grown in more rounds than this is taken for a chain, in which neighbours interact."""
    chain_piece_size: int = 50
    """A chain is cut into pieces of about this many variables."""
    chain_link_cost: int = 15
    """The estimated evaluations needed to follow a chain by one variable."""
    chain_share: float = 0.03
    """A chain is left as one group if following it would take the decomposition past this fraction of the budget."""
    confirms_groups: bool = False
    """Whether each group is tested against all other variables again, from a new second point."""
    completes_groups: bool = False
    """Whether a later analysis tests the known groups against the variables that had looked separable."""
    uses_order_test: bool = True
    """Whether to try the order test where all variables seem to interact."""
    order_test_misses: int = 12
    """The order test ends after this many variables in a row for which it found no partner."""
    order_test_misses_per_group: int = 3
    """Each group that it has found allows this many more misses."""
    order_test_dense_share: float = 0.6
    """It gives up if its first group holds more than this fraction of the other variables."""

    # Which solvers a subproblem gets (selection.py)

    excluded_solvers: frozenset[str] = frozenset()
    """The names of solvers to leave out, except where that would leave a subproblem with none."""
    max_full_covariance: int = 200
    """The most variables for which a full covariance matrix is worth learning. Larger subproblems are "large"."""
    full_covariance_budget: int = 5
    """`RestartES` learns a full matrix only if the budget is at least this times n²."""
    learning_rate_factor: float = 2.0
    """Multiplies the standard learning rates of a full covariance matrix."""

    # The searches along single variables (solvers.py)

    separable_parabola_step: float = 0.2
    """The first step of `Parabolas` on separable variables."""
    coupled_parabola_step: float = 0.02
    """Its first step elsewhere. A long move of one variable would mostly make up for the others, and be undone."""
    separable_line_passes: int = 2
    """`GlobalLines` starts at the depth at which the budget would pay for this many passes over separable variables."""
    coupled_line_passes: int = 2
    """The same for other variables."""
    line_search_depth: tuple[int, int] = (10, 60)
    """The least and the most evaluations per variable of its first pass, not counting the initial grid."""

    # `BasinHopping` (solvers.py)

    models_bounds: bool = False
    """Whether its steps minimise the quadratic model within the bounds, instead of being cut off at them."""
    expects_rounding: bool = False
    """Whether it takes much longer differences where the values have few digits."""
    descent_weight: float = 4.0
    """Its round-robin weight."""
    idle_descent_weight: float = 0.5
    """Its round-robin weight after a descent that ended within its first few iterations."""
    descent_turn_per_variable: int = 10
    """Its turns last at least this times n evaluations, since one gradient takes n."""
    descent_turn_cap: int = 500
    """The cap on that minimum."""
    resuming_drop: float = math.inf
    """A stalled descent goes on, instead of hopping, if the incumbent's magnitude has since fallen by this factor."""
    hop_exponents: tuple[float, float] = (-1.7, -0.3)
    """The range of log10 of a hop's standard deviation: from a fiftieth of the box to half of it."""
    small_hop_share: float = 0.3
    """After a hop that changes less than this fraction of the variables, the learned curvature is kept."""
    pace_smoothing: float = 0.3
    """The weight of the latest iteration in the descent's average gain per iteration."""
    catch_up_iterations: int = 30
    """A descent from a hop is abandoned unless, at that average, it would beat the incumbent in this many."""

    # `LocalES` and `RestartES` (solvers.py)

    local_es_sigma: float = 0.1
    """The first step size of `LocalES`."""
    restart_es_weight: float = 2.0
    """The round-robin weight of `RestartES`."""
    restart_es_sigma: float = 0.3
    """Its step size at the start, and after a restart."""
    noisy_restart_sigma: float = 0.02
    """Its step size after a restart under noise."""
    noisy_patience: int = 30
    """Under noise, the generations without progress after which it restarts."""
    population_factor: int = 2
    """Its first population, as a multiple of CMA-ES's default."""
    multimodal_population_factor: int = 5
    """The same on a multimodal subproblem."""
    population_growth: int = 2
    """Each restart multiplies the population by this."""
    max_population: int = 1024
    """The population grows to at most this many points."""
    max_population_numbers: int = 500_000
    """Nor does it grow beyond this many coordinates in all, which bounds its memory."""
    expected_spreads: float = 3.0
    """On a multimodal subproblem, it is expected to gain this many times the spread of its population's values."""
    expected_cost: int = 20
    """That gain is expected to cost as much again as it has spent, plus this times n evaluations."""

    # The shares of the evaluations, and the length of a turn (allocation.py)

    round_robin_share: float = 0.1
    """The fraction of the evaluations that goes to all solvers in turn."""
    expected_gain_share: float = 0.5
    """The fraction that goes to solvers that improve slowly at first."""
    recent_gain_share: float = 0.4
    """The fraction that goes to the solver with the highest recent gain per evaluation."""
    greedy_opening: int = 5
    """For this many evaluations per variable of the problem, round-robin turns also go by recent gain."""
    negligible_rate: float = 1e-16
    """A gain per evaluation of at most this fraction of the best value is rounding, and wins no turn."""
    turn_per_variable: int = 4
    """A turn lasts this times n evaluations, within the range below."""
    turn_range: tuple[int, int] = (30, 200)
    """The shortest and the longest turn at the start of a run."""
    turn_growth_interval: int = 1000
    """Turns grow by one evaluation each time the run has spent this many, which lowers the cost of switching."""
    max_turn_growth: int = 800
    """Turns grow by at most this many evaluations."""
    max_turn_growth_per_variable: int = 800
    """Nor do they grow by more than this times n."""

    # A solver's recent gain per evaluation, or rate (allocation.py)

    initial_rate_cost: int = 10
    """Before its first turn, a solver is assumed to gain its subproblem's weight in this times n evaluations."""
    late_start_wait: int = 4
    """A solver that starts late enters the round robin as if it had already had this times n evaluations."""
    max_late_start_wait: int = 800
    """The cap on that handicap, except on the fallback subproblem."""
    rate_smoothing: float = 0.6
    """The weight of the latest turn in the rate."""
    max_rate_ratio: float = 10.0
    """The rate is at most this many times that of the latest turn, unless the solver's gains are sporadic."""
    losing_ratio: float = 0.3
    """A turn is lost if its rate is below this fraction of another solver's on the same subproblem."""
    losing_penalty: float = 0.3
    """Each lost turn in a row, after the first, multiplies the rate by this, unless the gains are sporadic."""

    # The minimum shares of solvers that improve slowly at first (allocation.py)

    first_turn_after: int = 4
    """A solver that has not yet run gets a turn once its subproblem's leader has had this times n evaluations."""
    even_weight_ratio: float = 30.0
    """Subproblems weigh about the same if no weight per variable reaches this many times the median."""
    descent_share: float = 0.3
    """The minimum fraction of its subproblem's evaluations for a descent that has not stalled."""
    descent_share_after: int = 20
    """The subproblem's first evaluations, this times n, do not count towards that."""
    slow_learner_share: float = 0.5
    """The full minimum fraction of its subproblem's evaluations for a solver that learns slowly."""
    slow_learner_ramp: int = 20
    """While a descent goes on, that fraction is only the subproblem's evaluations divided by this times n²."""
    slow_learner_patience: int = 40
    """With no descent going on, the solver loses its minimum after this times n evaluations without a gain."""
