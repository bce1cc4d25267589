"""The one place where a problem, a method and a source of outcomes are put together into a search.

    method -> Evaluator -> Dispatcher -> the checkpoint, if any -> Source -> the user's function
                               |                                                  |
                            Ledger <------------------ outcomes <-----------------+

With no checkpoint and no workers, the `Dispatcher` calls the function itself, which is quicker.
A built-in function needs no source either. `CountedBuiltin` then takes the place of the `Dispatcher`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.answering.asynchronous import AsynchronousDispatcher
from algorithms.evaluation.answering.builtin import ComputedSource, CountedBuiltin, builtin_objective
from algorithms.evaluation.answering.counted import CountedObjective
from algorithms.evaluation.answering.dispatcher import Dispatcher
from algorithms.evaluation.answering.known import Known
from algorithms.evaluation.box import Box
from algorithms.evaluation.checked import CheckedEvaluator
from algorithms.evaluation.ending.budget import Budget
from algorithms.evaluation.ending.goal import Goal
from algorithms.evaluation.ending.stopping import StoppingRules, StopReason
from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.lagrangian import run_in_stages
from algorithms.evaluation.ledger.ledger import Leader, Ledger
from algorithms.evaluation.method import Method
from algorithms.evaluation.starts import KnownStarts, StartingPoints
from algorithms.problem.outputs import PointOutputs
from algorithms.problem.statement import PosedProblem
from algorithms.workers.source import DivergedError, Source

_LARGE_BLOCK_FLOATS = 3_000_000
"""24 MB: more than a method's temporary arrays, and under the 32 MB up to which glibc adapts."""


def open_search(
    problem: PosedProblem,
    method: Method,
    budget: int,
    source: Source,
    *,
    rules: StoppingRules | None = None,
    goal: Goal | None = None,
    with_log: Callable[[Source], Source] | None = None,
    known: Known | None = None,
    earlier_budgets: Sequence[int] = (),
    keeps_history: bool = False,
    is_asynchronous: bool = False,
    optimal_value: float = 0.0,
    on_new_leader: Callable[[Leader], None] | None = None,
    on_evaluation: Callable[[Floats, PointOutputs], None] | None = None,
) -> "Search":
    """Put a search together, for `minimize`, `Optimizer` and the runner's workers alike.

    Args:
        source: where new points are evaluated.
        with_log: wraps a source in a checkpoint, which replays the logged outcomes and logs the new ones.
        known: evaluations from before, of which all but the free ones count against the budget, even beyond it.
        earlier_budgets: the smaller budgets under which the log was begun.
        is_asynchronous: whether there are no batches. The method must be one that `works_asynchronously`.
        optimal_value: in the user's sign. The trace then holds the distance from it.
        on_new_leader, on_evaluation: see `Ledger`.
    """
    rules = rules or StoppingRules()
    free = 0 if known is None else known.free_count
    ledger = Ledger(
        problem,
        budget if known is None else max(budget + free, known.count),
        free_evaluations=free,
        optimal_value=problem.sign * optimal_value + 0.0,  # Adding 0.0 turns -0.0 into 0.0.
        keeps_history=keeps_history,
        on_new_leader=[*rules.listeners, *filter(None, [on_new_leader])],
        on_evaluation=on_evaluation,
    )
    allowance = Budget(ledger, [free + each for each in earlier_budgets if method.takes_raised_budget], goal)
    wrapped = with_log or (lambda source: source)

    dispatcher: Dispatcher | None = None
    objective: CountedObjective
    if is_asynchronous:
        source = wrapped(source)
        objective = dispatcher = AsynchronousDispatcher(source, ledger, allowance, known)
    elif known is not None or (builtin := builtin_objective(problem)) is None:
        source = wrapped(source)
        stops_inside_a_batch = rules and not problem.function.vectorized
        objective = dispatcher = Dispatcher(source, ledger, allowance, rules if stops_inside_a_batch else None, known)
    elif with_log is None and on_evaluation is None and not keeps_history:
        objective = CountedBuiltin(builtin, ledger)
    else:
        computed = ComputedSource(problem.function, problem.space.dimension)
        source = wrapped(computed)
        dispatcher = Dispatcher(source, ledger, allowance)
        objective = CountedBuiltin(builtin, ledger, partial(computed.pass_through, dispatcher))
    return Search(problem, method, ledger, allowance, rules, source, objective, dispatcher, known)


