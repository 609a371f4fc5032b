"""The clock that every long computation consults."""

from __future__ import annotations

import math
import time

from dro_spec.core.stopping import Stopped, current_token


class Deadline:
    """A time limit, and a count of work.

    Work is in seconds as estimated from sizes, never measured. Choices between algorithms and default
    budgets go by it, so that the same problem gives the same answer on every run.
    """

    def __init__(self, seconds: float | None = None, work_limit: float = math.inf) -> None:
        self._start = time.perf_counter()
        self._end = math.inf if seconds is None else self._start + seconds
        self._work_limit = work_limit
        self.work = 0.0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left; infinite when there is no limit."""
        return max(0.0, self._end - time.perf_counter())

    @property
    def used(self) -> float:
        """The share of the nearer limit that is gone."""
        return max(self.elapsed / max(self._end - self._start, 1e-9), self.work / self._work_limit)

    @property
    def work_left(self) -> float:
        return self._work_limit - self.work

    def within(self, work: float) -> Deadline:
        """The same time limit, and a limit on the work from now on."""
        return Deadline(self.remaining, work)

    def renew(self, seconds: float) -> None:
        """For work that is kept between calls, each with a limit of its own."""
        self._end = time.perf_counter() + seconds

    def check(self, work: float = 0.0) -> None:
        """Raise Stopped if a limit has passed or the work was cancelled; else count the work to come."""
        if token := current_token.get():
            token.check()
        if time.perf_counter() >= self._end or self.work >= self._work_limit:
            raise Stopped
        self.work += work
