"""A policy's time limit."""

from time import perf_counter


class Deadline:
    """It remembers whether it has cut any work short, so that the decision can say so."""

    def __init__(self, seconds: float) -> None:
        self._at, self.reached = perf_counter() + seconds, False

    @property
    def seconds_left(self) -> float:
        """Never below 0."""
        return max(self._at - perf_counter(), 0.0)

    def allows_more(self) -> bool:
        """Ask only when there is work left to do."""
        self.reached |= not (left := self.seconds_left)
        return left > 0
