"""The course of a run, for every kind of problem.

1. Take the user's point or the best of a random sample, and see whether its value repeats.
2. Give turns to the solvers that are urgent: those for constraints and residuals, and the descents that open a run.
3. Analyse the structure, and give turns to the solvers of the subproblems. The allocator chooses among them.
4. End at the budget, or earlier if the search's goal is met. Under noise, end by averaging.

When a stage is over, all this begins again from the best point.
"""

from collections.abc import Sequence
from contextlib import closing
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.answering.asynchronous import AsynchronousDispatcher
from algorithms.evaluation.ending.stopping import StopReason
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.proposals import Proposing, outputs_at
from algorithms.portfolio.allocation import Allocator, Share, SolverStats
from algorithms.portfolio.averaging import Averaging
from algorithms.portfolio.batches import ConcurrentTurns, SerialTurns, run_alone
from algorithms.portfolio.convergence import Convergence
from algorithms.portfolio.function.answers import Function, ReserveReachedError
from algorithms.portfolio.opening import open_asynchronously, open_in_batches
from algorithms.portfolio.slots import AsynchronousSlots, BatchSlots, Slots, no_others
from algorithms.portfolio.solvers.base import SolverKind
from algorithms.portfolio.stage import FIRST_RADIUS, WINDOW_GROWTH, Learned, Stage, find_tiny_variables
from algorithms.portfolio.structure.analysis import StructureAnalysis
from algorithms.portfolio.structure.subproblem import whole_problem
from algorithms.portfolio.turn import Turn
from algorithms.portfolio.usage import AVERAGING, LEARNING, UsageReport

_Result = TypeVar("_Result")
_SAMPLE_RANGE = (4, 20)
"""The fewest and the most points of the first random sample, unless a batch holds more."""
_FEWEST_FOR_FLAT = 5
"""The first few points may be one and the same."""
_BUDGET_PER_SAMPLE = 100
"""The first sample gets one more point for each this many evaluations of budget."""


def run_portfolio(search: Evaluator, rng: Generator, kinds: Sequence[SolverKind], batch_size: int) -> None:
    """Spend the budget on solvers of these kinds. `batch_size` is how many points can be evaluated at once."""
    search.ledger.findings.update(groups=[], converged=False)  # The run may end before either is known.
    if isinstance(search.objective, AsynchronousDispatcher):
        has_good_start = open_asynchronously(search, search.objective, rng)
        # A caller of `ask` need not say how many workers there are, but by now has asked for a point for each.
        batch_size = max(batch_size, search.objective.out + 1)
    else:
        has_good_start = open_in_batches(search, rng, batch_size)
    # Infinite values are subtracted throughout, and comparisons with the resulting NaN must be false.
    with np.errstate(all="ignore"):
        run = _Run(Function(search), rng, kinds, batch_size)
        try:
            run.run(has_good_start=has_good_start)
        finally:
            run.report()
    if not search.spent:
        search.stop(StopReason.ALL_EVALUATED)


