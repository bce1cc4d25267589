"""The solvers that the second generation adds to those of `portfolio/solvers.py`."""

import math
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.evaluation.context_vector import ContextVector
from algorithms.parts.local_search.quadratic_model import QuadraticModelSearch
from algorithms.parts.local_search.smoothed import SmoothedDescent
from algorithms.parts.local_search.sparse_moves import SparseMoveSearch
from algorithms.portfolio.second.settings import SecondSettings
from algorithms.portfolio.solvers import BasinHopping, Solver
from algorithms.portfolio.start import ValueErrors
from algorithms.portfolio.structure import Subproblem


class TrustRegion(Solver):
    """One descent on quadratic models, which needs the fewest evaluations where there are few variables."""

    name = "trust-region"

    def __init__(
        self, subproblem: Subproblem, incumbent: ContextVector, settings: SecondSettings, radius: float
    ) -> None:
        super().__init__(subproblem, incumbent, settings)
        box = incumbent.search.box
        self._descent = QuadraticModelSearch(box, subproblem.reals, radius, settings.model_resolution)

    @property
    def has_stalled(self) -> bool:
        """Whether it has converged."""
        return self._descent.has_stalled

    def take_turn(self, evaluations: int, rng: Generator) -> None:
        search = self.incumbent.search
        limit = search.evaluations + evaluations
        while search.evaluations < limit and not self.has_stalled:
            self._descent.iterate(self.incumbent)


class SparseMoves(Solver):
    """A greedy random search that changes one or a few variables at a time. Kinks and penalties do not stop it."""

    name = "sparse-moves"

    def __init__(self, subproblem: Subproblem, incumbent: ContextVector, settings: SecondSettings) -> None:
        super().__init__(subproblem, incumbent, settings)
        self.round_robin_weight = settings.sparse_weight
        self.starts_late = not len(subproblem.integers)
        box, exchanges = incumbent.search.box, settings.tries_exchanges
        self._moves = SparseMoveSearch(box, subproblem.variables, subproblem.least_moves, exchanges=exchanges)
        fewest, most = settings.sparse_batch_range
        count = min(max(int(settings.sparse_batch_per_variable * subproblem.dimension), fewest), most)
        self._count = max(count, subproblem.batch_size)
        self._share = settings.sparse_share if subproblem.is_whole and not subproblem.is_fallback else 0.0
        self._remaining_at_creation = incumbent.search.remaining

    def guaranteed_evaluations(self) -> float:
        """Return a small share, since among the solvers of many overlapping groups its turn would hardly come."""
        return self._share * (self._remaining_at_creation - self.incumbent.search.remaining) - self._count

    def take_turn(self, evaluations: int, rng: Generator) -> None:
        search = self.incumbent.search
        limit = search.evaluations + evaluations
        while search.evaluations < limit:
            self._moves.iterate(self.incumbent, self._count, rng)


class FunnelDescent(BasinHopping):
    """Finds the bottom of a funnel under ripples by a smoothed descent, and descends from there to a local minimum.

    Its first attempt is guaranteed, since it gains little before its end. Later ones refine the estimate of the
    bottom, and have to earn their turns.
    """

    name = "funnel"
    has_sporadic_gains = True
    settings: SecondSettings

    def __init__(
        self, subproblem: Subproblem, incumbent: ContextVector, settings: SecondSettings, noise: ValueErrors
    ) -> None:
        super().__init__(subproblem, incumbent, settings, noise)
        self.is_descending = False
        self.round_robin_weight = settings.funnel_weight
        self._smoothed: SmoothedDescent | None = None
        self._is_polishing = False
        self._has_made_an_attempt = False
        self.starts_late = True
        self._remaining_when_due = (
            incumbent.search.remaining - settings.separable_funnel_wait * incumbent.search.dimension
        )
        self._next_polish = settings.funnel_iterations[0]

    def guaranteed_evaluations(self) -> float:
        search = self.incumbent.search
        waits = self.subproblem.is_separable and search.remaining > self._remaining_when_due
        return 0.0 if self._has_made_an_attempt or waits else math.inf

    def take_turn(self, evaluations: int, rng: Generator) -> None:
        if self._is_polishing:
            super().take_turn(evaluations, rng)
            if self.has_stalled or self.is_at_incumbent:
                self._is_polishing = False
                self._has_made_an_attempt = True
            return

        incumbent, reals = self.incumbent, self.subproblem.reals
        if self._smoothed is None:
            self._smoothed = SmoothedDescent(incumbent.search.box.subset(reals), incumbent.x[reals])
        smoothed = self._smoothed
        smoothed.iterate(partial(incumbent.replaced, reals), rng)
        incumbent.improve(reals, smoothed.centre[None])
        fewest, most = self.settings.funnel_iterations
        overdue = smoothed.iterations - self._next_polish
        if overdue >= 0 and (smoothed.has_settled or overdue >= most - fewest):
            self._next_polish = 2 * smoothed.iterations
            self._is_polishing = True
            self.descend_from(np.copy(smoothed.centre))
