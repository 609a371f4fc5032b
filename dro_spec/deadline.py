"""The clock that every long computation consults."""

import math
import time


class OutOfTime(Exception):
    """Unwinds to the loop that holds the best bounds. It never leaves the library."""


class Deadline:
    def __init__(self, seconds: float | None = None) -> None:
        self._start = time.perf_counter()
        self._end = math.inf if seconds is None else self._start + seconds

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left; infinite when there is no limit."""
        return max(0.0, self._end - time.perf_counter())

    def check(self) -> None:
        if time.perf_counter() >= self._end:
            raise OutOfTime
