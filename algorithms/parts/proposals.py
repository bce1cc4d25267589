"""How a solver asks for evaluations without waiting for the function itself.

A solver is a Python generator. It yields a proposal, and is resumed with the outcomes of its points:

    def descend(incumbent):
        values = yield from incumbent.improve(variables, candidates)

Whoever runs it decides when and where the points are evaluated, and so can fill one batch from several solvers.

A proposal may also say what the solver is likely to propose next. Workers that would be idle evaluate those points, and
if the solver then does propose them, it is answered at once. A proposal that is `only_if_known` waits for nothing, and
its points that have no outcome yet count as failed. Under noise nothing is known, and it is evaluated as any other.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.box import Box
from algorithms.evaluation.context_vector import ContextVector
from algorithms.problem.outputs import BatchOutputs

Ahead: TypeAlias = Callable[[], Iterable["Proposal"]]
"""Gives the proposals that may follow, the likeliest first. It is called only if there are workers to spare."""


@dataclass(slots=True)
class Replaced:
    """The incumbent with `group` replaced by each row of `blocks`. It is answered with a value for each."""

    incumbent: "Incumbent"
    group: Indices
    blocks: Floats
    ahead: Ahead | None = None
    only_if_known: bool = False

    def __len__(self) -> int:
        return len(self.blocks)

    def points(self, rows: slice | Indices) -> Floats:
        """Return some of its points, written out."""
        blocks = self.blocks[rows]
        points = self.incumbent.x[None].repeat(len(blocks), axis=0)
        points[:, self.group] = blocks
        return points


@dataclass(slots=True)
class Probed:
    """The incumbent with one of `variables` at a time set to its target. It is answered with a value for each."""

    incumbent: "Incumbent"
    variables: Indices
    targets: Floats
    ahead: Ahead | None = None
    only_if_known: bool = False

    def __len__(self) -> int:
        return len(self.targets)

    def points(self, rows: slice | Indices) -> Floats:
        """Return some of its points, written out."""
        targets = self.targets[rows]
        points = self.incumbent.x[None].repeat(len(targets), axis=0)
        points[np.arange(len(targets)), self.variables[rows]] = targets
        return points


@dataclass(slots=True)
class Points:
    """Rows of the evaluator's box. It is answered with their whole outputs: residuals and constraints too."""

    in_box: Floats
    are_repeats: bool = False
    """Whether they must be evaluated even if they are known, since the solver looks for noise."""
    ahead: Ahead | None = None
    only_if_known: bool = False

    def __len__(self) -> int:
        return len(self.in_box)


Proposal: TypeAlias = Replaced | Probed | Points
_Result = TypeVar("_Result")
_Asked = TypeVar("_Asked")
Proposing: TypeAlias = Generator[Proposal, Any, _Result]
"""The type of a function that proposes points. Call it as `result = yield from function(...)`."""


def outputs_at(in_box: Floats, *, are_repeats: bool = False) -> Proposing[BatchOutputs]:
    """Return the whole outputs of rows of the evaluator's box."""
    outputs: BatchOutputs = yield Points(in_box, are_repeats)
    return outputs


def so_far(work: Proposing[_Result]) -> Proposing[_Result]:
    """Carry out `work` with the outcomes that are known already, and as if all other points failed."""
    return relayed(work, lambda proposal: _asked(replace(proposal, only_if_known=True)))


def looking_ahead(work: Proposing[_Result], ahead: Ahead) -> Proposing[_Result]:
    """Carry out `work`, and say with each proposal what is likely to follow, after all that it says itself."""

    def with_ahead(proposal: Proposal) -> Proposing[Any]:
        both = ahead if proposal.ahead is None else partial(_chained, proposal.ahead, ahead)
        return _asked(replace(proposal, ahead=both))

    return relayed(work, with_ahead)


