"""Allocating the budget: which solver takes the next turn, and for how long.

The first of these rules that applies picks the solver. `_give_turns` in loop.py asks for them in this order.

1. A solver that `is_urgent`, such as the descent with which a run opens.
2. A solver that has had less than its `guaranteed_evaluations`, as long as such turns are not too many. While
   constraints are active, only the guarantees of their solvers count.
3. Otherwise the evaluations are divided into three shares. The one that is furthest behind its target picks:

    round robin     the solver that has had the fewest round-robin or fruitless evaluations, for its weight
    recent gain     the solver with the highest rate, which is its smoothed gain per evaluation
    expected gain   the solver with the highest rate or expected gain; but if another solver improves slowly at first
                    and is below its minimum share, then that one (`_underfunded_solver`)

If no solver gains more than rounding error, all three pick by round robin. In the first few turns none does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem


class Share(Enum):
    """A rule for choosing solvers, against which their evaluations are counted."""

    GUARANTEES = auto()
    ROUND_ROBIN = auto()
    EXPECTED_GAIN = auto()
    RECENT_GAIN = auto()


MOST_FOR_GUARANTEES = 0.8
"""The fraction of all evaluations that the guarantees may have."""
COMPETING_SHARES = {Share.ROUND_ROBIN: 0.15, Share.EXPECTED_GAIN: 0.45, Share.RECENT_GAIN: 0.4}
"""The fraction of the rest that each other rule hands out."""
_GUARANTEES_UNDER_CONSTRAINTS = 0.9
"""The fraction of all evaluations that the guarantees may have while constraints are active."""
_GREEDY_OPENING = 5
"""For this many evaluations per variable of the problem, round-robin turns also go by recent gain."""
_NEGLIGIBLE_RATE = 1e-16
"""A gain per evaluation of at most this fraction of the incumbent's value is rounding, and wins no turn."""

# The length of a turn
_TURN_PER_VARIABLE, _TURN_RANGE = 4, (30, 200)
"""At the start of a run, a turn lasts the first times n evaluations, within the range."""
_TURN_SHARE = 0.01
"""A turn at the start lasts at most this fraction of the budget, unless that is below its range."""
_TURN_GROWTH_INTERVAL = 1000
"""Turns grow by one evaluation each time the run has spent this many, which lowers the cost of switching."""
_MAX_TURN_GROWTH, _MAX_TURN_GROWTH_PER_VARIABLE = 800, 5
"""Turns grow by at most the first, and by at most the second times n."""

# A solver's rate
_LATE_START_WAIT, _MAX_LATE_START_WAIT = 4, 800
"""A solver that starts late enters the round robin as if it had had the first times n evaluations, up to the second."""
_RATE_SMOOTHING = 0.6
"""The weight of the latest turn in the rate."""
_MAX_RATE_RATIO = 10.0
"""The rate is at most this many times that of the latest turn, unless the solver's gains are sporadic."""
_LOSING_RATIO = 0.3
"""A turn is lost if its rate is below this fraction of another solver's on the same subproblem."""
_LOSING_PENALTY = 0.3
"""Each lost turn in a row, after the first, multiplies the rate by this, unless the gains are sporadic."""

# The minimum shares of solvers that improve slowly at first
_FIRST_TURN_AFTER = 4
"""A solver that has not yet run gets a turn once its subproblem's leader has had this times n evaluations."""
_EVEN_WEIGHT_RATIO = 30.0
"""Subproblems weigh about the same if no weight per variable reaches this many times the median."""
_DESCENT_SHARE, _DESCENT_SHARE_AFTER = 0.3, 20
"""A descent that has not stalled gets this fraction of its subproblem's evaluations beyond the second times n."""
_SLOW_LEARNER_SHARE = 0.5
"""The full minimum fraction of its subproblem's evaluations for a solver that learns slowly."""
_SLOW_LEARNER_RAMP = 20
"""While a descent of the whole problem goes on, a slow learner's fraction is the evaluations over this times n²."""
_SLOW_LEARNER_PATIENCE = 40
"""With no descent going on, a slow learner loses its minimum after this times n evaluations without a gain."""


