"""The tuned constants of the solvers for constraints."""

from dataclasses import dataclass, field

from algorithms.parts.derivatives.settings import DerivativeSettings


@dataclass(frozen=True, kw_only=True)
class ConstrainedSettings:
    """Every tuned constant. Lengths are in scaled variables, in which a box is about 1 wide."""

    # Which search runs when (schedule.py)

    reward: float = 3.0
    """A search's share of the evaluations is multiplied by this when it finds a better point."""
    share_range: tuple[float, float] = (1.0, 9.0)
    """The least and the largest share. A turn that finds nothing divides it by the square root of `reward`."""
    least_gain: float = 1e-7
    """A point counts as better if it lowers the cost, or the violation, by this fraction."""
    stencil_range: tuple[float, float] = (0.03, 0.3)
    """A coarse descent begins with differences of a length between these."""
    hop_range: tuple[float, float] = (0.03, 0.5)
    """The standard deviation of a random move before a descent lies between these."""
    progress_window: int = 8
    """A descent's rate of progress is measured over this many iterations."""
    catch_up_windows: float = 3.0
    """A descent is given up if that rate would not take it to the best point within this many windows."""
    stall_ratio: float = 1e-13
    """It has stalled if a window changes the merit by less than this fraction."""
    restoring_interval: int = 6
    """A descent that is ahead of the best feasible point looks for a feasible one after this many iterations."""

    # Scaling and differences (scaled.py, sqp/linearization.py, sqp/grouped_differences.py)

    max_scale_per_start: float = 100.0
    """A variable's scale is at most this multiple of its starting size, however wide its bounds are."""
    derivatives: DerivativeSettings = field(default_factory=lambda: DerivativeSettings(batch_numbers=2_000_000))
    """Governs the measurement of noise, the retries of failed differences and the size of a batch."""
    forward_step: float = 1.5e-8
    """The step of a forward difference on exact outputs, relative to the variable's size."""
    central_step: float = 6e-6
    """The same for a central difference."""
    min_size: float = 0.05
    """A variable's size is its magnitude, but at least this."""
    size_shrinkage: float = 1e-3
    """That least size is multiplied by this when central differences fail, since the scale may be far too large."""
    noise_clearance: float = 1e-3
    """Noise is measured this far inside the constraints that have `keep_feasible`."""
    min_grouped_variables: int = 50
    """With fewer variables, no pattern is learned."""
    density_probes: int = 8
    """Nor is one if an output changes with half of this many variables, which are moved one at a time."""
    max_dense_variables: int = 120
    """With more variables, the Hessian has a short memory and the Jacobian may be sparse."""
    max_sparse_share: float = 0.1
    """It is sparse if at most this fraction of its entries are not zero."""

    # The Hessian (sqp/hessian.py)

    damping: float = 0.2
    """An update keeps at least this fraction of the curvature along its step."""
    min_curvature_ratio: float = 1e-4
    """A measured second derivative is raised to this fraction of their median."""
    scaling_pairs: int = 5
    """The first matrix is scaled by the median curvature along this many of the latest steps."""
    memory: tuple[int, int] = (5, 2)
    """How many steps are remembered: this number, and this many for each variable."""
    short_memory: int = 15
    """The same for many variables."""
    history_numbers: int = 20_000_000
    """The remembered Jacobians hold at most about this many numbers."""
    free_step_range: tuple[float, float] = (1.0, 1e4)
    """The curvature is kept so large that no unconstrained step is longer than this: at first, and later."""

    # Steps (sqp/model.py, sqp/descent.py)

    rounding_margin: float = 4.0
    """A change counts if it is this multiple of rounding. Steps keep that far inside an inequality that needs it."""
    elastic_penalty: float = 100.0
    """If the linearised constraints contradict each other, a violation costs this multiple of the model's slope."""
    consistent_share: float = 1e-3
    """A step meets them if it ends within this fraction of its length from each."""
    weight_factor: float = 1.5
    """A constraint's weight in the merit is at least this multiple of its multiplier."""
    weight_floor: float = 0.01
    """It is also at least this fraction of the largest weight, when all gradients are scaled to unit length."""
    max_weight_excess: float = 100.0
    """It is at most this multiple of what those two ask for, since elastic steps can leave it huge."""
    first_radius: float = 1.0
    """The first trust radius."""
    radius_growth: float = 4.0
    """The next radius is this multiple of the step."""
    radius_shrinkage: float = 2.0
    """But it shrinks by at most this factor."""
    stencil_per_step: float = 0.5
    """Coarse differences shrink to this fraction of the step's root mean square."""
    stencil_shrinkage: float = 4.0
    """But by at most this factor in an iteration."""
    max_failures: int = 3
    """A descent ends after this many iterations without a gain."""
    restoring_steps: int = 10
    """The most Newton steps towards feasibility with one Jacobian."""
    restoring_rounds: int = 3
    """The most Jacobians that are spent on that at the end of a descent."""
    restoring_reach: float = 100.0
    """Such a step is at most this multiple of the distance to the linearised constraints."""
    restoring_halvings: int = 3
    """How often it is halved if it does not help."""
    restored_share: float = 0.01
    """Those steps end at this fraction of the user's tolerance."""

    # Trial points (sqp/line_search.py)

    sufficient_decrease: float = 1e-4
    """A trial is accepted if it gains this fraction of what the slope promises."""
    max_straying: float = 0.3
    """It is refused if it adds more than this fraction of its step to the distance from the constraints."""
    watchdog: int = 5
    """For this many iterations after a new lowest merit, lowering the augmented Lagrangian is also enough."""
    elastic_share: float = 0.01
    """That does not hold if the step leaves linearised violations worth this fraction of its gain."""
    corrections: int = 3
    """The most second-order corrections of a trial."""
    correction_share: float = 0.1
    """One is made if unforeseen violations cost this fraction of the promised gain."""
    rescalings: int = 2
    """How often a step is tried again with a multiple of the Hessian."""
    rescaling_ratio: float = 1.3
    """That is done if the curvature along the step was wrong by this factor."""
    rescaling_range: tuple[float, float] = (0.1, 100.0)
    """The smallest and the largest multiple."""
    least_change: float = 0.1
    """The new step is evaluated if it differs from the last by this fraction."""
    backtracks: int = 8
    """How often a step is shortened."""
    backtracking_range: tuple[float, float] = (0.1, 0.5)
    """By what factors."""

    # Integers (integers.py)

    first_stride: float = 0.25
    """Integers first move by this fraction of their range or their scale."""
    integer_proposals: int = 6
    """How many combinations of moves are tried before the stride is halved."""
    integer_iterations: int = 8
    """The most iterations of the descent that follows a move."""
    integer_nodes: int = 200
    """The most branch-and-bound nodes that are spent on choosing a combination."""
    max_combined_moves: int = 100
    """Combinations are chosen among this many single moves."""

    # The population (population.py)

    population_size: int = 20
    """Its number of members, and so of points in a batch."""
    population_spread: float = 0.2
    """The standard deviation of its first members around the best point."""
    elite_share: float = 0.25
    """A child moves towards a member from this best fraction."""
    mutation_range: tuple[float, float] = (0.4, 1.0)
    """The factor of the differences between members lies between these."""
    turn_per_variable: int = 20
    """A turn of the population lasts this many evaluations for each variable."""
    collapsed_spread: float = 1e-6
    """It is drawn anew when its members are this close together."""
    repairs: int = 2
    """How often an infeasible child is repaired and evaluated again, if it might then replace its parent."""
    repair_passes: int = 3
    """How often a repair is solved, each time with the constraints and bounds that the last one crossed."""
    repair_unevenness: float = 4.0
    """The standard deviation of the logarithms of the random weights by which the variables share a repair."""