def relayed(
    work: Proposing[_Result], answer: Callable[[Proposal], Generator[_Asked, Any, Any]]
) -> Generator[_Asked, Any, _Result]:
    """Carry out `work`, and return its result. Each proposal gets what `answer` returns, which may ask in its turn."""
    with closing(work):
        outcomes = None
        while True:
            try:
                proposal = work.send(outcomes)
            except StopIteration as end:
                result: _Result = end.value
                return result
            outcomes = yield from answer(proposal)


def _asked(proposal: Proposal) -> Proposing[Any]:
    return (yield proposal)


def _chained(first: Ahead, second: Ahead) -> Iterator[Proposal]:
    yield from first()
    yield from second()


def first_proposal(work: Proposing[Any]) -> list[Proposal]:
    """Return what `work` would propose first, with what it says is likely to follow, and abandon it."""
    with closing(work):
        first = next(work, None)
        return [] if first is None else [first, *(first.ahead() if first.ahead else ())]


class Errand:
    """Work that gets no batches of its own. Its `Points` go along with those of other work."""

    def __init__(self, work: Proposing[object]) -> None:
        self._work = work
        self._proposal = next(work, None)

    @property
    def is_done(self) -> bool:
        """Whether it has no more to propose."""
        return self._proposal is None

    def along_with(self, work: Proposing[_Result]) -> Proposing[_Result]:
        """Carry out `work`, which must propose only `Points` too, and return its result."""
        return relayed(work, self._together_with)

    def _together_with(self, other: Proposal) -> Proposing[BatchOutputs]:
        if other.only_if_known or not (isinstance(other, Points) and isinstance(self._proposal, Points)):
            outputs: BatchOutputs = yield other
            return outputs
        outputs = yield replace(other, in_box=np.vstack((other.in_box, self._proposal.in_box)))
        self._proposal = None
        with suppress(StopIteration):
            self._proposal = self._work.send(BatchOutputs(*(field[len(other) :] for field in outputs)))
        return BatchOutputs(*(field[: len(other)] for field in outputs))


class Incumbent:
    """A point with its value, which solvers change in a few variables at a time. They keep it inside `box`.

    A failed point has the value infinity. An infeasible one has a penalised value, unless `ignores_constraints`.
    """

    def __init__(self, box: Box, x: Floats, value: float, *, ignores_constraints: bool = False) -> None:
        self.box = box
        self.x = x.copy()
        self.value = value
        self.ignores_constraints = ignores_constraints
        self.context: ContextVector | None = None
        """The same point in the evaluator, where a built-in function may answer faster. Made by whoever answers."""

    def replaced(self, group: Indices, blocks: Floats) -> Proposing[Floats]:
        """Return the value with `group` replaced by each row of `blocks`."""
        values: Floats = yield Replaced(self, group, blocks)
        return values

    def probed(self, variables: Indices, targets: Floats) -> Proposing[Floats]:
        """Return the value with one variable at a time set to its target. A variable may come more than once."""
        if not len(variables):
            return np.empty(0)
        values: Floats = yield Probed(self, variables, targets)
        return values

    def improve(self, group: Indices, blocks: Floats) -> Proposing[Floats]:
        """Return what `replaced` does, and move to the best row if that is better than the point."""
        values: Floats = yield Replaced(self, group, blocks)
        row = int(values.argmin())
        if values.item(row) < self.value:
            self.move(group, blocks[row], values.item(row), row)
        return values

    def with_replaced(self, group: Indices, block: Floats) -> "Incumbent":
        """Return a copy with `group` set to `block`, whose value is not known."""
        other = Incumbent(self.box, self.x, math.nan, ignores_constraints=self.ignores_constraints)
        other.x[group] = block
        return other

    def move(self, group: Indices, block: Floats, value: float, row: int | None = None) -> None:
        """Set `group` to `block`, whose value is known.

        If `block` was a row of the very last proposal, naming that `row` spares a built-in function some work.
        """
        self.x[group] = block
        self.value = value
        if self.context is not None:
            self.context.move(group, block, value, row)
