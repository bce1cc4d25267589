"""The points of an asynchronous search that have no outcome yet."""

from enum import Enum, auto

from algorithms.arrays import Floats


class Overdue(Enum):
    """Stands in for an outcome that is so late that the method should go on without it. It may still come."""

    OVERDUE = auto()


OVERDUE = Overdue.OVERDUE


class PointQueue:
    """The search puts points in, in the user's variables, and its source takes them. Numbers rise."""

    def __init__(self) -> None:
        self.points: dict[int, Floats] = {}
        """All that have no outcome, by their number, taken or not."""
        self.waiting: dict[int, Floats] = {}
        """Those of them that the source has not taken."""
        self.of_an_earlier_process: set[int] = set()
        """Those that were handed out before the search was resumed. Their values may yet be told."""

    def put(self, number: int, x: Floats) -> None:
        """Add a point."""
        self.points[number] = self.waiting[number] = x

    def take(self) -> list[tuple[int, Floats]]:
        """Return the waiting points with their numbers."""
        taken, self.waiting = list(self.waiting.items()), {}
        return taken

    def remove(self, number: int) -> Floats:
        """Return a point that now has its outcome."""
        self.waiting.pop(number, None)
        self.of_an_earlier_process.discard(number)
        return self.points.pop(number)
