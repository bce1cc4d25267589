"""The one place where a problem, a method and an evaluator are put together into a search.

    method -> Evaluator -> JournalledObjective -> Space.decode -> the journal, the function or a Source
                       <-        Tally         <- outcomes

A built-in function takes the place of the `JournalledObjective`, or stands before it if evaluations are recorded.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.answering.builtin import RecordedBuiltin
from algorithms.evaluation.answering.dispatcher import JournalledObjective
from algorithms.evaluation.answering.known import Known
from algorithms.evaluation.box import Box
from algorithms.evaluation.checked import CheckedEvaluator
from algorithms.evaluation.ending.stopping import StoppingRules, StopReason
from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.journal import DivergedError, Journal
from algorithms.evaluation.lagrangian import run_in_stages
from algorithms.evaluation.objective import Objective
from algorithms.evaluation.starts import StartingPoints
from algorithms.problem.history import History
from algorithms.problem.statement import PosedProblem
from algorithms.problem.tally import Tally
from algorithms.workers.source import Source


@dataclass(frozen=True)
class Method:
    """A method with its parameters, ready to be run as `function(evaluator, rng, **parameters)`."""

    name: str
    function: Callable[..., object]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    is_builtin: bool = False
    """A user's method gets an evaluator that checks what it is handed."""
    handles_constraints: bool = False
    """Whether it asks for the constraints' values itself. Any other method is run on an augmented Lagrangian."""
    revision: int | None = None
    """That of a built-in method."""

    def __call__(self, evaluator: Evaluator, rng: Generator) -> None:
        self.function(evaluator, rng, **self.parameters)


@dataclass
class Search:
    """One method on one problem, as `wire_search` makes it. It runs once, and then holds the result.

    The method sees only the `evaluator`, which is what its argument `search` holds.
    """

    problem: PosedProblem
    method: Method
    evaluator: Evaluator
    tally: Tally
    rules: StoppingRules
    journalled: JournalledObjective | None
    known: Known | None
    stop_reason: StopReason | None = None

    def run(self, rng: Generator, after_batch: Callable[[], None] | None = None) -> StopReason:
        """Search until the end, and return why it ended. `after_batch` may end it with `evaluator.stop`."""
        evaluator, journalled = self.evaluator, self.journalled

        def observe_and_apply_rules() -> None:
            if after_batch is not None:
                after_batch()
            self._apply_rules()

        evaluator.after_batch = observe_and_apply_rules if self.rules.has_any else after_batch
        if journalled is not None:
            journalled.evaluator = evaluator
        self.stop_reason = StopReason.ERROR
        self.rules.start()
        try:
            self._run_method(rng)
            if journalled is not None:
                self._check_the_end(journalled)
        finally:
            evaluator.trace.close(evaluator.evaluations, evaluator.best_value)
            evaluator.recommendation = evaluator.standing_recommendation(evaluator.best_value)
            if evaluator.recommendation is not None:
                evaluator.trace.end_with(evaluator.recommendation.value)
            # These links close cycles of references, which would keep the function's memory after the search.
            evaluator.after_batch = None
            if journalled is not None:
                journalled.evaluator = None
                journalled.interrupt_when = None
        self.stop_reason = self._why_it_ended()
        return self.stop_reason

    @property
    def best_point(self) -> Floats:
        """The best feasible point so far, or else the least infeasible, in the coordinates of the box."""
        if self.tally.has_constraints and self.tally.best_point is not None:
            return self.tally.best_point.copy()
        recommendation = self.evaluator.standing_recommendation(self.evaluator.best_value)
        return self.evaluator.best_x if recommendation is None else recommendation.x.copy()

    @property
    def best_x(self) -> Floats:
        """That point in the user's variables."""
        x: Floats = (self.known or self.problem).decode(self.best_point[None])[0]
        return x

    @property
    def best_value(self) -> float:
        """The function's value at that point, in the user's sign."""
        if self.tally.has_constraints and self.tally.best is not None:
            return self.problem.sign * self.tally.best.cost
        return self.problem.sign * self.evaluator.reported_value(self.evaluator.best_value)

    @property
    def violation(self) -> float:
        """The largest violation of a constraint at that point."""
        if not self.tally.has_constraints:
            return 0.0
        return float("inf") if self.tally.best is None else self.tally.best.violation

    def _apply_rules(self) -> None:
        evaluator = self.evaluator
        is_replaying = self.journalled is not None and self.journalled.is_replaying
        if reason := self.rules.reason(evaluator.reported_value(evaluator.best_value), is_replaying=is_replaying):
            evaluator.stop(reason)

    def _run_method(self, rng: Generator) -> None:
        evaluator = self.evaluator
        if self.known is not None:
            evaluator.run(self._begin_with_what_is_known, rng)
            if evaluator.spent:
                return
        if not evaluator.box.width.any():
            evaluator.run(_evaluate_the_only_point, rng)
            return
        first_random_state = rng.bit_generator.state
        # Whether a function returns constraints among its `Outputs` shows only in its first batch.
        if self.journalled is not None and not self.tally.has_constraints:
            self.journalled.interrupt_when = self._needs_outer_loop
        evaluator.run(self._method_for_the_outputs(), rng)
        if evaluator.is_interrupted:
            evaluator.reopen()
            rng.bit_generator.state = first_random_state
            evaluator.run(self._after_the_first_batch, rng)
        if not evaluator.evaluations:
            evaluator.run(_evaluate_the_starts, rng)

    def _begin_with_what_is_known(self, evaluator: Evaluator, rng: Generator) -> None:
        assert self.known is not None and self.journalled is not None
        self.known.count_in(evaluator, self.journalled.accept)
        self._apply_rules()
        self.known.finish_open_points(evaluator)

    def _after_the_first_batch(self, evaluator: Evaluator, rng: Generator) -> None:
        if evaluator.after_batch is not None:  # The interruption came before the batch was reported.
            evaluator.after_batch()
        self._method_for_the_outputs()(evaluator, rng)

    def _method_for_the_outputs(self) -> Callable[[Evaluator, Generator], None]:
        return partial(run_in_stages, self.method) if self._needs_outer_loop() else self.method

    def _needs_outer_loop(self) -> bool:
        return self.tally.has_constraints and not self.method.handles_constraints

    def _check_the_end(self, journalled: JournalledObjective) -> None:
        evaluator = self.evaluator
        if journalled.is_replaying and not evaluator.spent:
            raise DivergedError("the method ends before it has asked for all logged points")
        if self.tally.failures and evaluator.failures == evaluator.evaluations:
            journalled.failures.give_up_at_the_start()
        journalled.check_for_an_outage(has_ended=True)

    def _why_it_ended(self) -> StopReason:
        evaluator = self.evaluator
        if evaluator.stop_reason in (StopReason.CALLBACK, StopReason.TARGET_REACHED):
            return evaluator.stop_reason
        if evaluator.evaluations == evaluator.budget:
            return StopReason.BUDGET_SPENT
        if evaluator.stop_reason is not None:
            return evaluator.stop_reason
        return StopReason.METHOD_RETURNED if evaluator.box.width.any() else StopReason.ALL_PINNED


