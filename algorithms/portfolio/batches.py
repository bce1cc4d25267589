"""Carrying out turns: a solver's proposals are evaluated, and the solver is resumed with their outcomes.

With several workers, the solver that the allocator chooses leads. The slots that it leaves go to other solvers, those
of other subproblems and with high rates first. Each works on its own copy of the incumbent, and merges its move into
the shared one at the end of its turn. Beside a solver for residuals or constraints, those slots go to its restarts.
"""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.parts.proposals import Incumbent, Proposing
from algorithms.portfolio.allocation import Allocator, Share, SolverStats
from algorithms.portfolio.function.answers import Function
from algorithms.portfolio.slots import Running, Slots, no_others
from algorithms.portfolio.solvers.base import Solver
from algorithms.portfolio.solvers.claim import is_clearly_below
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.turn import Turn
from algorithms.portfolio.usage import LEARNING, UsageReport

_Result = TypeVar("_Result")
_FEWEST_BATCHES = 50
"""A descent needs many iterations, so batches are filled for it only as far as the budget allows this many."""
_LONG_DESCENT_SHARE = 0.15
"""A descent that has lasted for this fraction of the budget goes on as it would with one worker."""
_RESTARTS_PER_SLOT = 2
"""At most this many restarts are begun for one slot, since with integers they may find no new point."""


def run_alone(function: Function, work: Proposing[_Result], turn: Turn | None = None) -> _Result:
    """Answer each proposal of `work` with a batch of its own, and return its result."""
    with closing(work):
        answer = None
        while True:
            try:
                proposal = work.send(answer)
            except StopIteration as end:
                result: _Result = end.value
                return result
            were_violated = function.penalty.were_violated
            answer = function.answer(proposal)
            if turn is not None:
                turn.spent += len(proposal)
                turn.is_cut_short |= function.penalty.were_violated != were_violated


class SerialTurns:
    """Lets one solver at a time work on the incumbent itself."""

    def __init__(self, stage: Stage, allocator: Allocator, usage: UsageReport, rng: Generator) -> None:
        self._stage = stage
        self._allocator = allocator
        self._usage = usage
        self._rng = rng

    def take(self, share: Share | None, stats: SolverStats) -> None:
        """Let a solver take one turn, and tell the allocator what it spent and gained."""
        solver, incumbent, allocator = stats.solver, self._stage.incumbent, self._allocator
        turn = Turn(incumbent, self._rng, allocator.turn_length(solver.subproblem))
        value_before = incumbent.value
        self._carry_out(solver, turn)
        gain = value_before - incumbent.value
        allocator.record(share, stats, gain if 0 < gain < math.inf else 0.0, turn.spent)
        allocator.charge(share, turn.spent)

    def learn(self, work: Proposing[None], turn: Turn) -> None:
        """Carry out work that evaluates points, but does not move the incumbent."""
        with self._usage.charged_to(LEARNING):
            run_alone(self._stage.function, work, turn)

    def close(self) -> None:
        """End the turns that are under way."""

    @property
    def has_overlooked_a_point(self) -> bool:
        """Whether the best point of the search is clearly better than any that a solver stands at."""
        return False

    def _carry_out(self, solver: Solver, turn: Turn) -> None:
        with self._usage.charged_to(solver.kind.name):
            run_alone(self._stage.function, solver.take_turn(turn), turn)


@dataclass
class _TurnOnACopy:
    """A turn that works on its own copy of the incumbent."""

    turn: Turn
    share: Share | None
    has_led: bool
    is_merging: bool = False


