"""What a point is worth under noise, and the choice of the result at the end of a noisy run.

The lowest value seen is the luckiest, and under noisy constraints the best point is feasible only by luck. So the
result is a point that is chosen by averages, with the means of further evaluations that played no part in the choice.
"""

import math
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.ledger import Recommendation
from algorithms.parts.derivatives.noise import scatter
from algorithms.parts.proposals import Proposing, outputs_at
from algorithms.portfolio.function.answers import Function
from algorithms.problem.outputs import PointOutputs
from algorithms.problem.reading.tolerances import Tolerances

_FINAL_SHARE, _FINAL_RANGE = 0.02, (12, 400)
"""The fraction of the budget that is kept for the end, and the fewest and the most evaluations."""
_NOISE_RATIO = 1e-10
"""A scatter between repeats counts as noise if it exceeds this fraction of the value, and else as rounding."""
_CLEARLY = 2.5
"""A mean is clearly above or below a level if it differs from it by this many standard errors."""
_MARGIN = 4.0
"""A point is placed this many standard errors inside a noisy constraint, so that it is likely to be clearly inside."""
_OVERSHOOT = 0.5
"""A point that violates an exact constraint is moved inside by this fraction of that, since the constraint may bend."""
_MOST_NOISE_RATIO = 3.0
"""A new estimate of the noise is averaged with the last, but with no more than this many times itself."""
_EARLIER_REPEATS = 8
"""In that average, the last estimate counts as this many evaluations."""


class Average(NamedTuple):
    """The means of `repeats` evaluations of `x`, which is in the solvers' coordinates."""

    x: Floats
    outputs: PointOutputs
    repeats: int