class _Run:
    """Holds what outlasts a stage."""

    def __init__(self, function: Function, rng: Generator, kinds: Sequence[SolverKind], batch_size: int) -> None:
        self._function = function
        self._search = function.search
        self._rng = rng
        self._batch_size = batch_size
        self._allocator = Allocator(kinds)
        self._usage = UsageReport(function)
        self._learned = Learned(Convergence(function), np.zeros(function.coordinates.dimension, bool))
        self._averaging = Averaging(function)
        self._with_outputs = whole_problem(function.coordinates, batch_size, has_outputs=True)
        """The subproblem of the solvers for residuals and constraints, which need no window."""
        self._sample_values: Floats | None = None
        self._slots: Slots | None = None
        """None if there is only one worker."""
        if function.dispatcher is not None:
            self._slots = AsynchronousSlots(function, self._usage, batch_size, function.dispatcher, rng)
        elif batch_size > 1:
            self._slots = BatchSlots(function, self._usage, batch_size)

    def run(self, *, has_good_start: bool) -> None:
        """Go through stages until the budget is spent."""
        function, radius = self._function, FIRST_RADIUS
        if has_good_start:
            self._learned.is_tiny = self._alone(LEARNING, find_tiny_variables(function))
        first = self._new_stage(radius, has_good_start=has_good_start)
        if not has_good_start and not (first.has_few_variables and self._batch_size == 1):
            self._alone(LEARNING, self._sample(first))
        while not function.has_ended:
            stage = self._new_stage(radius, has_good_start=has_good_start)
            try:
                with closing(self._new_turns(stage)) as turns:
                    self._alone(LEARNING, self._look_for_noise(stage))
                    self._give_turns(stage, turns)
            except ReserveReachedError:
                function.reserve = 0
                self._alone(AVERAGING, self._averaging.conclude(self._finalists()), needs_all_the_budget=True)
            radius *= WINDOW_GROWTH if stage.is_too_narrow else 1
            has_good_start = True

    def report(self) -> None:
        """Enter in the findings whether the best point has converged, and how sure a fit is."""
        findings, verdict = self._search.ledger.findings, self._learned.convergence.verdict()
        findings.update(
            converged=verdict, is_flat=self._function.is_flat and self._search.evaluations > _FEWEST_FOR_FLAT
        )
        if self._learned.fit is not None:
            self._learned.fit.report_uncertainty(is_a_minimum=bool(verdict))

    def _give_turns(self, stage: Stage, turns: SerialTurns) -> None:
        """Run solvers until the stage is over. Each pass does the first of these that is due.

        1. A look for noise, or a random sample if the solvers propose only known points.
        2. The turn of an urgent or owed solver for constraints or residuals, which needs nothing of step 3.
        3. A measure of the rounding, and the first look at the structure.
        4. The turn of any other urgent solver.
        5. The analysis of the structure.
        6. The turn of a solver that is owed its guarantee, or else of the allocator's choice.
        """
        allocator, errors = self._allocator, stage.errors
        self._learned.convergence.widths = stage.window.box.width
        allocator.set_subproblems(stage, [self._with_outputs])
        analysis = StructureAnalysis(stage)
        while not stage.is_over:
            self._function.penalty.incumbent_value = stage.incumbent.value
            urgent = allocator.urgent()
            owed = None if urgent else allocator.owed()
            share, chosen = (None, urgent) if urgent else (Share.GUARANTEES, owed)
            if errors.is_noise_due:
                self._alone(LEARNING, self._look_for_noise(stage))
            elif self._function.is_repeatable and self._function.memory.is_asked_too_often:
                self._alone(LEARNING, self._sample(stage))
                self._move_to_the_best_point(stage)
            elif chosen is not None and chosen.solver.kind.keeps_own_points:
                self._take_turn(stage, turns, share, chosen)
            elif errors.is_rounding_due:
                self._alone(LEARNING, errors.measure_rounding())
            elif analysis.unexamined is None:
                self._alone(LEARNING, analysis.first_look(Turn(stage.incumbent, self._rng, analysis.allowance)))
                if not stage.has_good_start and not errors.deviation:  # Its random points may be better.
                    self._move_to_the_best_point(stage)
                allocator.set_subproblems(stage, [self._with_outputs, *analysis.subproblems])
            elif urgent is not None:
                self._take_turn(stage, turns, None, urgent)
            elif analysis.is_due:
                turn = Turn(stage.incumbent, self._rng, analysis.allowance)
                turns.learn(analysis.analyse(turn), turn)
                turns.close()
                allocator.set_subproblems(stage, [self._with_outputs, *analysis.subproblems])
            elif owed is not None:
                self._take_turn(stage, turns, Share.GUARANTEES, owed)
            else:
                self._take_turn(stage, turns, *allocator.choose())

    def _take_turn(self, stage: Stage, turns: SerialTurns, share: Share | None, stats: SolverStats) -> None:
        best_before = self._search.ledger.best_point
        turns.take(share, stats)
        # A solver may work on points of its own, and the others take up a better one that it has found.
        has_found_one = stats.solver.kind.keeps_own_points and self._search.ledger.best_point is not best_before
        if has_found_one or turns.has_overlooked_a_point:
            self._move_to_the_best_point(stage)
        if (reason := self._learned.convergence.reason_to_end()) and not stage.window.is_at_edge(stage.incumbent.x):
            self._search.stop(reason)

    def _move_to_the_best_point(self, stage: Stage) -> None:
        stage.incumbent.move(np.arange(stage.dimension), *self._function.best(ignores_noise=True))

    def _new_stage(self, radius: float, *, has_good_start: bool) -> Stage:
        function = self._function
        function.reserve = 0
        function.memory.count_afresh()
        function.penalty.seeks_feasibility = not function.penalty.has_feasible_point
        self._learned.opening_descent = None
        return Stage(
            function, self._averaging, self._learned, radius, self._batch_size, self._rng, has_good_start=has_good_start
        )

    def _new_turns(self, stage: Stage) -> SerialTurns:
        if self._slots is None:
            return SerialTurns(stage, self._allocator, self._usage, self._rng)
        return ConcurrentTurns(stage, self._allocator, self._usage, self._rng, self._slots)

    def _look_for_noise(self, stage: Stage) -> Proposing[None]:
        """Measure the noise. If there is any, see how large it is beside the differences between random points."""
        yield from stage.errors.measure_noise()
        if stage.errors.deviation:
            if self._sample_values is None:
                yield from self._sample(stage)
            assert self._sample_values is not None
            stage.errors.compare_with(self._sample_values)

    def _sample(self, stage: Stage) -> Proposing[None]:
        """Evaluate a few random points, and keep their costs."""
        fewest, most = _SAMPLE_RANGE
        size = max(min(fewest + stage.budget // _BUDGET_PER_SAMPLE, most), self._batch_size)
        points = self._function.coordinates.to_box(stage.window.box.sample(size, self._rng))
        known_cost = self._function.best_outputs.cost
        outputs = yield from outputs_at(points)
        self._sample_values = np.append(outputs.cost, known_cost)

    def _finalists(self) -> list[Floats]:
        """Return the points that the solver which has the turn proposes as the result under noise."""
        urgent = self._allocator.urgent()
        return [] if urgent is None else urgent.solver.finalists()

    def _alone(self, name: str, work: Proposing[_Result], *, needs_all_the_budget: bool = False) -> _Result:
        """Carry out work while no solver goes on. Free workers get spare points, unless it needs all the budget."""
        if self._slots is None:
            with self._usage.charged_to(name):
                return run_alone(self._function, work)
        others = None if needs_all_the_budget else no_others
        result: _Result = self._slots.lead(self._slots.start(name, work), others)
        return result
