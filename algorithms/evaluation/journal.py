"""What a search asks of the log of its evaluations. `algorithms.checkpoints` has the log itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from algorithms.arrays import Floats
from algorithms.problem.outputs import Outcome


class DivergedError(ValueError):
    """The search is not the one that wrote the log, so the log cannot be replayed."""


class Journal(ABC):
    """Recalls logged outcomes and notes new ones. Points are in the user's variables, and are numbered from 0."""

    is_replaying: bool
    """Whether the log has evaluations that have not been asked for yet."""
    is_kept = True
    """Whether new outcomes are still logged. Its owner may give up on a search that is as quick as its replay."""

    @abstractmethod
    def recall(self, first_number: int, x: Floats) -> dict[int, Outcome]:
        """Return the logged outcomes of a batch by their row. Raise a DivergedError if the log has other points."""

    @abstractmethod
    def note(self, number: int, x: Floats, outcome: Outcome) -> None:
        """Log an evaluation. They may come in any order."""

    @abstractmethod
    def note_handed_out(self, numbers: Iterable[int], x: Floats) -> None:
        """Log points whose outcomes may be told to a later process."""

    @abstractmethod
    def withdraw(self, numbers: list[int]) -> None:
        """Take these evaluations out of the log, so that a resumed search repeats them."""
