"""Allocating the budget: which solver takes the next turn, and for how long.

The evaluations are divided into three shares, each with its own rule. Each turn is charged to the share that is
furthest behind its target, and that share's rule chooses among the solvers of all subproblems:

    round robin     the solver that has had the fewest round-robin or fruitless evaluations, for its weight
    recent gain     the solver with the highest rate, which is its smoothed gain per evaluation
    expected gain   the solver with the highest rate or expected gain; but if another solver of that subproblem
                    improves slowly at first and is below its minimum share, then that one

Where overlapping groups weigh about the same, their expected-gain turns go to the descent on all variables.

There are two exceptions. In the opening of a run, round-robin turns go by recent gain. And if no solver gains more
than rounding error, all turns go by round robin.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.random import Generator

from algorithms.evaluation.context_vector import ContextVector
from algorithms.portfolio.settings import Settings
from algorithms.portfolio.solvers import Solver
from algorithms.portfolio.structure import Subproblem
from algorithms.portfolio.usage import UsageReport


class Share(Enum):
    """A fraction of the evaluations, named after the rule that chooses its solvers."""

    ROUND_ROBIN = auto()
    EXPECTED_GAIN = auto()
    RECENT_GAIN = auto()


@dataclass(eq=False)
class SolverStats:
    """A solver, and the allocator's record of its turns."""

    solver: Solver
    rate: float
    """Its smoothed gain per evaluation. Before its first turn this is a guess."""
    round_robin_charge: int
    """The evaluations of its round-robin turns and of its turns without a gain, plus any handicap for a late start."""
    spent: int = 0
    """The evaluations of all its turns."""
    spent_since_gain: int = 0
    """Its evaluations since the last turn in which it gained."""
    lost_turns: int = 0
    """The number of turns in a row in which it fell far behind another solver of its subproblem."""

    def record_turn(self, share: Share | None, gain: float, cost: int, rival_rate: float, settings: Settings) -> None:
        """Update the record. `rival_rate` is the highest rate among the other solvers of its subproblem."""
        cost = max(cost, 1)  # So that a solver which evaluates nothing does not keep the turn for ever.
        latest = gain / cost
        self.lost_turns = self.lost_turns + 1 if latest < settings.losing_ratio * rival_rate else 0
        if self.spent:
            self.rate = settings.rate_smoothing * latest + (1 - settings.rate_smoothing) * self.rate
        else:
            self.rate = latest
        if not self.solver.has_sporadic_gains:
            # An old rate may be orders of magnitude too high, and smoothing alone would waste many turns on it.
            self.rate = min(self.rate, settings.max_rate_ratio * latest)
            self.rate *= settings.losing_penalty ** max(0, self.lost_turns - 1)

        self.spent += cost
        self.spent_since_gain = self.spent_since_gain + cost if gain == 0 else 0
        if share is Share.ROUND_ROBIN or gain == 0:
            self.round_robin_charge += cost


