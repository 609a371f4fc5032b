"""How work is stopped early: by a token that every long computation reads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, NoReturn

# The time ran out; the user pressed Ctrl-C; no oracle could go on; the answer is no longer needed.
Reason = Literal["time", "interrupt", "proof", "cancelled"]


class Stopped(Exception):
    """Unwinds to the code that holds the best bounds. It never leaves the library."""


class Cancelled(Stopped):
    """A token stopped the work, perhaps in the middle of a call into a solver."""


class Token:
    """Cancelling it stops the work that runs under it, and under every token made within that work."""

    def __init__(self, parent: Token | None = None, done: Callable[[], bool] | None = None) -> None:
        """`done` is asked now and then while a solver runs. If it says yes, the token is cancelled."""
        self._parent, self._done = parent, done
        self.reason: Reason | None = None

    def cancel(self, reason: Reason = "cancelled") -> None:
        self.reason = self.reason or reason

    @property
    def cancelled(self) -> bool:
        return self.reason is not None or (self._parent is not None and self._parent.cancelled)

    def check(self) -> None:
        if self.cancelled:
            raise Cancelled

    def poll(self) -> None:
        """Like `check`, for a thread that is waiting and has time to ask the innermost `done`."""
        if self._done is None and self._parent is not None:
            self._parent.poll()
        elif self._done is not None and self._done():
            self.cancel()
        self.check()

    @contextmanager
    def in_force(self) -> Iterator[None]:
        previous = current_token.set(self)
        try:
            yield
        finally:
            current_token.reset(previous)


# A context variable, because the interface of a solver plug-in has no argument that could carry the token.
current_token: ContextVar[Token | None] = ContextVar("current_token", default=None)


@contextmanager
def stoppable(done: Callable[[], bool] | None = None) -> Iterator[Token]:
    """Runs a block under a new token. A time limit or Ctrl-C ends the block, and `reason` says which."""
    token = Token(current_token.get(), done)
    try:
        with token.in_force():
            yield token
    except Stopped:
        token.cancel("cancelled" if token.cancelled else "time")
    except KeyboardInterrupt:
        token.cancel("interrupt")


def stop_caller(reason: Reason | None) -> NoReturn:
    """Stops the work that needed the result of a solve, for the reason that stopped that solve."""
    if reason != "interrupt":
        raise Stopped
    if (token := current_token.get()) is None:
        raise KeyboardInterrupt  # nothing in drospec can use the user's Ctrl-C, so the user's program gets it
    token.cancel(reason)
    raise Cancelled
