"""Keeps Ctrl-C working during a long call into a solver, and lets other threads make such calls."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

from dro_spec.core.stopping import Token, current_token
from dro_spec.solvers.quiet import unmute

Answer = TypeVar("Answer")
Other = TypeVar("Other")

_CANCEL_TRIES = 50
_TURN = 1e-4  # seconds
_lock = threading.Lock()
_intervals: list[float] = []

# The inboxes of threads that wait for work. Starting a thread takes longer than a small solve.
_idle: list[SimpleQueue[Callable[[], None]]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _serve(inbox: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        inbox.get()()


@contextmanager
def _taking_turns() -> Iterator[None]:
    """NumPy gives up the interpreter lock in most calls, and by default a busy thread then keeps it for 5
    ms."""
    with _lock:
        _intervals.append(_intervals[0] if _intervals else sys.getswitchinterval())
        sys.setswitchinterval(min(_intervals[0], _TURN))
    try:
        yield
    finally:
        with _lock:
            original = _intervals.pop()
            if not _intervals:
                sys.setswitchinterval(original)


class BackgroundTask(threading.Thread, Generic[Answer]):
    """Work on another thread, which starts at once. Cancelling it stops the solver that it is waiting for."""

    def __init__(self, work: Callable[[], Answer]) -> None:
        super().__init__(daemon=True)
        self._work, self.token = work, Token()
        self._halt: Callable[[], object] | None = None
        self._answers: list[Answer] = []
        self._errors: list[BaseException] = []
        self._done = threading.Event()
        self.start()

    def run(self) -> None:
        try:
            with _taking_turns(), self.token.in_force():
                self._answers.append(self._work())
        except BaseException as error:
            self._errors.append(error)
        self._done.set()

    @property
    def finished(self) -> bool:
        return self._done.is_set()

    def guarded(self, solve: Callable[[], Other], stop: Callable[[], object] | None) -> Other:
        self._halt = stop
        try:
            self.token.check()
            answer = solve()
        finally:
            self._halt = None
        self.token.check()
        return answer

    def answer(self, meanwhile: Callable[[], None] = lambda: None) -> Answer:
        while not self._done.wait(0.05):
            meanwhile()
        if self._errors:
            raise self._errors[0]
        return self._answers[0]

    def cancel(self) -> None:
        """Waits a little, since a solver that outlives the interpreter can crash it."""
        self.token.cancel()
        for _ in range(_CANCEL_TRIES):
            if halt := self._halt:
                halt()
            if self._done.wait(0.01):
                return
        unmute()


def in_parallel(works: Sequence[Callable[[], Answer]]) -> list[Answer]:
    """Each on a thread of its own. None outlives the call."""
    if len(works) == 1:
        return [works[0]()]
    tasks, caller = [BackgroundTask(work) for work in works], current_token.get() or Token()
    try:
        return [task.answer(caller.check) for task in tasks]
    finally:
        for task in tasks:
            task.token.cancel()
        for task in tasks:
            task.cancel()


def interruptible(solve: Callable[[], Answer], stop: Callable[[], object] | None) -> Answer:
    """Run `solve`, which must release the interpreter lock, so that Ctrl-C or a token can end it.

    Python handles signals only between the instructions of its main thread. To end the solve, `stop` is
    called until the solver gives up. One that does not within half a second is left to finish alone.
    """
    if isinstance(thread := threading.current_thread(), BackgroundTask):
        return thread.guarded(solve, stop)
    if thread is not threading.main_thread():
        return solve()
    if not _idle:
        _idle.append(SimpleQueue())
        threading.Thread(target=_serve, args=(_idle[0],), daemon=True).start()
    inbox = _idle.pop()
    answers: list[Answer] = []
    errors: list[BaseException] = []
    abandoned = running = False
    finished: SimpleQueue[None] = SimpleQueue()

    def work() -> None:
        nonlocal running
        running = True
        try:
            if not abandoned:
                answers.append(solve())
        except BaseException as error:
            errors.append(error)
        running = False
        _idle.append(inbox)
        finished.put(None)

    def wait(seconds: float) -> bool:
        try:
            return finished.get(timeout=seconds) is None
        except Empty:
            return False

    try:
        inbox.put(work)
        while not wait(0.1):
            if token := current_token.get():
                token.poll()
    finally:
        abandoned = True
        for _ in range(_CANCEL_TRIES):
            if running and stop:
                stop()
                wait(0.01)
    if errors:
        raise errors[0]
    return answers[0]