@dataclass(eq=False)
class SolverStats:
    """A solver, and the allocator's record of its turns."""

    solver: Solver
    rate: float
    """Its smoothed gain per evaluation. Before its first turn this is a guess."""
    round_robin_charge: int
    """The evaluations of its round-robin turns and of its turns without a gain, plus any handicap for a late start."""
    spent: int = 0
    """The points that it has proposed in all its turns, known ones too."""
    spent_since_gain: int = 0
    """Its evaluations since the last turn in which it gained."""
    lost_turns: int = 0
    """The number of turns in a row in which it fell far behind another solver of its subproblem."""

    def record_turn(self, share: Share | None, gain: float, cost: int, rival_rate: float) -> None:
        """Update the record. `rival_rate` is the highest rate among the other solvers of its subproblem."""
        cost = max(cost, 1)  # So that a solver which evaluates nothing does not keep the turn for ever.
        latest = gain / cost
        self.lost_turns = self.lost_turns + 1 if latest < _LOSING_RATIO * rival_rate else 0
        self.rate = _RATE_SMOOTHING * latest + (1 - _RATE_SMOOTHING) * self.rate if self.spent else latest
        if not self.solver.has_sporadic_gains:
            # An old rate may be orders of magnitude too high, and smoothing alone would waste many turns on it.
            self.rate = min(self.rate, _MAX_RATE_RATIO * latest)
            self.rate *= _LOSING_PENALTY ** max(0, self.lost_turns - 1)

        self.spent += cost
        self.spent_since_gain = self.spent_since_gain + cost if gain == 0 else 0
        if share is Share.ROUND_ROBIN or gain == 0:
            self.round_robin_charge += cost


