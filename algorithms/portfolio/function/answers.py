"""Answering proposals: from the solvers' coordinates to the evaluator, and from its outcomes back to the solvers.

Inside, the outcomes of a batch are a table with a row per point, whose first column is the cost.
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.answering.asynchronous import AsynchronousDispatcher
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.proposals import Ahead, Points, Probed, Proposal, Replaced
from algorithms.portfolio.function.memory import Memory
from algorithms.portfolio.function.penalty import Penalty
from algorithms.portfolio.function.retries import Retries
from algorithms.portfolio.function.samples import Samples
from algorithms.problem.coordinates import Coordinates
from algorithms.problem.outputs import BatchOutputs, PointOutputs

FEW_VARIABLES = 30
"""Up to this many variables are few: full matrices and quadratic models are cheap, and budgets tend to be small."""
_BATCH_NUMBERS = 1_000_000
"""The most coordinates, or outputs, that are written out at once."""


class ReserveReachedError(Exception):
    """A proposal would use evaluations that are kept for the end of the run."""


class Request(NamedTuple):
    """Points of the evaluator's box for which a proposal waits. It is answered with their table."""

    in_box: Floats
    are_repeats: bool = False
    ahead: Ahead | None = None


class Function:
    """The function of a search that has a best point, in `coordinates`."""

    def __init__(self, search: Evaluator) -> None:
        self.search = search
        self.dispatcher = search.objective if isinstance(search.objective, AsynchronousDispatcher) else None
        """None unless the search is asynchronous."""
        self.coordinates = Coordinates(search.problem.space)
        self.penalty = Penalty(search.ledger)
        self.reserve = 0
        """How many evaluations are kept for the end of the run."""
        self.batch_size_of_descents = 1
        """How many points at once the solvers for residuals and constraints may use. `ConcurrentTurns` sets it."""
        self.is_repeatable = True
        """Whether a point gives the same outcome each time, as far as is known. Only then are outcomes looked up."""
        self._first_cost, self._has_varied = self.best_outputs.cost, False
        self.samples = Samples()
        """The `Points` that have been evaluated since it proved not to be repeatable."""
        self.memory = Memory(search)
        self._retries = Retries(search)
        self._has_integers = bool(search.problem.space.is_integer.any())
        self._has_constraints = search.ledger.has_constraints
        self._has_outputs = self._has_constraints or search.ledger.has_residuals
        self.has_few_variables = self.coordinates.dimension <= FEW_VARIABLES
        # Many real variables hardly ever give a point twice, and remembering them would take time.
        self._remembers_values = self._has_integers or self.has_few_variables
        self._asks_in_context = self.coordinates.is_identity and not (self._has_constraints or self._remembers_values)
        best = self.best_outputs
        self._column_ends = np.cumsum([1, 1, len(best.residuals), len(best.inequalities), len(best.equalities)])
        self.rows_at_once = max(_BATCH_NUMBERS // max(search.dimension, len(best.residuals)), 1)

    @property
    def remaining(self) -> int:
        """The evaluations that solvers may still spend."""
        out = 0 if self.dispatcher is None else self.dispatcher.out
        return max(self.search.remaining - out - self.reserve, 0)

    @property
    def is_flat(self) -> bool:
        """Whether all points so far have had one cost, and constraints have not told them apart."""
        return not self._has_varied and not self.penalty.were_violated

    @property
    def has_ended(self) -> bool:
        """Whether the budget is spent, or every point that there is has been evaluated."""
        return self.search.spent or (self.is_repeatable and self.memory.knows_every_point)

    @property
    def best_outputs(self) -> PointOutputs:
        """Those of the best point that the search has evaluated."""
        best = self.search.ledger.best
        assert best is not None
        return best

    def best(self, *, ignores_noise: bool = False) -> tuple[Floats, float]:
        """Return that point, or the one that is recommended under noise, with the value that solvers see there."""
        ledger, coordinates = self.search.ledger, self.coordinates
        point, value = ledger.best_point, self.penalty.value_of_the_best()
        if (recommendation := ledger.standing_recommendation) is not None and not (
            ignores_noise or self.penalty.seeks_feasibility
        ):
            point, value = recommendation.x, recommendation.value
        return coordinates.from_box(point[None])[0].clip(coordinates.lower, coordinates.upper), value

    def answer(self, proposal: Proposal) -> Floats | BatchOutputs:
        """Evaluate a proposal, and return its whole outputs if it is `Points`, and otherwise its values."""
        count = len(proposal)
        self.keep_reserve(count)
        if isinstance(proposal, Points):
            return self._outputs(proposal)
        if self._asks_in_context:
            return self._values_in_context(proposal)
        ignores_constraints = proposal.incumbent.ignores_constraints
        if count <= self.rows_at_once:
            return self._values(proposal.points(slice(None)), ignores_constraints)
        pieces = (slice(first, first + self.rows_at_once) for first in range(0, count, self.rows_at_once))
        return np.concatenate([self._values(proposal.points(rows), ignores_constraints) for rows in pieces])

    def requests(self, proposal: Proposal, rows_at_once: int) -> Generator[Request, Floats, Floats | BatchOutputs]:
        """Return what `answer` does, but leave the evaluation to the caller, who may have other points under way."""
        if proposal.only_if_known and self.is_repeatable:
            return self._known_so_far(proposal)
        if isinstance(proposal, Points):
            table = yield Request(proposal.in_box, proposal.are_repeats, proposal.ahead)
            return self._outputs_from(table, proposal)
        values = []
        for first in range(0, len(proposal), rows_at_once):
            in_box = self.in_box(proposal, slice(first, first + rows_at_once))
            table = yield Request(in_box, ahead=proposal.ahead if first + rows_at_once >= len(proposal) else None)
            for rows, points in self._retries.attempts(table, in_box.__getitem__):
                table[rows] = yield Request(points, are_repeats=True)
            values.append(self._values_from(table, proposal.incumbent.ignores_constraints))
        return np.concatenate(values)

    def in_box(self, proposal: Proposal, rows: slice) -> Floats:
        """Return some points of a proposal, as rows of the evaluator's box."""
        return proposal.in_box[rows] if isinstance(proposal, Points) else self.coordinates.to_box(proposal.points(rows))

    def evaluate(self, in_box: Floats) -> Floats:
        """Evaluate rows of the box as one batch, and return their table with all outputs."""
        return (self._table_of_outputs if self._has_outputs else self._table_of_costs)(in_box)

    def row_of(self, point: Floats, outputs: PointOutputs) -> Floats:
        """Return the row of such a table for a point that has arrived by itself."""
        if self._has_outputs:
            row: Floats = self._table_of(self.search.ledger.reader.as_batch(point[None], [outputs]))[0]
            return row
        row = np.array([self.search.ledger.value_of(outputs)])
        self._note(row)
        return row

    def keep_reserve(self, count: int) -> None:
        """Raise a ReserveReachedError unless solvers may spend that many evaluations, if there is a reserve."""
        if self.reserve and count > self.remaining:
            raise ReserveReachedError

    def _known_so_far(self, proposal: Proposal) -> Floats | BatchOutputs:
        in_box = self.in_box(proposal, slice(None))
        table = np.full((len(in_box), self._column_ends[-1] + 1 if self._has_outputs else 1), np.nan)
        table[:, -1] = math.inf
        for row, key in enumerate(self.memory.keys(in_box)):
            if key in self.memory:
                table[row] = self.memory.look_up(key)
        if isinstance(proposal, Points):
            return self._outputs_from(table, proposal)
        return self._values_from(table, proposal.incumbent.ignores_constraints)

    def _values(self, points: Floats, ignores_constraints: bool) -> Floats:
        self.keep_reserve(len(points))
        is_wide = self._has_constraints or (self._has_outputs and self._remembers_values)
        evaluate = self._table_of_outputs if is_wide else self._table_of_costs

        def with_retries(in_box: Floats) -> Floats:
            table = evaluate(in_box)
            self._retries.mend(table, in_box.__getitem__, evaluate)
            return table

        in_box = self.coordinates.to_box(points)
        table = self._known_or_new(in_box, with_retries) if self._remembers_values else with_retries(in_box)
        return self._values_from(table, ignores_constraints)

    def _values_from(self, table: Floats, ignores_constraints: bool) -> Floats:
        if self._has_constraints:
            return self.penalty.values(self._as_outputs(table), ignores_constraints)
        return np.where(np.isnan(table[:, 0]), math.inf, table[:, 0])

    def _outputs(self, proposal: Points) -> BatchOutputs:
        table = self._known_or_new(proposal.in_box, self.evaluate, are_repeats=proposal.are_repeats)
        return self._outputs_from(table, proposal)

    def _outputs_from(self, table: Floats, proposal: Points) -> BatchOutputs:
        outputs = self._as_outputs(table) if self._has_outputs else BatchOutputs.of_plain_values(table[:, 0])
        if not self.is_repeatable:
            self.samples.add(proposal.in_box, np.column_stack((outputs.cost, outputs.inequalities)))
        return outputs

    def _values_in_context(self, proposal: Replaced | Probed) -> Floats:
        """Hand the proposal on as it is, so that a function which knows its own structure can answer it faster."""
        incumbent = proposal.incumbent
        if incumbent.context is None:
            incumbent.context = ContextVector(self.search, incumbent.x, incumbent.value)
        if isinstance(proposal, Replaced):
            values = incumbent.context.replaced(proposal.group, proposal.blocks)
        else:
            values = incumbent.context.probed(proposal.variables, proposal.targets)
        self._note(values)
        if self._retries.mend(values[:, None], proposal.points, self._table_of_costs):
            incumbent.context = None  # It has the terms of the failed rows.
        return values

    def _known_or_new(
        self, in_box: Floats, evaluate: Callable[[Floats], Floats], *, are_repeats: bool = False
    ) -> Floats:
        return self.memory.table(in_box, evaluate, looks_up=not are_repeats) if self.is_repeatable else evaluate(in_box)

    def _table_of_costs(self, in_box: Floats) -> Floats:
        costs = self.search.evaluate(in_box)
        self._note(costs)
        return costs[:, None]

    def _table_of_outputs(self, in_box: Floats) -> Floats:
        return self._table_of(self.search.outputs(in_box))

    def _table_of(self, outputs: BatchOutputs) -> Floats:
        self.penalty.observe(outputs)
        self._note(outputs.cost)
        return np.column_stack(outputs)

    def _note(self, costs: Floats) -> None:
        self._has_varied = self._has_varied or bool((np.isfinite(costs) & (costs != self._first_cost)).any())

    def _as_outputs(self, table: Floats) -> BatchOutputs:
        cost, value, residuals, inequalities, equalities, violation = np.split(table, self._column_ends, axis=1)
        return BatchOutputs(cost[:, 0], value[:, 0], residuals, inequalities, equalities, violation[:, 0])
