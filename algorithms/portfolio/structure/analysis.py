"""Finding the subproblems, and looking again as the value falls.

A large term of the function hides a small term's interactions in its rounding error. They show only once the large
term has been minimised, which is why one analysis is not enough. Under constraints it is the cost that is analysed.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from algorithms.arrays import Floats, Groups, Indices
from algorithms.parts.interactions import InteractionDetector
from algorithms.parts.proposals import Incumbent, Proposing
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure import multimodality
from algorithms.portfolio.structure.decomposition import (
    Decomposition,
    confirm_groups,
    decompose_by_differences,
    decompose_by_order,
    merge_groups,
)
from algorithms.portfolio.structure.subproblem import MAX_FULL_COVARIANCE, Subproblem, whole_problem
from algorithms.portfolio.turn import Turn

_ANALYSIS_SHARE = 0.25
"""The fraction of the budget that all analyses together may use."""
_LEAST_BUDGET = 75
"""Groups are looked for only if the budget is at least this many evaluations per variable."""
_LEAST_BUDGET_FOR_SCANS = 1500
"""With a smaller budget, the test for many local minima would cost more than it is worth."""
_LEAST_ALLOWANCE = 3
"""A decomposition is skipped unless more than this many evaluations per variable are left for it."""
_CHAIN_SHARE = 0.03
"""A chain is left as one group if following it would take the decomposition past this fraction of the budget."""
_MAIN_SHARE = 0.5
"""Few variables stay together if more than this fraction of them form one group, or hide in the test's rounding."""
_REANALYSIS_DROP = 1e4
"""The analysis is repeated once the magnitude of the incumbent's value has fallen by this factor."""
_MAX_FRUITLESS_ANALYSES = 2
"""No analysis follows this many in a row that changed nothing. One more is allowed if groups are rechecked."""
_RECHECK_SHARE = 0.02
"""If the first analysis cost less than this fraction of the budget, later ones recheck the known groups too."""
_RECHECK_SEPARABLE_SHARE = 0.1
"""A recheck skips the variables that still look separable only if more than this fraction of all are separable."""

# The second point, which interaction tests compare with the incumbent
_FAR_SHIFT = (0.25, 0.75)
"""The range of each variable's random shift from the incumbent, wrapping around the box."""
_SHORT_REACH = 0.1
"""Every second recheck goes only this fraction of the way to the shifted point."""
_FAR_ATTEMPTS, _ATTEMPTS_PER_HALVING = 12, 2
"""How many points are tried in search of one with a finite value, and after how many the distance is halved."""


