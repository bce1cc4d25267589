"""The tuned constants of the Jacobian estimator."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class DerivativeSettings:
    """Every constant of `JacobianEstimator`. Steps are relative to a variable's size, as `Steps.sizes` defines it."""

    # Steps (steps.py)

    min_size: float = 0.1
    """A variable's size is at least this fraction of its scale."""
    long_step: float = 0.1
    """For a step of this length or more, it is the whole scale."""
    min_step: float = 1e-11
    """A step is at least this fraction of the variable's magnitude, so that it is not lost in rounding."""
    generic_offset: float = 1e-3
    """How far a generic point lies from the given one, relative to each variable's magnitude."""
    negligible_magnitude: float = 1e-12
    """Below this fraction of its scale, a variable's magnitude is taken to mean zero."""

    # Noise (noise.py)

    step_range: tuple[float, float] = (1e-7, 0.2)
    """The step of a forward difference on exact outputs, and the longest on noisy ones."""
    noise_spacings: tuple[float, ...] = (1e-7, 1e-5, 1e-3, 3e-2, 0.3)
    """The spacings of three points on a line, tried in turn until the outputs follow a straight line."""
    straightness: float = 0.1
    """An output does so if its second difference is below this fraction of its first."""
    resolved_share: float = 0.75
    """The fraction of the outputs that must do so, and for which the step is then long enough."""
    step_per_root_noise: float = 2.0
    """The step is this multiple of the square root of the relative noise."""
    exact_step: float = 1e-5
    """If the step comes out below this, the outputs are not tested for random noise."""
    noise_repeats: int = 4
    """How often a point is evaluated again to measure random noise."""
    noise_margin: float = 4.5
    """An output has changed if it moves by more than this many of its standard deviations."""
    clear_margin: float = 10.0
    """Differences remove a row's unchanged candidates only if its largest change is this many times that margin."""

    # Group tests (group_tests.py)

    min_tested_variables: int = 16
    """With fewer variables, moving them one at a time is the cheapest way to learn the pattern."""
    test_step_factor: float = 10.0
    """A test moves a variable by this multiple of a difference's step."""
    test_step_range: tuple[float, float] = (1e-3, 0.5)
    """The shortest and the longest step of a test."""
    repeated_test_step: float = 0.02
    """If noise makes a difference's step longer, each test is done twice: changes often cancel to within the noise."""
    narrow_width: int = 8
    """Tests end when the rows have no more candidates than this."""
    min_halving_gain: float = 0.2
    """Tests of neighbouring variables go on while each pair of them removes this fraction of the candidates."""
    first_test_share: float = 0.25
    """The fraction of the variables that the first random test moves."""
    blind_shrinkage: float = 3.0
    """Until some row stays unchanged, each random test moves this many times fewer variables than the last."""
    min_test_size: int = 2
    """The rows count as dense if tests of more variables than this change them all."""
    unchanged_target: float = 0.37
    """Tests are sized to leave this fraction of the rows unchanged. 1/e removes the most candidates."""
    test_window: int = 8
    """The worth of further tests is forecast from this many of the latest."""
    max_test_share: float = 0.6
    """Random tests cost at most this many evaluations per variable."""

    # Dense rows and colours (colouring.py)

    few_rows: tuple[int, float] = (3, 0.03)
    """How many rows may be set aside as dense: this number or this fraction of all, whichever is more."""
    dense_ratio: float = 4.0
    """Such a row is dense if it has this many times the entries of the widest of the others."""
    max_colour_share: float = 0.7
    """With more colours per variable than this, variables are moved one at a time, which relies on no pattern."""

    # Differences (differences.py, jacobian.py)

    retry_factors: tuple[float, ...] = (-1.0, 0.5, -0.25)
    """A difference whose point fails is tried again with these multiples of its step."""
    check_tolerance_range: tuple[float, float] = (0.02, 0.25)
    """A row is wrong if it misses a test difference by a fraction of the sum of its terms' magnitudes in this range."""
    check_floor: float = 1e-4
    """A miss is ignored if it is below this fraction of the mean of that sum over all rows."""
    check_steps: float = 10.0
    """That fraction grows by this multiple of the step, since long differences are inexact."""
    free_retests: int = 2
    """A row that has been tested anew this often is tested again only for a clearly larger miss."""

    # Memory

    batch_numbers: int = 4_000_000
    """A batch of points, or of their outputs, holds at most about this many numbers."""
    max_entries: int = 20_000_000
    """The most entries that a Jacobian may have."""
    max_candidates: int = 4_000_000_000
    """The most pairs of an output and a variable that group tests keep track of, at a bit each."""