class ConcurrentTurns(SerialTurns):
    """Lets several solvers share the workers."""

    def __init__(self, stage: Stage, allocator: Allocator, usage: UsageReport, rng: Generator, slots: Slots) -> None:
        super().__init__(stage, allocator, usage, rng)
        self._slots = slots
        self._turns: dict[SolverStats, tuple[_TurnOnACopy, Running]] = {}
        """Each solver's latest turn."""
        self._restarts: list[Running] = []

    def take(self, share: Share | None, stats: SolverStats) -> None:
        if not stats.solver.kind.works_on_a_copy:
            super().take(share, stats)
            return
        own, running = self._turn_of(stats, share, leads=True)
        spent_before = own.turn.spent
        self._slots.lead(running, partial(self._others, stats))
        self._allocator.charge(share, own.turn.spent - spent_before)

    def learn(self, work: Proposing[None], turn: Turn) -> None:
        self._slots.lead(self._slots.start(LEARNING, work, turn), partial(self._others, None))

    def close(self) -> None:
        for running in (*(running for _, running in self._turns.values()), *self._restarts):
            running.close()
        self._turns, self._restarts = {}, []

    @property
    def has_overlooked_a_point(self) -> bool:
        function = self._stage.function
        values = [own.turn.incumbent.value for own, running in self._turns.values() if running.request is not None]
        lowest = min([self._stage.incumbent.value, *values])
        return function.is_repeatable and is_clearly_below(function.penalty.value_of_the_best(), lowest)

    def _carry_out(self, solver: Solver, turn: Turn) -> None:
        function, search = self._stage.function, self._stage.function.search
        evaluations_before = search.evaluations

        def affordable_size() -> int:
            """Spare slots cost evaluations, so they are left empty where the budget matters more than the time."""
            size = self._slots.size
            if function.dispatcher is None:
                is_long = search.evaluations - evaluations_before > _LONG_DESCENT_SHARE * search.budget
                size = 1 if is_long else min(size, max(search.budget // _FEWEST_BATCHES, 1))
            # Under noise, the best of several trials would mostly be the luckiest.
            function.batch_size_of_descents = size if function.is_repeatable else 1
            return size

        affordable_size()
        running = self._slots.start(solver.kind.name, solver.take_turn(turn), turn)
        others = partial(self._restarts_of, solver) if solver.kind.keeps_own_points else no_others
        self._slots.lead(running, others, affordable_size)

    def _restarts_of(self, solver: Solver) -> Iterator[Running]:
        """Yield the restarts that are under way, the oldest first, and then new ones of this solver."""
        self._restarts = [running for running in self._restarts if running.request is not None]
        yield from (running for running in self._restarts if running.unsent)
        for _ in range(_RESTARTS_PER_SLOT * self._slots.size):
            if (work := solver.restart_beside(self._rng)) is None:
                return
            self._restarts.append(self._slots.start(solver.kind.name, work))
            yield self._restarts[-1]

    def _others(self, leader: SolverStats | None) -> Iterator[Running]:
        """Yield the turns that may have the slots which the leader leaves, and start them as they are needed."""
        merging = [stats for stats, (own, _) in self._turns.items() if own.is_merging and stats is not leader]
        yield from (self._turns[stats][1] for stats in merging)
        served = set() if leader is None else {leader.solver.subproblem}
        first: list[SolverStats] = []
        later: list[SolverStats] = []
        for stats in sorted(self._allocator.candidates, key=lambda stats: (-stats.rate, stats.spent)):
            subproblem = stats.solver.subproblem
            (later if subproblem in served or subproblem.is_fallback else first).append(stats)
            served.add(subproblem)
        for stats in first + later:
            if stats is not leader and stats not in merging and stats.solver.kind.works_on_a_copy:
                yield self._turn_of(stats, None, leads=False)[1]

    def _turn_of(self, stats: SolverStats, share: Share | None, *, leads: bool) -> tuple[_TurnOnACopy, Running]:
        """Return the solver's turn that is under way, or else start one."""
        if stats not in self._turns or self._turns[stats][1].request is None:
            shared, length = self._stage.incumbent, self._allocator.turn_length(stats.solver.subproblem)
            own = _TurnOnACopy(Turn(Incumbent(shared.box, shared.x, shared.value), self._rng, length), share, leads)
            self._turns[stats] = own, self._slots.start(stats.solver.kind.name, self._work(stats, own), own.turn)
        elif leads:
            own, _ = self._turns[stats]
            own.share, own.has_led = share, True
        return self._turns[stats]

    def _work(self, stats: SolverStats, own: _TurnOnACopy) -> Proposing[None]:
        """Take one turn, merge the move, and record the gain."""
        turn, shared, variables = own.turn, self._stage.incumbent, stats.solver.subproblem.variables
        start = shared.x.copy()
        yield from stats.solver.take_turn(turn)
        had_a_rival = bool((shared.x[variables] != start[variables]).any())
        own.is_merging = True
        gain = yield from self._merge(turn.incumbent, start, variables)
        own.is_merging = False
        # Beside a leader on the same variables, a turn without a gain says nothing about the solver.
        if own.has_led or gain > 0 or not had_a_rival:
            self._allocator.record(own.share, stats, gain, turn.spent)
        else:
            stats.spent += turn.spent

    def _merge(self, own: Incumbent, start: Floats, variables: Indices) -> Proposing[float]:
        """Move the incumbent to `own`, or by its move from `start`, if either is better. Return the gain."""
        shared, everything = self._stage.incumbent, np.arange(len(start))
        moved = np.flatnonzero(own.x != start)
        merged, value = own.x, own.value
        while len(moved):
            base = shared.x.copy()
            taken = variables if (base[moved] != start[moved]).any() else moved
            merged, value = base.copy(), own.value
            merged[taken] = own.x[taken]
            if not np.array_equal(merged, own.x):
                # The copy moves there, lest the point count as overlooked and the turn lose the credit for its gain.
                (value,) = yield from own.improve(everything, merged[None])
            if np.array_equal(shared.x, base):  # Otherwise another turn has merged meanwhile.
                break
        if own.value < value:
            merged, value = own.x, own.value
        gain = shared.value - value
        if not len(moved) or not 0 < gain < math.inf:
            return 0.0
        shared.move(everything, merged, value)
        return gain
