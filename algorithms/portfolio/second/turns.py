"""Carrying out the turns: one at a time, or several at once so that batches are full.

With a `batch_size` above 1, the solver that the allocator chooses leads: its points go first into each batch. The
slots that are left go to other solvers, those of other subproblems and with high rates first. Each works on its own
copy of the incumbent, and merges its move into the shared one at the end of its turn.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.context_vector import ContextVector
from algorithms.portfolio.allocation import BudgetAllocator, Share, SolverStats
from algorithms.portfolio.second.inner import InnerEvaluator
from algorithms.portfolio.second.lanes import Lane
from algorithms.portfolio.structure import Subproblem
from algorithms.portfolio.usage import UsageReport

LEARNING = "learning"
"""The key in `result.optimizers` of all that is not a solver."""


class SerialTurns:
    """Lets one solver at a time work on the incumbent itself."""

    def __init__(
        self, incumbent: ContextVector, allocator: BudgetAllocator, usage: UsageReport, rng: Generator
    ) -> None:
        self.incumbent = incumbent
        self.allocator = allocator
        self.usage = usage
        self.rng = rng
        self.learning_context = incumbent
        """The context vector through which the tasks of `learn` must evaluate."""

    def take(self, share: Share | None, stats: SolverStats) -> None:
        """Let a solver take one turn, and charge it to the share."""
        self.allocator.charge(share, self.allocator.give_turn(share, stats, self.rng))

    def learn(self, task: Callable[[], object]) -> None:
        """Run a task that evaluates points, but does not move the incumbent."""
        with self.usage.charged_to(LEARNING):
            task()

    def catch_up(self) -> None:
        """Bring `learning_context` to the incumbent."""

    def cancel(self) -> None:
        """End the turns that are under way."""


@dataclass(eq=False)
class _Turn:
    """A task in a lane."""

    name: str
    lane: Lane
    subproblem: Subproblem | None = None
    share: Share | None = None
    has_led: bool = False
    is_merging: bool = False


class ConcurrentTurns(SerialTurns):
    """Evaluates batches whose size is a multiple of `batch_size`, filled from several turns."""

    def __init__(
        self, incumbent: ContextVector, allocator: BudgetAllocator, usage: UsageReport, rng: Generator, batch_size: int
    ) -> None:
        super().__init__(incumbent, allocator, usage, rng)
        self._search = incumbent.search
        self._batch_size = batch_size
        self._all_variables = np.arange(self._search.dimension)
        self._turns: dict[SolverStats, _Turn] = {}
        """Each solver's latest turn."""
        self._learning = _Turn(LEARNING, Lane())
        self.learning_context = self._copy_of_incumbent(self._learning.lane)

    def take(self, share: Share | None, stats: SolverStats) -> None:
        turn = self._turn_of(stats, share, leads=True)
        self.allocator.charge(share, self._lead(turn))

    def learn(self, task: Callable[[], object]) -> None:
        self._learning.lane.start(task)
        self._lead(self._learning)

    def catch_up(self) -> None:
        self.learning_context.move(self._all_variables, self.incumbent.x, self.incumbent.value)

    def cancel(self) -> None:
        for turn in (self._learning, *self._turns.values()):
            turn.lane.cancel()
        self._turns.clear()

    def _lead(self, leader: _Turn) -> int:
        """Evaluate batches until the leader's turn ends, and return how many of its points they held."""
        cost = 0
        while leader.lane.is_running:
            cost += leader.lane.waiting
            requests = [(leader, leader.lane.take(leader.lane.waiting))]
            free_slots = -len(requests[0][1]) % self._batch_size
            others = self._others(leader)
            while free_slots and (turn := next(others, None)) is not None:
                requests.append((turn, turn.lane.take(free_slots)))
                free_slots -= len(requests[-1][1])
            self._evaluate(requests)
        return cost

    def _others(self, leader: _Turn) -> Iterator[_Turn]:
        """Yield the turns that may fill the leader's batch, in their order, and start them as they are needed."""
        merging = [turn for turn in self._turns.values() if turn.is_merging and turn is not leader]
        yield from merging
        by_rate = sorted(self.allocator.candidates, key=lambda stats: (-stats.rate, stats.spent))
        served = {leader.subproblem}
        first: list[SolverStats] = []
        later: list[SolverStats] = []
        for stats in by_rate:
            subproblem = stats.solver.subproblem
            (later if subproblem in served or subproblem.is_fallback else first).append(stats)
            served.add(subproblem)
        for stats in first + later:
            if self._turns.get(stats) not in (leader, *merging):
                turn = self._turn_of(stats, None, leads=False)
                if turn.lane.is_running:
                    yield turn

    def _evaluate(self, requests: list[tuple[_Turn, Floats]]) -> None:
        leader = requests[0][0]
        room = self._search.remaining - len(requests[0][1])
        with self.usage.charged_to(leader.name):
            values = self._search.evaluate(np.concatenate([points for _, points in requests]))
        for turn, points in requests[1:]:
            evaluated = min(len(points), max(room, 0))
            room -= len(points)
            self.usage.add_evaluations(leader.name, -evaluated)
            self.usage.add_evaluations(turn.name, evaluated)
        for turn, points in requests:
            turn.lane.give(values[: len(points)])
            values = values[len(points) :]

    def _turn_of(self, stats: SolverStats, share: Share | None, *, leads: bool) -> _Turn:
        """Return the solver's turn that is under way, or else start one."""
        turn = self._turns.get(stats)
        is_new = turn is None or not turn.lane.is_running
        if turn is None or is_new:
            turn = self._turns[stats] = _Turn(stats.solver.name, Lane(), stats.solver.subproblem)
        if leads:
            turn.share, turn.has_led = share, True
        if is_new:
            turn.lane.start(partial(self._work, stats, turn))
        return turn

    def _work(self, stats: SolverStats, turn: _Turn) -> None:
        """In a lane: take one turn on a copy of the incumbent, merge the move, and record the gain."""
        solver, shared = stats.solver, self.incumbent
        variables = solver.subproblem.variables
        start = shared.x.copy()
        own = solver.incumbent = self._copy_of_incumbent(turn.lane)
        try:
            solver.take_turn(self.allocator.turn_length(solver.subproblem), self.rng)
        finally:
            solver.incumbent = shared
        had_a_rival = bool((shared.x[variables] != start[variables]).any())
        turn.is_merging = True
        gain = self._merge(own, start, variables)
        turn.is_merging = False
        # Beside a leader on the same variables, a turn without a gain says nothing about the solver.
        if turn.has_led or gain > 0 or not had_a_rival:
            self.allocator.record(turn.share, stats, gain, own.search.evaluations)
        else:
            stats.spent += own.search.evaluations

    def _merge(self, own: ContextVector, start: Floats, variables: Indices) -> float:
        """Move the incumbent to `own`, or by its move from `start`, if either is better. Return the gain."""
        shared = self.incumbent
        moved = np.flatnonzero(own.x != start)
        merged, value = own.x, own.value
        while len(moved):
            base = shared.x.copy()
            taken = variables if (base[moved] != start[moved]).any() else moved
            merged = base.copy()
            merged[taken] = own.x[taken]
            value = own.value if np.array_equal(merged, own.x) else own.search.evaluate(merged[None]).item()
            if np.array_equal(shared.x, base):  # Otherwise another turn has merged in the same batch.
                break
        if own.value < value:
            merged, value = own.x, own.value
        gain = shared.value - value
        if not len(moved) or not 0 < gain < math.inf:
            return 0.0
        shared.move(self._all_variables, merged, value)
        return gain

    def _copy_of_incumbent(self, lane: Lane) -> ContextVector:
        search = InnerEvaluator(lane, self._search.box, self._search)
        return ContextVector(search, self.incumbent.x, self.incumbent.value)
