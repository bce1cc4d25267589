"""Carrying out turns: a solver's proposals are evaluated, and the solver is resumed with their outcomes.

With a `batch_size` above 1, the solver that the allocator chooses leads: its points go first into each batch. The
slots that are left go to other solvers, those of other subproblems and with high rates first. Each works on its own
copy of the incumbent, and merges its move into the shared one at the end of its turn.
"""

import math
from collections.abc import Iterator
from contextlib import closing
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.parts.proposals import Incumbent, Points, Probed, Proposing, Replaced
from algorithms.portfolio.allocation import Allocator, Share, SolverStats
from algorithms.portfolio.function.answers import Function
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.turn import Turn
from algorithms.portfolio.usage import LEARNING, UsageReport

_Result = TypeVar("_Result")
_NEEDS_TO_RUN_ALONE = "a solver that proposes `Points` must set `runs_alone`"


def run_alone(
    function: Function, work: Proposing[_Result], turn: Turn | None = None, *, may_ask_outputs: bool = True
) -> _Result:
    """Answer each proposal of `work` with a batch of its own, and return its result."""
    with closing(work):
        answer = None
        while True:
            try:
                proposal = work.send(answer)
            except StopIteration as end:
                result: _Result = end.value
                return result
            assert may_ask_outputs or not isinstance(proposal, Points), _NEEDS_TO_RUN_ALONE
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
        with self._usage.charged_to(solver.kind.name):
            run_alone(self._stage.function, solver.take_turn(turn), turn, may_ask_outputs=solver.kind.runs_alone)
        gain = value_before - incumbent.value
        allocator.record(share, stats, gain if 0 < gain < math.inf else 0.0, turn.spent)
        allocator.charge(share, turn.spent)

    def learn(self, work: Proposing[None], turn: Turn) -> None:
        """Carry out work that evaluates points, but does not move the incumbent."""
        with self._usage.charged_to(LEARNING):
            run_alone(self._stage.function, work, turn)

    def cancel(self) -> None:
        """End the turns that are under way."""


class _Running:
    """Work that is under way, and waits for the values of its latest proposal."""

    def __init__(self, name: str, turn: Turn, share: Share | None = None, *, has_led: bool = False) -> None:
        self.name = name
        self.turn = turn
        self.share = share
        self.has_led = has_led
        self.is_merging = False
        self.proposal: Replaced | Probed | None = None
        """None once the work has ended."""
        self._values: list[Floats] = []
        self._taken = 0

    @property
    def waiting(self) -> int:
        """The number of points of its proposal that have not been taken."""
        return 0 if self.proposal is None else len(self.proposal) - self._taken

    def start(self, work: Proposing[None]) -> None:
        """Run the work up to its first proposal."""
        self._work = work
        self._resume(None)

    def take(self, count: int) -> Floats:
        """Return up to that many of the waiting points."""
        assert self.proposal is not None
        points = self.proposal.points(slice(self._taken, self._taken + count))
        self._taken += len(points)
        return points

    def give(self, values: Floats) -> None:
        """Hand over the values of the points last taken. If they were the last, run the work until it proposes more."""
        self._values.append(values)
        self.turn.spent += len(values)
        if not self.waiting:
            self._resume(np.concatenate(self._values))

    def _resume(self, answer: Any) -> None:
        self._values, self._taken = [], 0
        try:
            proposal = self._work.send(answer)
        except StopIteration:
            self.proposal = None
        else:
            assert not isinstance(proposal, Points), _NEEDS_TO_RUN_ALONE
            self.proposal = proposal


