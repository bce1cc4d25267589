"""The allocator of the second generation, which also honours the solvers' guarantees."""

from algorithms.portfolio.allocation import BudgetAllocator, Share, SolverStats


class GuaranteeingAllocator(BudgetAllocator):
    """Gives turns to solvers that have had less than they are guaranteed, and shares out the rest as before."""

    guaranteed_share = 0.8
    _guaranteed = 0
    _shared = 0

    def choose(self) -> tuple[Share | None, SolverStats]:
        if self._guaranteed <= self.guaranteed_share * (self._guaranteed + self._shared):
            owed = [stats for stats in self.candidates if stats.spent < stats.solver.guaranteed_evaluations()]
            if owed:
                return None, max(owed, key=_weight_per_variable)
        return super().choose()

    def charge(self, share: Share | None, cost: int) -> None:
        super().charge(share, cost)
        if share is None:
            self._guaranteed += max(cost, 1)
        else:
            self._shared += max(cost, 1)


def _weight_per_variable(stats: SolverStats) -> float:
    return stats.solver.subproblem.weight / stats.solver.subproblem.dimension
