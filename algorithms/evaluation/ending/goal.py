"""When the user wants a method to end before its budget is spent."""

from typing import NamedTuple


class Goal(NamedTuple):
    """Only a method that can tell whether it has converged reads this. By default it spends its budget."""

    tol: float | None = None
    """End at the first minimum that has converged to this."""
    ends_by_itself: bool = False
    """Whether the user has named no budget, so that it should end once further search is unlikely to pay."""
