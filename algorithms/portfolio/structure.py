"""Structure analysis: dividing the problem into subproblems, and describing each so that solvers can be chosen."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups, Indices
from algorithms.evaluation.context_vector import ContextVector
from algorithms.parts.differences import InteractionDetector
from algorithms.portfolio.decomposition import (
    Decomposition,
    confirm_groups,
    decompose_by_differences,
    decompose_by_order,
    merge_groups,
)
from algorithms.portfolio.settings import Settings
from algorithms.portfolio.start import ValueErrors


@dataclass(eq=False)
class Subproblem:
    """Some variables, to be optimised while the others stay at the incumbent.

    It is one group of interacting variables, or all the separable variables, or the whole problem.
    Subproblems compare by identity: one that survives a new analysis is the same object, and keeps its solvers.
    """

    variables: Indices
    is_separable: bool = False
    """Whether none of its variables was found to interact with any other."""
    is_additive: bool = True
    """Whether it adds a term of its own to the function, whatever the other variables are."""
    is_whole: bool = False
    """Whether it is the whole problem, with every variable that is not pinned."""
    is_fallback: bool = False
    """Whether it is the whole problem, kept only in case the analysis is wrong and the others do not suffice."""
    is_multimodal: bool = False
    """Whether scans along its variables suggest many local minima."""
    weight: float = 0.0
    """An estimate of how much its variables can change the value."""
    integers: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    """Those of its variables that the solvers are to move in whole steps. `cc-portfolio` names none."""
    batch_size: int = 1
    """How many of its points can be evaluated in the time of one."""

    @property
    def reals(self) -> Indices:
        """Its variables that are not among the `integers`."""
        return np.setdiff1d(self.variables, self.integers) if len(self.integers) else self.variables

    @property
    def least_moves(self) -> Floats:
        """For each of its variables, the smallest change that has an effect: 1 for an integer, and else 0."""
        return np.isin(self.variables, self.integers).astype(np.float64)

    @property
    def dimension(self) -> int:
        """The number of its variables."""
        return len(self.variables)


class StructureAnalysis:
    """Finds the subproblems, and looks again as the value falls.

    A large term of the function hides a small term's interactions in its rounding error. They show only once the
    large term has been minimised, which is why one analysis is not enough.
    """

    def __init__(
        self,
        incumbent: ContextVector,
        noise: ValueErrors,
        rng: Generator,
        settings: Settings,
        integers: Indices | None = None,
    ) -> None:
        """The variables in `integers` are tested with whole steps."""
        self._integers = np.empty(0, np.intp) if integers is None else integers
        self._incumbent = incumbent
        self._search = incumbent.search
        self._noise = noise
        self._rng = rng
        self._settings = settings
        self._free_variables = np.flatnonzero(self._search.box.width > 0)

        # What has been found.
        self._groups: list[Subproblem] = []
        self._separable: Subproblem | None = None
        self._whole = Subproblem(self._free_variables, is_whole=True)
        self._has_overlap = False

        # What may be spent: evaluations left for all analyses, and the count at which the current one must stop.
        self._allowance = int(settings.analysis_share * self._search.budget)
        self._limit = 0

        # What decides on the next analysis.
        self._analyses = 0
        self._fruitless_analyses = 0
        self._magnitude_at_last_analysis = 0.0
        self._rechecks_groups = False

    @property
    def is_due(self) -> bool:
        """Whether `analyse` should be called: at the start, and after a large fall while it may still find more."""
        if self._analyses == 0:
            return True
        max_fruitless = self._settings.max_fruitless_analyses
        if self._rechecks_groups:
            max_fruitless += 1
        elif self._separable is None:
            return False
        has_fallen = self._settings.reanalysis_drop * abs(self._incumbent.value) < self._magnitude_at_last_analysis
        return has_fallen and self._fruitless_analyses < max_fruitless

    def analyse(self) -> list[Subproblem]:
        """Spend evaluations on finding the subproblems, and return them. The last is always the whole problem."""
        search = self._search
        start = search.evaluations
        is_first = self._analyses == 0
        known = self._found()
        self._limit = start + self._allowance

        if is_first:
            self._examine(self._free_variables, is_recheck=False)
        elif self._separable is not None:
            self._examine(self._separable.variables, is_recheck=False)
        if self._rechecks_groups:
            self._examine(self._free_variables, is_recheck=True)
        found = self._found()
        self._update_whole(found)

        cost = search.evaluations - start
        if is_first:
            self._rechecks_groups = len(found) > 1 and cost < self._settings.recheck_share * search.budget
        self._fruitless_analyses = self._fruitless_analyses + 1 if set(found) == set(known) else 0
        self._analyses += 1
        self._allowance -= cost
        self._magnitude_at_last_analysis = abs(self._incumbent.value)
        search.ledger.findings["groups"] = [group.variables for group in self._groups]

        if len(found) == 1:
            found[0].is_whole = True
            return found
        return [*found, self._whole]

    def _found(self) -> list[Subproblem]:
        """Return the groups, followed by the subproblem of the separable variables if there is one."""
        if self._separable is None:
            return list(self._groups)
        return [*self._groups, self._separable]

    def _update_whole(self, found: list[Subproblem]) -> None:
        """Describe the whole problem. If its role has changed it becomes a new subproblem, and so gets new solvers."""
        is_fallback = bool(found) and not self._has_overlap
        if self._analyses > 0 and is_fallback == self._whole.is_fallback:
            return
        weight = 0.0 if is_fallback else sum(subproblem.weight for subproblem in found)
        is_multimodal = False
        if not found and not self._noise.is_noisy:
            is_multimodal = self._scan_for_multimodality(self._free_variables)
        self._whole = replace(self._whole, is_fallback=is_fallback, is_multimodal=is_multimodal, weight=weight)

    def _examine(self, variables: Indices, *, is_recheck: bool) -> None:
        """Sort `variables` into groups and separable variables, if the noise and the allowance permit.

        Ordinarily none of them is in a group yet, and new groups are added to the known ones. A recheck covers the
        known groups too, and merges those that turn out to interact.
        """
        settings = self._settings
        affordable_variables = (self._limit - self._search.evaluations) / settings.min_analysis_cost
        if self._noise.is_noisy or not settings.decomposes or not 1 < len(variables) < affordable_variables:
            return

        # Long moves show weak interactions. Short ones keep a steep group from hiding its own in rounding.
        reach = settings.short_reach if is_recheck and self._analyses % 2 == 1 else 1.0
        detector = self._new_detector(variables, reach)
        separable = detector.separable_variables(variables)
        if is_recheck:
            separable = self._still_separable(separable)
        decomposition = self._decompose(detector, variables, np.setdiff1d(variables, separable))
        if settings.confirms_groups and decomposition.is_additive and not decomposition.has_overlap:
            new_detector = partial(self._new_detector, variables, reach)
            decomposition.groups = confirm_groups(new_detector, decomposition.groups, variables, self._limit)

        known = self._found()
        if is_recheck:
            if decomposition.has_overlap or decomposition.is_dense:
                return
            decomposition.groups = merge_groups(decomposition.groups + [group.variables for group in self._groups])
            self._groups = []
            self._has_overlap = False
        self._has_overlap |= decomposition.has_overlap

        if settings.completes_groups and not is_recheck and not self._has_overlap:
            decomposition.groups = self._merged_with_known(detector, decomposition.groups, variables)
        for group in decomposition.groups:
            subproblem = self._subproblem_of(group, known, detector, is_separable=False)
            subproblem.is_additive = decomposition.is_additive and not decomposition.has_overlap
            self._groups.append(subproblem)
        ungrouped = np.setdiff1d(variables, np.concatenate([variables[:0], *decomposition.groups]))
        self._separable = None
        if len(ungrouped):
            self._separable = self._subproblem_of(ungrouped, known, detector, is_separable=True)
            self._separable.is_additive = True

    def _merged_with_known(self, detector: InteractionDetector, groups: Groups, variables: Indices) -> Groups:
        """Return the new groups, merged with each known one that has partners among `variables` and is then forgotten.

        Rounding may have hidden a part of a known group when that was found.
        """
        for known in list(self._groups):
            can_test = known.is_additive and self._search.evaluations < self._limit
            partners = detector.partners(known.variables, variables, len(variables)) if can_test else None
            if partners is not None and len(partners):
                self._groups.remove(known)
                groups = merge_groups([*groups, np.union1d(known.variables, partners)])
        return groups

    def _new_detector(self, variables: Indices, reach: float) -> InteractionDetector:
        far = self._far_point(variables, reach)
        return InteractionDetector(self._incumbent, far, self._noise.level(), self._noise.relative_error)

    def _still_separable(self, candidates: Indices) -> Indices:
        """Return the candidates that a recheck need not examine one by one.

        The quick test for separability moves all variables at once, so large terms still hide small groups from it.
        It is believed only where it confirms the earlier result, and where that saves much work.
        """
        many = self._settings.recheck_separable_share * len(self._free_variables)
        if self._separable is not None and self._separable.dimension > many:
            return np.intersect1d(candidates, self._separable.variables)
        return candidates[:0]

    def _decompose(self, detector: InteractionDetector, variables: Indices, interacting: Indices) -> Decomposition:
        """Divide `interacting`, the members of `variables` that did not look separable, into groups."""
        search, settings = self._search, self._settings
        chain_limit = search.evaluations + settings.chain_share * search.budget
        decomposition = decompose_by_differences(detector, interacting, self._limit, chain_limit, settings)

        # One covariance matrix over all of them is better than a doubtful division, where it is affordable.
        if decomposition.has_overlap and len(interacting) <= settings.max_full_covariance:
            decomposition = Decomposition([interacting])
        if detector.saw_nonfinite and len(variables) <= settings.max_full_covariance:
            return Decomposition([variables])  # What looked separable may not be.

        if decomposition.is_dense and self._analyses == 0 and settings.uses_order_test:
            groups = decompose_by_order(detector, interacting, self._limit, self._rng, settings)
            if groups:
                decomposition.groups = groups
            decomposition.is_additive = len(decomposition.groups) == 1
        return decomposition

    def _subproblem_of(
        self, variables: Indices, known: list[Subproblem], detector: InteractionDetector, *, is_separable: bool
    ) -> Subproblem:
        """Return the known subproblem with exactly these variables, or else describe a new one."""
        for subproblem in known:
            if np.array_equal(subproblem.variables, variables):
                return subproblem
        return Subproblem(
            variables,
            is_separable=is_separable,
            is_multimodal=self._scan_for_multimodality(variables),
            weight=float(detector.effects[variables].sum()),
        )

    def _far_point(self, variables: Indices, reach: float) -> Floats:
        """Return a point that differs from the incumbent in every variable, if possible one with a finite value.

        It is random, because functions often behave specially at the corners and the centre of the box.
        """
        box, x, settings = self._search.box, self._incumbent.x, self._settings
        for attempt in range(settings.far_attempts):
            fractions = (x - box.lower) / box.unit + self._rng.uniform(*settings.far_shift, len(x))
            shifted = box.lower + fractions % 1 * box.width
            halvings = attempt // settings.far_attempts_per_halving
            far = box.clip(x + (shifted - x) * reach / 2**halvings)
            unmoved = self._integers[np.rint(far[self._integers]) == np.rint(x[self._integers])]
            far[unmoved] = np.rint(x[unmoved]) + np.where(np.rint(x[unmoved]) + 1 < box.upper[unmoved], 1, -1)
            if np.isfinite(self._incumbent.replaced(variables, far[None, variables])).all():
                break
        return far

    def _scan_for_multimodality(self, variables: Indices) -> bool:
        """Scan a few of the variables across the box, and return whether the curvature often changes its sign.

        Counting local minima would not do: far from the optimum, ripples on a steep slope make few of them.
        """
        box, incumbent, settings = self._search.box, self._incumbent, self._settings
        count = settings.scan_points
        if not settings.detects_multimodality or self._limit - self._search.evaluations < settings.scan_axes * count:
            return False
        bends = 0
        for axis in self._rng.choice(variables, settings.scan_axes):
            positions = box.lower[axis] + box.width[axis] * (np.arange(count) + self._rng.random()) / count
            values = incumbent.probed(np.full(count, axis), np.minimum(positions, box.upper[axis]))
            bends += self._bends(values)
        return bends >= settings.multimodal_bends or self._diagonals_bend_often(variables)

    def _diagonals_bend_often(self, variables: Indices) -> bool:
        """Scan lines that move all the variables. Ripples that are rotated show only faintly along one of them."""
        box, settings = self._search.box.subset(variables), self._settings
        fractions = np.linspace(0, 1, settings.scan_points)[:, None]
        for _ in range(settings.diagonal_scans):
            insets = self._rng.uniform(0, settings.diagonal_inset, (2, len(variables))) * box.width
            ends = np.array([box.lower + insets[0], box.upper - insets[1]])
            first, last = np.where(self._rng.random(len(variables)) < 1 / 2, ends, ends[::-1])
            values = self._incumbent.replaced(variables, box.clip(first + fractions * (last - first)))
            if self._bends(values) < settings.diagonal_bends:
                return False
        return settings.diagonal_scans > 0

    def _bends(self, values: Floats) -> int:
        """Return how often evenly spaced values turn from concave to convex, beyond their errors."""
        curvatures = np.diff(values, 2)
        tolerance = self._noise.level() + self._settings.scan_roundoff * abs(self._incumbent.value)
        curvatures = curvatures[np.abs(curvatures) > tolerance]
        return int(np.count_nonzero((curvatures[:-1] < 0) & (curvatures[1:] > 0)))