@dataclass
class Search:
    """One method on one problem, as `open_search` makes it. It runs once, and its `ledger` then holds the result.

    The method never sees it. What a method calls `search` is an `Evaluator`.
    """

    problem: PosedProblem
    method: Method
    ledger: Ledger
    budget: Budget
    rules: StoppingRules
    source: Source
    objective: CountedObjective
    dispatcher: Dispatcher | None
    known: Known | None
    stop_reason: StopReason | None = None

    def run(self, rng: Generator, after_batch: Callable[[], None] | None = None) -> StopReason:
        """Search until the end, and return why it ended. `after_batch` may end it with `budget.stop`."""
        _make_malloc_keep_freed_arrays()
        self.stop_reason = StopReason.ERROR
        self.rules.start()
        try:
            self._run_method(rng, after_batch)
            if self.source.is_replaying and self.budget.remaining:
                raise DivergedError("the method ends before it has asked for all logged points")
            if self.dispatcher is not None:
                self.dispatcher.check_the_end()
        finally:
            if self.dispatcher is not None:
                self.dispatcher.close()
            self.ledger.close()
        self.stop_reason = self._why_it_ended()
        return self.stop_reason

    def decode(self, point: Floats) -> Floats:
        """Return a new array of the user's variables for a point of the box."""
        x: Floats = (self.known or self.problem).decode(point[None].copy())[0]
        return x

    def _run_method(self, rng: Generator, observe: Callable[[], None] | None) -> None:
        ledger, budget, method = self.ledger, self.budget, self.method
        after_batch = partial(self._observe_and_apply_rules, observe) if self.rules else observe
        if isinstance(self.dispatcher, AsynchronousDispatcher):
            self.dispatcher.after_arrival = after_batch
        starts = self._starts() if self.known is None else self._take_in_what_is_known(self.known, after_batch)
        if not budget.remaining:
            return
        make_evaluator = Evaluator if method.is_builtin else CheckedEvaluator
        evaluator = make_evaluator(self.objective, ledger, budget, starts, after_batch)
        if not ledger.box.width.any():
            budget.run(partial(evaluator.evaluate, ledger.box.lower[None].copy()))
        elif method.handles_constraints or self.dispatcher is None:
            budget.run(partial(method, evaluator, rng))
        elif ledger.has_constraints or self._run_until_constraints_show(make_evaluator, starts, after_batch, rng):
            budget.run(partial(run_in_stages, method, evaluator, rng))
        if not ledger.evaluations and starts is not None:  # The result is never worse than the user's starts.
            budget.run(partial(evaluator.evaluate, starts.points))

    def _run_until_constraints_show(
        self,
        make_evaluator: type[Evaluator],
        starts: StartingPoints | None,
        after_batch: Callable[[], None] | None,
        rng: Generator,
    ) -> bool:
        """Run a method that knows nothing of constraints, and return whether it was interrupted for some.

        That a function returns constraints among its `Outputs` shows only in its first values. The search is then set
        back, so that it can begin again in stages.
        """
        ledger, budget, reader = self.ledger, self.budget, self.ledger.reader

        def interrupt_for_constraints() -> None:
            if after_batch is not None:
                after_batch()
            if reader.has_constraints:
                budget.interrupt()

        first_random_state = rng.bit_generator.state
        evaluator = make_evaluator(self.objective, ledger, budget, starts, interrupt_for_constraints)
        budget.run(partial(self.method, evaluator, rng))
        if not budget.is_interrupted:
            return False
        budget.reopen()
        ledger.findings.clear()
        rng.bit_generator.state = first_random_state
        if starts is not None:
            starts.offer_again()
        return True

    def _starts(self) -> StartingPoints | None:
        space = self.problem.space
        return StartingPoints(space.encoded_starts, self._sampled_region()) if len(space.starts) else None

    def _take_in_what_is_known(self, known: Known, after_batch: Callable[[], None] | None) -> StartingPoints:
        """Count the known evaluations, make those that are still owed, and return the best points as starts."""
        evaluator = Evaluator(self.objective, self.ledger, self.budget, after_batch=after_batch)

        def count_and_complete() -> None:
            known.enter_in(self.ledger)
            self._observe_and_apply_rules(None)
            if isinstance(self.dispatcher, AsynchronousDispatcher):  # Its method sees to the user's starts.
                self.dispatcher.take_over(known.open_points)
                return
            for points in (known.open_points, self.problem.space.encoded_starts):
                if len(points):
                    evaluator.evaluate(points)

        self.budget.run(count_and_complete)
        return KnownStarts(known.best_points, self._sampled_region())

    def _sampled_region(self) -> Box:
        return Box(self.problem.space.sample_lower, self.problem.space.sample_upper)

    def _observe_and_apply_rules(self, observe: Callable[[], None] | None) -> None:
        if observe is not None:
            observe()
        if reason := self.rules.reason(self.ledger, is_replaying=self.source.is_replaying):
            self.budget.stop(reason)

    def _why_it_ended(self) -> StopReason:
        stopped_for = self.budget.stop_reason
        if stopped_for in (StopReason.CALLBACK, StopReason.TARGET_REACHED):
            return stopped_for
        if self.ledger.evaluations == self.ledger.budget:
            return StopReason.BUDGET_SPENT
        return stopped_for or (StopReason.METHOD_RETURNED if self.ledger.box.width.any() else StopReason.ALL_PINNED)


def _make_malloc_keep_freed_arrays() -> None:
    """Allocate and free one large block, after which glibc reuses smaller ones instead of mapping each one anew."""
    np.empty(_LARGE_BLOCK_FLOATS)