class Averaging:
    """Evaluates points repeatedly, and follows the noise in the cost and in each constraint."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._ledger = function.search.ledger
        best = function.best_outputs
        self._inequalities = slice(1, 1 + len(best.inequalities))
        self.deviations = np.zeros(1 + len(best.inequalities) + len(best.equalities))
        """The standard deviation of the cost, of each inequality and of each equality, near the latest point."""

    @property
    def has_noisy_constraints(self) -> bool:
        """Whether a constraint is noisy, and constraints have been seen to matter."""
        return self._function.penalty.were_violated and bool(self.deviations[1:].any())

    def final_evaluations(self) -> int:
        """Return how many evaluations to keep for `conclude`."""
        search, (fewest, most) = self._function.search, _FINAL_RANGE
        count = min(max(int(_FINAL_SHARE * search.budget), fewest), most)
        return min(count * (1 + self._function.penalty.were_violated), search.remaining // 3)

    def margins(self, repeats: int) -> Floats:
        """Return how far inside each inequality a point should be, for that many evaluations to show that it is."""
        return _MARGIN * self.deviations[self._inequalities] / math.sqrt(repeats)

    def final_margins(self) -> Floats:
        """Return the `margins` for the evaluations that `conclude` gives to the winner, if it is called now."""
        return self.margins(max(self._function.remaining // 3, 1))

    def average(self, x: Floats, repeats: int) -> Proposing[Average | None]:
        """Evaluate `x` that often, and return the means, or None if it fails every time."""
        point = self._function.coordinates.to_box(x[None])
        outputs = yield from outputs_at(point.repeat(repeats, axis=0), are_repeats=True)
        rows = np.flatnonzero(np.isfinite(outputs.cost))
        if not len(rows):
            return None
        table = np.column_stack((outputs.cost, outputs.inequalities, outputs.equalities))[rows]
        self._learn_noise(table)
        means = np.where(np.isfinite(table[0]), table[0] + (table - table[0]).mean(axis=0), table[0])
        inequalities, equalities = means[self._inequalities], means[self._inequalities.stop :]
        violation = np.nan_to_num(np.append(inequalities, np.abs(equalities)).max(initial=0.0), nan=math.inf)
        mean = outputs.row(rows[-1])._replace(
            cost=means.item(0), inequalities=inequalities, equalities=equalities, violation=float(violation)
        )
        return Average(x.copy(), mean, len(rows))

    def offer(self, average: Average) -> Proposing[None]:
        """Recommend the point, or a feasible one near it, unless that is clearly worse than the result so far."""
        inside = self._further_inside(average)
        offered = average if inside is None else (yield from self.average(inside, average.repeats))
        if offered is not None and offered.outputs.cost <= self._feasible_value() + self._luck(offered.repeats):
            self._recommend(offered)

    def conclude(self, finalists: list[Floats]) -> Proposing[None]:
        """Spend the rest of the budget on choosing the result and on its value. The likeliest finalist comes first."""
        function, ledger = self._function, self._ledger
        points = [] if ledger.recommendation is None else [ledger.recommendation.x]
        if ledger.standing_recommendation is None or not finalists:
            points.insert(len(points) if finalists else 0, ledger.best_point)
        finalists = [*finalists, *function.coordinates.from_box(np.array(points).reshape(-1, ledger.box.dimension))]
        attempts = 1 + function.penalty.were_violated
        winner, lowest = finalists[0], math.inf
        if repeats := function.remaining // ((attempts + 1) * len(finalists)):
            for x in finalists:
                if (average := (yield from self.average(x, repeats))) is not None:
                    x, cost = self._on_the_feasible_side(average)
                    if cost < lowest - self._luck(repeats):
                        winner, lowest = x, cost
        average = yield from self.average(winner, max(function.remaining // attempts, 1))
        if average is not None and function.remaining:
            inside = self._further_inside(average)
            average = yield from self.average(winner if inside is None else inside, function.remaining)
        if average is not None:
            self._recommend(average, is_final=True)

    def _recommend(self, average: Average, *, is_final: bool = False) -> None:
        """Make the point the result, unless it is infeasible and a feasible one is known."""
        ledger, outputs = self._ledger, average.outputs
        if ledger.is_feasible(outputs) or (self.has_noisy_constraints and self._feasible_value() == math.inf):
            point = self._function.coordinates.to_box(average.x[None])[0].copy()
            residuals = outputs.residuals if ledger.has_residuals else None
            means = outputs if is_final or self.has_noisy_constraints else None
            ledger.recommendation = Recommendation(point, outputs.cost, average.repeats, residuals, means)

    def _feasible_value(self) -> float:
        """Return the mean cost of the recommendation, or infinity if none stands or it is infeasible."""
        return math.inf if self._ledger.standing_recommendation is None else self._ledger.reported_value

    def _luck(self, repeats: int) -> float:
        """Return by how much two mean costs of that many evaluations must differ for one to be clearly lower."""
        return _CLEARLY * self.deviations.item(0) * math.sqrt(2 / repeats)

    def _learn_noise(self, table: Floats) -> None:
        if len(table) < 3:
            return
        new = np.nan_to_num(scatter(table))
        new = np.where(new > least_noise(table.item(0), self._ledger.tolerances), new, 0.0)
        old = np.where(self.deviations > 0, np.minimum(self.deviations, _MOST_NOISE_RATIO * new), new)
        share = len(table) / (len(table) + _EARLIER_REPEATS)
        pooled = np.hypot(math.sqrt(share) * new, math.sqrt(1 - share) * old)
        self.deviations = np.where(new > 0, pooled, self.deviations)  # Counts may tie.
        self._function.is_repeatable &= not self.deviations.any()
        if self.deviations[0]:
            self._ledger.findings["noise"] = self.deviations.item(0)

    def _further_inside(self, average: Average) -> Floats | None:
        """Return a point that is likely to be clearly feasible. None if this one is, or if no such point is known."""
        errors = self.deviations[self._inequalities] / math.sqrt(average.repeats)
        if (average.outputs.inequalities + _CLEARLY * errors <= 0).all():
            return None
        moved = self._moved_inside(average, self.margins(average.repeats))
        return None if moved is None else moved[0]

    def _on_the_feasible_side(self, average: Average) -> tuple[Floats, float]:
        """Return the point with its cost, or a feasible one near it with the cost that is expected there."""
        errors = self.deviations[self._inequalities] / math.sqrt(average.repeats)
        if self._are_met(average.outputs.inequalities - _CLEARLY * errors):
            return average.x, average.outputs.cost
        return self._moved_inside(average, np.zeros(len(errors))) or (average.x, math.inf)

    def _are_met(self, inequalities: Floats) -> bool:
        tolerances = self._ledger.tolerances
        return tolerances is None or bool((inequalities <= tolerances.each[: len(inequalities)]).all())

    def _moved_inside(self, average: Average, margins: Floats) -> tuple[Floats, float] | None:
        """Move towards a known point that is well inside, until interpolated inequalities hold by `margins`.

        Of all such points, take the one that gives the lowest interpolated cost, and return that cost too.
        """
        function, own = self._function, average.outputs
        points, outputs = function.samples.all()
        is_exact = self.deviations[self._inequalities] == 0
        targets = -margins - _OVERSHOOT * is_exact * np.maximum(own.inequalities, 0)
        # A single evaluation may have been lucky, so it is taken to be further out than it seemed.
        inequalities = outputs[:, self._inequalities] + _CLEARLY * self.deviations[self._inequalities]
        is_inside = (inequalities <= targets).all(axis=1)
        if not is_inside.any():
            return None
        is_outside = ~(own.inequalities <= targets)
        shares = (own.inequalities - targets) / (own.inequalities - inequalities[is_inside])
        shares = np.nan_to_num(shares[:, is_outside], nan=1.0).max(axis=1, initial=0.0)
        costs = own.cost + shares * (outputs[is_inside, 0] - own.cost)
        row = costs.argmin()
        anchor = function.coordinates.from_box(points[is_inside][row, None])[0]
        return average.x + shares[row] * (anchor - average.x), costs.item(row)


def least_noise(cost: float, tolerances: Tolerances | None) -> Floats:
    """Return the least scatter that counts as noise and not as rounding: in the cost, and then in each constraint."""
    return np.append(_NOISE_RATIO * abs(cost), [] if tolerances is None else tolerances.each)