class StructureAnalysis:
    """The subproblems of one stage."""

    _turn: Turn
    _base: Incumbent
    """A copy of the incumbent, around which the analysis that is under way evaluates."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._coordinates = stage.function.coordinates
        self._all_variables = np.arange(stage.dimension)
        self._spent = 0

        # What has been found.
        self._groups: list[Subproblem] = []
        self._separable: Subproblem | None = None
        self._whole = whole_problem(self._coordinates, stage.batch_size)
        self._has_overlap = False
        self.unexamined: Subproblem | None = None
        """The whole problem as `first_look` has described it."""

        # What decides on the next analysis.
        self._analyses = 0
        self._fruitless_analyses = 0
        self._magnitude_at_last_analysis = 0.0
        self._rechecks_groups = False
        self._confirms_groups = False

    @property
    def allowance(self) -> int:
        """The evaluations that are left for all further analyses."""
        return int(_ANALYSIS_SHARE * self._stage.budget) - self._spent

    @property
    def is_due(self) -> bool:
        """Whether `analyse` should be called: at the start, and after a large fall while it may still find more."""
        if self._analyses == 0:
            return True
        if not self._rechecks_groups and self._separable is None:
            return False
        has_fallen = _REANALYSIS_DROP * abs(self._stage.incumbent.value) < self._magnitude_at_last_analysis
        return has_fallen and self._fruitless_analyses < _MAX_FRUITLESS_ANALYSES + self._rechecks_groups

    @property
    def subproblems(self) -> list[Subproblem]:
        """Those that the latest analysis has found. One of them is always the whole problem."""
        if self.unexamined is not None and not self._analyses:
            return [self.unexamined]
        found = self._found()
        return found if len(found) == 1 else [*found, self._whole]

    def first_look(self, turn: Turn) -> Proposing[None]:
        """Describe the whole problem for the solvers that open the stage. Few variables are tested for separability."""
        stage = self._stage
        self._turn = turn
        self._base = Incumbent(turn.incumbent.box, turn.incumbent.x, turn.incumbent.value, ignores_constraints=True)
        is_separable = False
        is_stepped = stage.errors.is_flat and len(self._whole.reals) > 0  # Differences there often vanish by chance.
        if stage.has_few_variables and not stage.errors.deviation and not is_stepped:
            detector = yield from self._new_detector(self._all_variables, 1.0)
            is_separable = yield from detector.are_all_separable(turn.rng)
        self.unexamined = replace(self._whole, is_unexamined=True, is_separable=is_separable)

    def analyse(self, turn: Turn) -> Proposing[None]:
        """Spend up to about the turn's length on finding the subproblems."""
        stage, incumbent = self._stage, turn.incumbent
        self._turn = turn
        self._base = Incumbent(incumbent.box, incumbent.x, incumbent.value, ignores_constraints=True)
        is_first = self._analyses == 0
        known = self._found()

        if is_first:
            self._confirms_groups = stage.errors.level() > 0
            yield from self._examine(self._all_variables, is_recheck=False)
        elif self._separable is not None:
            yield from self._examine(self._separable.variables, is_recheck=False)
        if self._rechecks_groups:
            yield from self._examine(self._all_variables, is_recheck=True)
        found = self._found()
        yield from self._update_whole(found)
        if len(found) == 1:
            found[0].is_whole = True

        if is_first:
            self._rechecks_groups = len(found) > 1 and turn.spent < _RECHECK_SHARE * stage.budget
        self._fruitless_analyses = self._fruitless_analyses + 1 if set(found) == set(known) else 0
        self._analyses += 1
        self._spent += turn.spent
        self._magnitude_at_last_analysis = abs(self._base.value)
        groups = [self._coordinates.free[group.variables] for group in self._groups]
        stage.function.search.ledger.findings["groups"] = groups

    def _found(self) -> list[Subproblem]:
        """Return the groups, followed by the subproblem of the separable variables if there is one."""
        if self._separable is None:
            return list(self._groups)
        return [*self._groups, self._separable]

    def _update_whole(self, found: list[Subproblem]) -> Proposing[None]:
        """Describe the whole problem. If its role has changed it becomes a new subproblem, and so gets new solvers."""
        is_fallback = bool(found) and not self._has_overlap
        if self._analyses > 0 and is_fallback == self._whole.is_fallback:
            return
        weight = 0.0 if is_fallback else sum(subproblem.weight for subproblem in found)
        is_multimodal = False
        if not found:
            is_multimodal = yield from self._is_multimodal(self._all_variables)
        self._whole = replace(self._whole, is_fallback=is_fallback, is_multimodal=is_multimodal, weight=weight)

    def _examine(self, variables: Indices, *, is_recheck: bool) -> Proposing[None]:
        """Sort `variables` into groups and separable variables, if the budget and the allowance permit.

        Ordinarily none of them is in a group yet, and new groups are added to the known ones. A recheck covers the
        known groups too, and merges those that turn out to interact.
        """
        turn = self._turn
        has_budget = self._stage.budget >= _LEAST_BUDGET * self._stage.dimension
        if not has_budget or not 1 < len(variables) < turn.left / _LEAST_ALLOWANCE:
            return

        # Long moves show weak interactions. Short ones keep a steep group from hiding its own in rounding.
        reach = _SHORT_REACH if is_recheck and self._analyses % 2 == 1 else 1.0
        detector = yield from self._new_detector(variables, reach)
        separable = yield from detector.separable_variables(variables)
        if is_recheck:
            separable = self._still_separable(separable)
        decomposition = yield from self._decompose(detector, variables, np.setdiff1d(variables, separable))
        if self._confirms_groups and decomposition.is_additive and not decomposition.has_overlap:
            new_detector = partial(self._new_detector, variables, reach)
            decomposition.groups = yield from confirm_groups(new_detector, decomposition.groups, variables, turn)

        known = self._found()
        if is_recheck:
            if decomposition.has_overlap or decomposition.is_dense:
                return
            decomposition.groups = merge_groups(decomposition.groups + [group.variables for group in self._groups])
            self._groups = []
            self._has_overlap = False
        self._has_overlap |= decomposition.has_overlap

        if not is_recheck and not self._has_overlap:
            decomposition.groups = yield from self._merged_with_known(detector, decomposition.groups, variables)
        for group in decomposition.groups:
            subproblem = yield from self._subproblem_of(group, known, detector, is_separable=False)
            subproblem.is_additive = decomposition.is_additive and not decomposition.has_overlap
            self._groups.append(subproblem)
        ungrouped = np.setdiff1d(variables, np.concatenate([variables[:0], *decomposition.groups]))
        self._separable = None
        if len(ungrouped):
            self._separable = yield from self._subproblem_of(ungrouped, known, detector, is_separable=True)
            self._separable.is_additive = True

    def _merged_with_known(
        self, detector: InteractionDetector, groups: Groups, variables: Indices
    ) -> Proposing[Groups]:
        """Return the new groups, merged with each known one that has partners among `variables` and is then forgotten.

        Rounding may have hidden a part of a known group when that was found.
        """
        for known in list(self._groups):
            if known.is_additive and self._turn.left > 0:
                partners = yield from detector.partners(known.variables, variables, len(variables))
                if partners is not None and len(partners):
                    self._groups.remove(known)
                    groups = merge_groups([*groups, np.union1d(known.variables, partners)])
        return groups

    def _new_detector(self, variables: Indices, reach: float) -> Proposing[InteractionDetector]:
        (far, value), errors = (yield from self._far_point(variables, reach)), self._stage.errors
        all_moved = Incumbent(self._base.box, self._base.x, value, ignores_constraints=True)
        all_moved.x[variables] = far[variables]
        return InteractionDetector(self._base, far, all_moved, errors.level(), errors.relative_error)

    def _still_separable(self, candidates: Indices) -> Indices:
        """Return the candidates that a recheck need not examine one by one.

        The quick test for separability moves all variables at once, so large terms still hide small groups from it.
        It is believed only where it confirms the earlier result, and where that saves much work.
        """
        many = _RECHECK_SEPARABLE_SHARE * self._stage.dimension
        if self._separable is not None and self._separable.dimension > many:
            return np.intersect1d(candidates, self._separable.variables)
        return candidates[:0]

    def _decompose(
        self, detector: InteractionDetector, variables: Indices, interacting: Indices
    ) -> Proposing[Decomposition]:
        """Divide `interacting`, the members of `variables` that did not look separable, into groups."""
        chain_allowance = _CHAIN_SHARE * self._stage.budget
        decomposition = yield from decompose_by_differences(detector, interacting, self._turn, chain_allowance)

        # One covariance matrix over all of them is better than a doubtful division, where it is affordable.
        if decomposition.has_overlap and len(interacting) <= MAX_FULL_COVARIANCE:
            decomposition = Decomposition([interacting])
        if detector.saw_nonfinite and len(variables) <= MAX_FULL_COVARIANCE:
            return Decomposition([variables])  # What looked separable may not be.
        largest = max((*map(len, decomposition.groups), detector.count_hidden(variables)))
        if self._stage.has_few_variables and largest > _MAIN_SHARE * self._stage.dimension:
            return Decomposition([variables])

        if decomposition.is_dense and self._analyses == 0:
            groups = yield from decompose_by_order(detector, interacting, self._turn)
            if groups:
                decomposition.groups = groups
            decomposition.is_additive = len(decomposition.groups) == 1
        return decomposition

    def _subproblem_of(
        self, variables: Indices, known: list[Subproblem], detector: InteractionDetector, *, is_separable: bool
    ) -> Proposing[Subproblem]:
        """Return the known subproblem with exactly these variables, or else describe a new one."""
        for subproblem in known:
            if np.array_equal(subproblem.variables, variables):
                return subproblem
        is_multimodal = yield from self._is_multimodal(variables)
        return Subproblem(
            variables,
            self._coordinates.is_integer[variables],
            batch_size=math.ceil(self._stage.batch_size * len(variables) / self._stage.dimension),
            is_separable=is_separable,
            is_multimodal=is_multimodal,
            weight=float(detector.effects[variables].sum()),
        )

    def _far_point(self, variables: Indices, reach: float) -> Proposing[tuple[Floats, float]]:
        """Return a far point, and the incumbent's value with these variables moved there: a finite one if possible.

        It is random, because functions often behave specially at the corners and the centre of the box.
        """
        box, x = self._base.box, self._base.x
        for attempt in range(_FAR_ATTEMPTS):
            fractions = (x - box.lower) / box.unit + self._turn.rng.uniform(*_FAR_SHIFT, len(x))
            shifted = box.lower + fractions % 1 * box.width
            far = box.clip(x + (shifted - x) * reach / 2 ** (attempt // _ATTEMPTS_PER_HALVING))
            unmoved = self._coordinates.is_integer & (np.rint(far) == np.rint(x))
            far[unmoved] = np.rint(x[unmoved]) + np.where(np.rint(x[unmoved]) + 1 < box.upper[unmoved], 1, -1)
            (value,) = yield from self._base.replaced(variables, far[None, variables])
            if value < math.inf:
                break
        return far, value

    def _is_multimodal(self, variables: Indices) -> Proposing[bool]:
        if self._turn.left < multimodality.LEAST_COST or self._stage.budget < _LEAST_BUDGET_FOR_SCANS:
            return False
        error_level = self._stage.errors.level()
        return (yield from multimodality.is_multimodal(self._base, variables, error_level, self._turn.rng))