class Allocator:
    """Starts solvers of these kinds, and chooses among them by the rules at the top of this module."""

    _stage: Stage

    def __init__(self, kinds: Sequence[SolverKind]) -> None:
        self._kinds = kinds
        self._spent = dict.fromkeys(Share, 0)
        self._stats: dict[Subproblem, list[SolverStats]] = {}
        self._of_the_whole: list[SolverStats] = []
        """The solvers of all variables, in the order of their kinds. Only they can be urgent."""
        self._preferred_whole: Subproblem | None = None
        """The whole problem, if its descent should take the expected-gain turns of overlapping groups."""

    def set_subproblems(self, stage: Stage, subproblems: list[Subproblem]) -> None:
        """Work on these from now on, of which the last is the whole problem. Those already known keep their solvers."""
        self._stage = stage
        self._stats = {each: self._stats.get(each) or self._start_solvers(each) for each in subproblems}
        of_the_whole = [stats for each in subproblems if each.is_whole for stats in self._stats[each]]
        self._of_the_whole = sorted(of_the_whole, key=lambda stats: self._kinds.index(stats.solver.kind))
        # Where overlapping groups weigh about the same, one descent on all variables wins in the end.
        whole = subproblems[-1]
        parts = [each for each in subproblems if not each.is_whole]
        self._preferred_whole = whole if parts and not whole.is_fallback and _weigh_about_the_same(parts) else None

    @property
    def candidates(self) -> list[SolverStats]:
        """The solvers of all subproblems that can take a turn now."""
        return [stats for siblings in self._stats.values() for stats in siblings if stats.solver.is_available]

    def urgent(self) -> SolverStats | None:
        """Return the solver that must take the next turn, if any must."""
        return next((stats for stats in self._of_the_whole if stats.solver.is_urgent), None)

    def owed(self) -> SolverStats | None:
        """Return a solver that has had less than its guarantee, unless the guarantees have had their share."""
        has_active_constraints = self._stage.has_active_constraints
        most = _GUARANTEES_UNDER_CONSTRAINTS if has_active_constraints else MOST_FOR_GUARANTEES
        if self._spent[Share.GUARANTEES] > most * self._stage.function.search.evaluations:
            return None
        # The guarantee of a solver that cannot see the constraints rests on moves that active ones forbid.
        owed = [
            stats
            for stats in self.candidates
            if stats.spent < stats.solver.guaranteed_evaluations()
            and (stats.solver.kind.keeps_own_points or not has_active_constraints)
        ]
        return min(owed, key=_order_of_guarantees, default=None)

    def choose(self) -> tuple[Share, SolverStats]:
        """Return the share that is furthest behind, and the solver that its rule picks."""
        share = min(COMPETING_SHARES, key=lambda share: self._spent[share] / COMPETING_SHARES[share])
        return share, self._pick(share, self.candidates)

    def record(self, share: Share | None, stats: SolverStats, gain: float, cost: int) -> None:
        """Update a solver's rate after its turn. An urgent turn has no share, and nor has one that fills a batch."""
        siblings = self._stats[stats.solver.subproblem]
        rival_rate = max((other.rate for other in siblings if other is not stats and other.spent), default=0)
        stats.record_turn(share, gain, cost, rival_rate)
        stats.solver.subproblem.gain += gain

    def charge(self, share: Share | None, cost: int) -> None:
        """Count that many evaluations against a share."""
        if share is not None:
            self._spent[share] += max(cost, 1)

    def turn_length(self, subproblem: Subproblem) -> int:
        """Return about how many evaluations a solver of the subproblem may spend in its next turn."""
        stage, n = self._stage, subproblem.dimension
        shortest, longest = _TURN_RANGE
        length = max(min(_TURN_PER_VARIABLE * n, longest, int(_TURN_SHARE * stage.budget)), shortest)
        growth = stage.evaluations // _TURN_GROWTH_INTERVAL
        return length + min(growth, _MAX_TURN_GROWTH, _MAX_TURN_GROWTH_PER_VARIABLE * n)

    def _pick(self, share: Share, candidates: list[SolverStats]) -> SolverStats:
        is_opening = sum(self._spent[each] for each in COMPETING_SHARES) < _GREEDY_OPENING * self._stage.dimension
        if share is Share.ROUND_ROBIN and not is_opening:
            return _next_in_round_robin(candidates)

        def priority(stats: SolverStats) -> float:
            expected = stats.solver.expected_gain(stats.spent) if share is Share.EXPECTED_GAIN else 0
            return max(stats.rate, expected)

        leader = max(candidates, key=priority)
        beats_rounding = priority(leader) > _NEGLIGIBLE_RATE * abs(self._stage.incumbent.value)
        if not beats_rounding:
            return _next_in_round_robin(candidates)
        if share is Share.EXPECTED_GAIN:
            return self._underfunded_solver(leader) or leader
        return leader

    def _underfunded_solver(self, leader: SolverStats) -> SolverStats | None:
        """Return a slow-starting solver that is below its minimum share and should run instead of `leader`, or None."""
        subproblem = leader.solver.subproblem
        siblings = [stats for stats in self._stats[subproblem] if stats.solver.is_available]
        subproblem_spent, n = sum(stats.spent for stats in siblings), subproblem.dimension

        # 1. A solver that has not had its first turn.
        if leader.spent > _FIRST_TURN_AFTER * n:
            for stats in siblings:
                if stats.spent == 0 and not stats.solver.starts_late:
                    return stats

        # 2. The descent on the whole problem, in place of any solver of an overlapping group.
        if self._preferred_whole is not None and not subproblem.is_additive:
            whole_descent = _active_descent(self._stats[self._preferred_whole])
            if whole_descent is not None:
                return whole_descent

        # 3. The subproblem's descent, which is slow until it has learned the curvature.
        descent = _active_descent(siblings)
        suits_a_descent = not subproblem.is_multimodal and not subproblem.is_separable
        counted = subproblem_spent - _DESCENT_SHARE_AFTER * n
        if descent is not None and suits_a_descent and descent.spent < _DESCENT_SHARE * counted:
            return descent

        # 4. A solver that learns a covariance matrix, which takes some n² evaluations.
        for stats in siblings:
            if not stats.solver.learns_slowly:
                continue
            if descent is not None:
                minimum = min(
                    _SLOW_LEARNER_SHARE, subproblem.is_whole * subproblem_spent / (_SLOW_LEARNER_RAMP * n * n)
                )
            elif stats.spent_since_gain < _SLOW_LEARNER_PATIENCE * n:
                minimum = _SLOW_LEARNER_SHARE  # The descent may have stalled at a kink, which this can pass.
            else:
                minimum = 0.0
            if stats.spent < minimum * subproblem_spent:
                return stats
        return None

    def _start_solvers(self, subproblem: Subproblem) -> list[SolverStats]:
        """Start the solvers that suit a new subproblem, with a guess at their rates.

        The guess is in proportion to the subproblem's weight, so one of little weight waits until it matters. Only
        the first solver that does not start late is credited with it, unless the subproblem is multimodal.
        """
        handicap = _LATE_START_WAIT * subproblem.dimension
        if not subproblem.is_fallback:
            handicap = min(handicap, _MAX_LATE_START_WAIT)
        all_stats = []
        guess = subproblem.guessed_rate(subproblem.weight)
        for kind in self._kinds:
            if kind.keeps_own_points == subproblem.has_outputs and kind.applies_to(subproblem, self._stage):
                solver = kind.start(subproblem, self._stage)
                if solver.starts_late:
                    all_stats.append(SolverStats(solver, 0.0, round_robin_charge=handicap))
                else:
                    all_stats.append(SolverStats(solver, guess, round_robin_charge=0))
                    guess = guess if subproblem.is_multimodal else 0.0
        return all_stats


def _order_of_guarantees(stats: SolverStats) -> tuple[float, float]:
    """The solver that has had the least of its guarantee comes first, and then that of the heavier subproblem."""
    subproblem = stats.solver.subproblem
    return stats.spent / stats.solver.guaranteed_evaluations(), -subproblem.weight / subproblem.dimension


def _next_in_round_robin(candidates: list[SolverStats]) -> SolverStats:
    return min(candidates, key=lambda stats: stats.round_robin_charge / stats.solver.round_robin_weight)


def _active_descent(siblings: list[SolverStats]) -> SolverStats | None:
    return next((stats for stats in siblings if stats.solver.is_descending), None)


def _weigh_about_the_same(subproblems: list[Subproblem]) -> bool:
    weights = [subproblem.weight / subproblem.dimension for subproblem in subproblems]
    return bool(max(weights) < _EVEN_WEIGHT_RATIO * np.median(weights))
