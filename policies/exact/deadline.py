"""A policy's time limit."""

from time import perf_counter

GRACE_S = 0.4  # for a search that has no answer when its time is up


class Deadline:
    """It remembers whether it has cut any work short, so that the decision can say so."""

    def __init__(self, seconds: float) -> None:
        self._at, self.reached = perf_counter() + seconds, False
        self._graced = False

    @property
    def seconds_left(self) -> float:
        """Never below 0."""
        return max(self._at - perf_counter(), 0.0)

    def allows_more(self) -> bool:
        """Ask only when there is work left to do."""
        self.reached |= not (left := self.seconds_left)
        return left > 0

    def grant_grace(self) -> bool:
        """Allow a little more, once, if the limit has been reached. Returns whether it was."""
        if granted := self.reached and not self._graced:
            self._at, self._graced = self._at + GRACE_S, True
        return granted
