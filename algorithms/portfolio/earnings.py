"""Paying by earnings: the next turn goes to the optimiser that is likely to gain the most from it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.learning import Part
from algorithms.portfolio.optimisers import Following, Hopping, Optimiser

_PURSES = {"rotation": 0.1, "prospects": 0.5, "earnings": 0.4}
"""Shares of the evaluations: for everyone in turn, for those whose gains come late, and for the best recent gain."""


@dataclass(eq=False)
class Account:
    optimiser: Optimiser
    rate: float
    """Recent gain per evaluation."""
    in_rotation: int
    """Evaluations that it had for nothing: in rotation, or without a gain."""
    spent: int = 0
    since_a_gain: int = 0
    losses: int = 0
    """Turns in a row in which it fell far behind another of its team."""

    def credit(self, gain: float, cost: int, to_match: float) -> None:
        rate = gain / cost
        blend = 0.6 * rate + 0.4 * self.rate if self.spent else rate
        self.losses = self.losses + 1 if rate < 0.3 * to_match else 0
        # An old rate may be orders of magnitude out of date, and each turn spent on finding that out is lost.
        self.rate = blend if self.optimiser.is_bursty else min(blend, 10 * rate) * 0.3 ** max(0, self.losses - 1)
        self.spent, self.since_a_gain = self.spent + cost, 0 if gain else self.since_a_gain + cost


class Payroll:
    def __init__(self, search: Evaluator, without: str) -> None:
        self._search, self._by_earnings = search, without != "earnings"
        self._teams: dict[Part, list[Account]] = {}
        self._paid = dict.fromkeys(_PURSES, 0)
        self._ledger: dict[str, list[float]] = {}
        self._is_even_tangle = False

    def employ(self, parts: list[Part], staff: Callable[[Part], list[Optimiser]]) -> None:
        """A new part's weight stands in for its first gains, so a light one waits until it matters."""

        def account(place: int, each: Optimiser) -> Account:
            n, is_first = len(each.part.variables), not each.starts_late and (not place or each.part.is_rugged)
            wait = 4 * n if each.part.is_fallback else min(4 * n, 800)
            return Account(each, is_first * each.part.weight / (10 * n), each.starts_late * wait)

        self._teams = {
            part: self._teams.get(part) or [account(*each) for each in enumerate(staff(part))] for part in parts
        }
        weights = [part.weight / len(part.variables) for part in parts[:-1]]
        self._is_even_tangle = bool(weights and not parts[-1].is_fallback and max(weights) < 30 * np.median(weights))

    def pay_next(self, here: ContextVector, rng: Generator) -> None:
        purse = min(_PURSES, key=lambda name: self._paid[name] / _PURSES[name]) if self._by_earnings else "rotation"
        account = self._choose(purse)
        optimiser, before, start = account.optimiser, here.value, self._search.evaluations
        length = min(max(4 * len(optimiser.part.variables), 30), 200) + min(start // 1000, 800)
        with self.booking(optimiser.name):
            optimiser.turn(here, length, rng)
        cost, gain, team = self._search.evaluations - start, before - here.value, self._teams[optimiser.part]
        account.credit(gain, cost, max((each.rate for each in team if each is not account and each.spent), default=0))
        account.in_rotation += cost * (purse == "rotation" or not gain)
        self._paid[purse] += cost
        for member in team:
            member.optimiser.gained += gain

    def _choose(self, purse: str) -> Account:
        def bid(account: Account) -> float:
            return max(account.rate, account.optimiser.promise(account.spent) if purse == "prospects" else 0)

        accounts = [account for team in self._teams.values() for account in team]
        is_early = self._by_earnings and sum(self._paid.values()) < 5 * self._search.dimension
        # Gains of the size of rounding earn nothing, so a part that has converged is no longer paid.
        if (purse != "rotation" or is_early) and bid(best := max(accounts, key=bid)) > 1e-16 * abs(
            self._search.best_value
        ):
            return (purse == "prospects" and self._owed(best)) or best
        return min(accounts, key=lambda account: account.in_rotation / account.optimiser.appetite)

    def _owed(self, best: Account) -> Account | None:
        """Who should have the turn that `best` has earned for its part, because its own gains need time to show."""
        part, team = best.optimiser.part, self._teams[best.optimiser.part]
        spent, n = sum(each.spent for each in team), len(part.variables)
        for each in team:
            if not each.spent and not each.optimiser.starts_late and best.spent > 4 * n:
                return each
        # Between blocks of like weight that were cut apart, one descent on all of them wins in the end.
        if self._is_even_tangle and not part.is_closed and (whole := _descending(list(self._teams.values())[-1])):
            return whole
        descending = _descending(team)
        if descending and not (part.is_rugged or part.is_separable) and descending.spent < 0.3 * (spent - 20 * n):
            return descending
        for each in (each for each in team if isinstance(each.optimiser, Following)):
            # A matrix takes some n² evaluations to learn. If the descent has stalled, that may be at a kink.
            share = min(0.5, spent / (20 * n * n)) if descending else 0.5 * (each.since_a_gain < 40 * n)
            if each.spent < share * spent:
                return each
        return None

    @contextmanager
    def booking(self, name: str) -> Iterator[None]:
        search, entry = self._search, self._ledger.setdefault(name, [0, 0.0])
        evaluations, value = search.evaluations, search.best_value
        try:
            yield
        finally:
            entry[0] += search.evaluations - evaluations
            entry[1] += value / 2 - search.best_value / 2 if value < math.inf else 0.0
            self._report()

    def _report(self) -> None:
        evaluations, gain = (sum(column) or 1 for column in zip(*self._ledger.values(), strict=True))
        shares = {
            name: {"evaluations": spent / evaluations, "gain": won / gain}
            for name, (spent, won) in self._ledger.items()
        }
        self._search.findings["optimizers"] = shares


def _descending(team: list[Account]) -> Account | None:
    return next((each for each in team if isinstance(each.optimiser, Hopping) and not each.optimiser.has_stalled), None)
