"""For backends: keeps Ctrl-C working during a long call into a solver."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import TypeVar

Answer = TypeVar("Answer")

# The inboxes of threads that wait for work. Starting a thread takes longer than a small solve.
_idle: list[SimpleQueue[Callable[[], None]]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _serve(inbox: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        inbox.get()()


def interruptible(solve: Callable[[], Answer], stop: Callable[[], object] | None) -> Answer:
    """Run `solve`, which must release the interpreter lock, so that Ctrl-C still raises at once.

    Python handles signals only between the instructions of its main thread. On Ctrl-C, `stop` is called
    until the solver gives up; a solver that cannot be stopped is left to finish unheard.
    """
    if threading.current_thread() is not threading.main_thread():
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
            pass
    finally:
        abandoned = True
        while running and stop:
            stop()
            wait(0.02)
    if errors:
        raise errors[0]
    return answers[0]
