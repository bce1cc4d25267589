"""The allocator of the second generation, which also honours the solvers' guarantees."""

from collections.abc import Callable

from algorithms.evaluation.context_vector import ContextVector
from algorithms.portfolio.allocation import BudgetAllocator, Share, SolverStats
from algorithms.portfolio.second.settings import SecondSettings
from algorithms.portfolio.solvers import Solver
from algorithms.portfolio.structure import Subproblem
from algorithms.portfolio.usage import UsageReport


class GuaranteeingAllocator(BudgetAllocator):
    """Gives a turn to a solver that has had less than its `guaranteed_evaluations`, and otherwise goes by the shares.

    Among several such solvers, that of the subproblem with the most weight per variable comes first.
    """

    def __init__(
        self,
        incumbent: ContextVector,
        select_solvers: Callable[[Subproblem], list[Solver]],
        usage: UsageReport,
        settings: SecondSettings,
    ) -> None:
        super().__init__(incumbent, select_solvers, usage, settings)
        self._guaranteed_share = settings.guaranteed_share
        self._spent_on_guarantees = 0
        self._spent_in_all = 0

    def choose(self) -> tuple[Share | None, SolverStats]:
        if self._spent_on_guarantees <= self._guaranteed_share * self._spent_in_all:
            owed = [stats for stats in self.candidates if stats.spent < stats.solver.guaranteed_evaluations()]
            if owed:
                return None, max(owed, key=_weight_per_variable)
        return super().choose()

    def charge(self, share: Share | None, cost: int) -> None:
        super().charge(share, cost)
        self._spent_in_all += max(cost, 1)
        if share is None:
            self._spent_on_guarantees += max(cost, 1)


def _weight_per_variable(stats: SolverStats) -> float:
    return stats.solver.subproblem.weight / stats.solver.subproblem.dimension