def wire_search(
    problem: PosedProblem,
    method: Method,
    budget: int,
    *,
    rules: StoppingRules | None = None,
    source: Source | None = None,
    journal: Journal | None = None,
    known: Known | None = None,
    keeps_history: bool = False,
    earlier_budgets: Sequence[int] = (),
    optimal_value: float = 0.0,
) -> Search:
    """Put a search together, for `minimize` and for the runner's workers alike.

    Args:
        source: where new points are evaluated; by default in this process.
        journal: outcomes to replay, and the place to log new ones.
        known: evaluations from before, which count against the budget even if they exceed it.
        earlier_budgets: the smaller budgets under which the journal was begun, if the method plans by them.
        optimal_value: in the user's sign. The trace then holds the distance from it.
    """
    space = problem.space
    rules = rules or StoppingRules()
    if known is not None:
        budget = max(budget, known.count)
    tally = Tally(problem, History(budget, space.dimension) if keeps_history else None)
    journalled = None
    objective = builtin_objective(problem)
    if objective is None or journal is not None or keeps_history or rules.needs_every_value:
        journalled = JournalledObjective(tally, rules, source, journal, known)
        objective = journalled if objective is None else RecordedBuiltin(objective, journalled)

    starts = None
    if len(space.starts):
        starts = StartingPoints(space.encoded_starts, Box(space.sample_lower, space.sample_upper))
    evaluator = (Evaluator if method.is_builtin else CheckedEvaluator)(
        objective,
        Box(space.box_lower, space.box_upper),
        budget,
        starts=starts,
        optimal_value=problem.sign * optimal_value + 0.0,  # Adding 0.0 turns -0.0 into 0.0.
        tally=None if journalled is None else tally,
    )
    evaluator.begin_with_budgets(earlier_budgets)
    return Search(problem, method, evaluator, tally, rules, journalled, known)


def builtin_objective(problem: PosedProblem) -> Objective | None:
    """Return the problem's function if it is a built-in one that can answer the evaluator directly.

    It is then faster, and is not sent to workers, since that would cost more than computing it.
    """
    function = problem.function.function
    if not isinstance(function, Objective) or problem.function.args:
        return None
    dimension = getattr(function, "dimension", problem.space.dimension)
    if dimension != problem.space.dimension:
        raise ValueError(f"there are {problem.space.dimension} pairs of bounds for a function of {dimension} variables")
    is_plain = problem.space.is_identity and problem.sign > 0 and not problem.constraints and not function.gives_outputs
    return function if is_plain else None


def restarting(function: Callable[..., object]) -> Callable[..., None]:
    """Return the same method, called again until the budget is spent or a call evaluates nothing."""

    def again_and_again(search: Evaluator, rng: Generator, /, **parameters: object) -> None:
        before = -1
        while not search.spent and search.evaluations > before:
            before = search.evaluations
            function(search, rng, **parameters)

    return again_and_again


def _evaluate_the_only_point(evaluator: Evaluator, rng: Generator) -> None:
    evaluator.evaluate(evaluator.lower[None])


def _evaluate_the_starts(evaluator: Evaluator, rng: Generator) -> None:
    evaluator.evaluate_starts()