class ConcurrentTurns(SerialTurns):
    """Evaluates batches whose size is a multiple of the stage's `batch_size`, filled from several turns."""

    def __init__(self, stage: Stage, allocator: Allocator, usage: UsageReport, rng: Generator) -> None:
        super().__init__(stage, allocator, usage, rng)
        self._running: dict[SolverStats, _Running] = {}
        """Each solver's latest turn."""

    def take(self, share: Share | None, stats: SolverStats) -> None:
        if stats.solver.kind.runs_alone:
            super().take(share, stats)
        else:
            self._allocator.charge(share, self._lead(self._turn_of(stats, share, leads=True), stats))

    def learn(self, work: Proposing[None], turn: Turn) -> None:
        running = _Running(LEARNING, turn)
        running.start(work)
        self._lead(running, None)

    def cancel(self) -> None:
        self._running.clear()

    def _lead(self, leader: _Running, its_stats: SolverStats | None) -> int:
        """Evaluate batches until the leader's work ends, and return how many of its points they held."""
        spent_before, batch_size = leader.turn.spent, self._stage.batch_size
        rows_at_once = batch_size * math.ceil(self._stage.function.rows_at_once / batch_size)
        with self._usage.charged_to(leader.name):
            while leader.waiting:
                requests = [(leader, leader.take(rows_at_once))]
                free_slots = -len(requests[0][1]) % batch_size
                others = self._others(its_stats)
                while free_slots and (running := next(others, None)) is not None:
                    requests.append((running, running.take(free_slots)))
                    free_slots -= len(requests[-1][1])
                self._evaluate(requests)
        return leader.turn.spent - spent_before

    def _others(self, leader: SolverStats | None) -> Iterator[_Running]:
        """Yield the turns that may fill the leader's batch, in their order, and start them as they are needed."""
        merging = [stats for stats, running in self._running.items() if running.is_merging and stats is not leader]
        yield from (self._running[stats] for stats in merging)
        served = set() if leader is None else {leader.solver.subproblem}
        first: list[SolverStats] = []
        later: list[SolverStats] = []
        for stats in sorted(self._allocator.candidates, key=lambda stats: (-stats.rate, stats.spent)):
            subproblem = stats.solver.subproblem
            (later if subproblem in served or subproblem.is_fallback else first).append(stats)
            served.add(subproblem)
        for stats in first + later:
            if stats is not leader and stats not in merging and not stats.solver.kind.runs_alone:
                running = self._turn_of(stats, None, leads=False)
                if running.waiting:
                    yield running

    def _evaluate(self, requests: list[tuple[_Running, Floats]]) -> None:
        """Evaluate the points of several turns as one batch. The first turn is the leader's."""
        function, leader = self._stage.function, requests[0][0]
        counts = [len(points) for _, points in requests]
        ignores = [each.proposal is not None and each.proposal.incumbent.ignores_constraints for each, _ in requests]
        evaluations_before, were_violated = function.search.evaluations, function.penalty.were_violated
        values = function.values(np.concatenate([points for _, points in requests]), np.repeat(ignores, counts))
        leader.turn.is_cut_short |= function.penalty.were_violated != were_violated
        evaluations_per_point = (function.search.evaluations - evaluations_before) / len(values)
        for running, points in requests:
            self._usage.transfer(evaluations_per_point * len(points), leader.name, running.name)
            running.give(values[: len(points)])
            values = values[len(points) :]

    def _turn_of(self, stats: SolverStats, share: Share | None, *, leads: bool) -> _Running:
        """Return the solver's turn that is under way, or else start one."""
        running = self._running.get(stats)
        if running is None or not running.waiting:
            shared, length = self._stage.incumbent, self._allocator.turn_length(stats.solver.subproblem)
            turn = Turn(Incumbent(shared.box, shared.x, shared.value), self._rng, length)
            running = self._running[stats] = _Running(stats.solver.kind.name, turn, share, has_led=leads)
            running.start(self._work(stats, running))
        elif leads:
            running.share, running.has_led = share, True
        return running

    def _work(self, stats: SolverStats, running: _Running) -> Proposing[None]:
        """Take one turn on a copy of the incumbent, merge the move, and record the gain."""
        turn, shared, variables = running.turn, self._stage.incumbent, stats.solver.subproblem.variables
        start = shared.x.copy()
        yield from stats.solver.take_turn(turn)
        had_a_rival = bool((shared.x[variables] != start[variables]).any())
        running.is_merging = True
        gain = yield from self._merge(turn.incumbent, start, variables)
        running.is_merging = False
        # Beside a leader on the same variables, a turn without a gain says nothing about the solver.
        if running.has_led or gain > 0 or not had_a_rival:
            self._allocator.record(running.share, stats, gain, turn.spent)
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
                (value,) = yield from own.replaced(everything, merged[None])
            if np.array_equal(shared.x, base):  # Otherwise another turn has merged in the same batch.
                break
        if own.value < value:
            merged, value = own.x, own.value
        gain = shared.value - value
        if not len(moved) or not 0 < gain < math.inf:
            return 0.0
        shared.move(everything, merged, value)
        return gain