class BudgetAllocator:
    """Gives turns to solvers, by the rules at the top of this module. It knows them only as `Solver`s."""

    def __init__(
        self,
        incumbent: ContextVector,
        select_solvers: Callable[[Subproblem], list[Solver]],
        usage: UsageReport,
        settings: Settings,
    ) -> None:
        self._incumbent = incumbent
        self._search = incumbent.search
        self._select_solvers = select_solvers
        self._usage = usage
        self._settings = settings
        targets = {
            Share.ROUND_ROBIN: settings.round_robin_share,
            Share.EXPECTED_GAIN: settings.expected_gain_share,
            Share.RECENT_GAIN: settings.recent_gain_share,
        }
        self._targets = {share: target for share, target in targets.items() if target > 0}
        self._spent = dict.fromkeys(self._targets, 0)
        self._stats: dict[Subproblem, list[SolverStats]] = {}
        self._preferred_whole: Subproblem | None = None
        """The whole problem, if its descent should take the expected-gain turns of overlapping groups."""

    def set_subproblems(self, subproblems: list[Subproblem]) -> None:
        """Work on these from now on; the last must be the whole problem. Those already known keep their solvers."""
        self._stats = {each: self._stats.get(each) or self._new_stats(each) for each in subproblems}
        *others, whole = subproblems
        # Where overlapping groups weigh about the same, one descent on all variables wins in the end.
        has_even_overlap = bool(others) and not whole.is_fallback and self._weigh_about_the_same(others)
        self._preferred_whole = whole if has_even_overlap else None

    def step(self, rng: Generator) -> None:
        """Choose a solver, let it take one turn, and record what it gained."""
        share, chosen = self.choose()
        self.charge(share, self.give_turn(share, chosen, rng))

    @property
    def candidates(self) -> list[SolverStats]:
        """The solvers of all subproblems."""
        return [stats for siblings in self._stats.values() for stats in siblings]

    def choose(self) -> tuple[Share | None, SolverStats]:
        """Return the share that is furthest behind, and the solver that its rule picks. None is no share."""
        share = min(self._targets, key=lambda share: self._spent[share] / self._targets[share])
        return share, self._choose(share)

    def give_turn(self, share: Share | None, chosen: SolverStats, rng: Generator) -> int:
        """Let the solver take a turn, record what it gained, and return its number of evaluations."""
        solver = chosen.solver
        value_before = self._incumbent.value
        evaluations_before = self._search.evaluations
        with self._usage.charged_to(solver.name):
            solver.take_turn(self.turn_length(solver.subproblem), rng)
        cost = self._search.evaluations - evaluations_before
        self.record(share, chosen, value_before - self._incumbent.value, cost)
        return cost

    def record(self, share: Share | None, chosen: SolverStats, gain: float, cost: int) -> None:
        """Update the solver's rate after a turn."""
        siblings = self._stats[chosen.solver.subproblem]
        rival_rate = max((stats.rate for stats in siblings if stats is not chosen and stats.spent), default=0)
        chosen.record_turn(share, gain, cost, rival_rate, self._settings)
        for stats in siblings:
            stats.solver.subproblem_gain += gain

    def charge(self, share: Share | None, cost: int) -> None:
        """Count that many evaluations against a share."""
        if share is not None:
            self._spent[share] += max(cost, 1)

    def turn_length(self, subproblem: Subproblem) -> int:
        """Return about how many evaluations a solver of the subproblem may spend in its next turn."""
        settings = self._settings
        shortest, longest = settings.turn_range
        length = min(max(settings.turn_per_variable * subproblem.dimension, shortest), longest)
        growth = min(self._search.evaluations // settings.turn_growth_interval, settings.max_turn_growth)
        return length + min(growth, settings.max_turn_growth_per_variable * subproblem.dimension)

    def _choose(self, share: Share) -> SolverStats:
        """Return the solver that takes the next turn of this share."""
        candidates = self.candidates
        is_opening = sum(self._spent.values()) < self._settings.greedy_opening * self._search.dimension
        if share is Share.ROUND_ROBIN and not is_opening:
            return _next_in_round_robin(candidates)

        def priority(stats: SolverStats) -> float:
            expected = stats.solver.expected_gain(stats.spent) if share is Share.EXPECTED_GAIN else 0
            return max(stats.rate, expected)

        leader = max(candidates, key=priority)
        beats_rounding = priority(leader) > self._settings.negligible_rate * abs(self._search.best_value)
        if not beats_rounding:
            return _next_in_round_robin(candidates)
        if share is Share.EXPECTED_GAIN:
            return self._underfunded_solver(leader) or leader
        return leader

    def _underfunded_solver(self, leader: SolverStats) -> SolverStats | None:
        """Return a slow-starting solver that is below its minimum share and should run instead of `leader`, or None."""
        settings, subproblem = self._settings, leader.solver.subproblem
        siblings, n = self._stats[subproblem], subproblem.dimension
        subproblem_spent = sum(stats.spent for stats in siblings)

        # 1. A solver that has not had its first turn.
        if leader.spent > settings.first_turn_after * n:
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
        if descent is not None and not subproblem.is_multimodal and not subproblem.is_separable:
            counted = subproblem_spent - settings.descent_share_after * n
            if descent.spent < settings.descent_share * counted:
                return descent

        # 4. A solver that learns a covariance matrix, which takes some n² evaluations.
        for stats in siblings:
            if not stats.solver.learns_slowly:
                continue
            if descent is not None:
                minimum = min(settings.slow_learner_share, subproblem_spent / (settings.slow_learner_ramp * n * n))
            elif stats.spent_since_gain < settings.slow_learner_patience * n:
                minimum = settings.slow_learner_share  # The descent may have stalled at a kink, which this can pass.
            else:
                minimum = 0.0
            if stats.spent < minimum * subproblem_spent:
                return stats
        return None

    def _new_stats(self, subproblem: Subproblem) -> list[SolverStats]:
        """Create the solvers of a new subproblem, with a guess at their rates.

        The guess is in proportion to the subproblem's weight, so one of little weight waits until it matters. Only
        the first solver is credited with it, unless the subproblem is multimodal.
        """
        settings, n = self._settings, subproblem.dimension
        handicap = settings.late_start_wait * n
        if not subproblem.is_fallback:
            handicap = min(handicap, settings.max_late_start_wait)
        all_stats = []
        for position, solver in enumerate(self._select_solvers(subproblem)):
            is_credited = not solver.starts_late and (position == 0 or subproblem.is_multimodal)
            credit = 1.0 if is_credited else 0.0
            rate = credit * subproblem.weight / (settings.initial_rate_cost * n)
            all_stats.append(SolverStats(solver, rate, round_robin_charge=handicap if solver.starts_late else 0))
        return all_stats

    def _weigh_about_the_same(self, subproblems: list[Subproblem]) -> bool:
        weights = [subproblem.weight / subproblem.dimension for subproblem in subproblems]
        return bool(max(weights) < self._settings.even_weight_ratio * np.median(weights))


def _next_in_round_robin(candidates: list[SolverStats]) -> SolverStats:
    return min(candidates, key=lambda stats: stats.round_robin_charge / stats.solver.round_robin_weight)


def _active_descent(siblings: list[SolverStats]) -> SolverStats | None:
    return next((stats for stats in siblings if stats.solver.is_descending), None)
