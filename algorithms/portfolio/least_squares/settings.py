"""The tuned constants of the least-squares solver."""

from dataclasses import dataclass, field

from algorithms.parts.derivatives.settings import DerivativeSettings


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """Every constant of the least-squares solver.

    A gain is the logarithm of the factor by which the sum of squares falls. A cycle is an estimate of the Jacobian
    and the steps until the next. The ratio of a step is its actual decrease over the predicted one.
    """

    derivatives: DerivativeSettings = field(default_factory=DerivativeSettings)
    """Those of the Jacobian estimator."""

    # The trust region (descent.py)

    first_radius: float = 1.0
    """The first step may move every variable by this many of its scales."""
    box_radius: float = 0.1
    """A variable whose scale is the width of its bounds counts this fraction of it."""
    poor_ratio: float = 0.1
    """Below this ratio the region shrinks."""
    good_ratio: float = 0.6
    """Above this ratio the region grows."""
    shrinkage: float = 0.4
    """The region shrinks to this fraction of the step's length."""
    growth: float = 2.5
    """The region grows to this multiple of the step's length."""
    kept_radius: float = 0.5
    """After a successful secant step, the next cycle keeps at least this fraction of the radius before it."""
    max_rejections: int = 25
    """A cycle ends after this many failed steps with a new Jacobian."""
    cheap_rejections: int = 3
    """The same if the dense rows were only updated."""
    negligible_decrease: float = 1e-14
    """A step is not tried if it is predicted to lower the cost by less than this fraction."""
    negligible_step: float = 1e-15
    """Nor if it moves no variable by this fraction of its magnitude or scale."""

    # Second-order steps (descent.py)

    corrected_ratio: float = 0.5
    """A step with a new Jacobian and a ratio below this is corrected for the curvature that it has shown."""
    max_corrections: int = 3
    """How many corrections may follow one another, if each lowers the cost."""
    max_correction: float = 0.75
    """A correction is not tried if it is longer than this fraction of the step."""
    max_extension: float = 3.0
    """A successful step may be extended to this multiple, if the residuals' parabolas along it promise a gain."""
    min_extension_gain: float = 0.3
    """They must promise this fraction of the step's own gain."""

    # When the Jacobian is estimated anew (descent.py)

    secant_rate: float = 0.5
    """Secant steps go on while their gain per evaluation is at least this fraction of the cycle's."""
    secant_window: tuple[int, float] = (2, 0.08)
    """That is judged over this many steps, plus this fraction of the Jacobian's cost."""
    max_secant_window: int = 20
    """The most steps over which it is judged."""
    informative_increase: float = 4.0
    """A failed step updates the Jacobian unless it multiplies the sum of squares by more than this."""
    first_exact_gain: float = 1.0
    """Until one has been seen, a cycle with exact dense rows is expected to gain this much."""
    noise_change: float = 20.0
    """Noise is measured anew if two evaluations of a point differ by this factor more, or less, than it predicts."""

    # When a descent ends (descent.py)

    converged_gain: float = 1e-9
    """A cycle that gains less has converged."""
    slow_cycles: int = 6
    """A descent has stalled when this many cycles together gain less than `slow_gain`."""
    slow_gain: float = 0.01
    """See `slow_cycles`."""

    # The step (model.py, damped.py)

    radius_tolerance: float = 0.1
    """A damped step's length may miss the radius by this fraction."""
    max_damping_trials: int = 12
    """The most factorisations in the search for the damping."""
    max_bound_rounds: int = 4
    """How often variables that cross a bound are fixed on it, and the step is solved again for the others."""
    min_column_norm: float = 1e-6
    """Where variables are scaled by their columns, none counts as less than this fraction of the largest."""
    max_spectral_size: int = 150
    """Up to this many variables the equations are solved by singular values, which is the most accurate."""
    dense_share: float = 0.1
    """A Jacobian with more than this fraction of entries is treated as a dense matrix."""
    max_envelope: int = 10_000_000
    """Sparse equations are solved iteratively if their factors could have more entries than this."""
    max_iterations: int = 500
    """The most conjugate-gradient iterations of such a solution."""

    # Restarts and the portfolio (fitting.py)

    opening_descents: int = 6
    """How many descents may run before the portfolio begins."""
    opening_share: float = 0.6
    """None of them but the first begins after this fraction of the budget."""
    restart_spread: tuple[float, float] = (0.03, 1.0)
    """A restart near the best point moves it by a number of scales that is drawn log-uniformly from this range."""
    restart_patience: float = 1.3
    """The portfolio runs as long as the last descent did, times this for each fruitless descent in a row."""
    better_basin_gain: float = 1e-3
    """A descent resumes from the best point once the portfolio has gained this much."""
