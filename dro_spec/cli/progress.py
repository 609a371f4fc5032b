"""What a long command is doing, on standard error if that is a terminal."""

from __future__ import annotations

import os
import sys
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING, TextIO

from dro_spec.cli import console

if TYPE_CHECKING:
    from rich.live import Live

_QUIET_SECONDS = 0.5  # A run shorter than this shows no progress.
_REFRESH_SECONDS = 0.2


class Progress:
    """A line on the terminal whose clock keeps running while one long step is under way."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._start = time.perf_counter()
        self._terminal: TextIO | None = None
        self._done = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Progress:
        if sys.stderr is not None and sys.stderr.isatty():
            # Not in the thread, where an import would wait for the busy solve after every file.
            from dro_spec.cli.drawing import progress_line

            # A descriptor of its own, since standard error is held back while some solvers run.
            self._terminal = sys.stderr
            with suppress(OSError, ValueError):
                self._terminal = os.fdopen(
                    os.dup(sys.stderr.fileno()), "w", encoding=sys.stderr.encoding, errors="replace"
                )
            line = progress_line(
                lambda: f"{time.perf_counter() - self._start:.0f} s  {self.text}", self._terminal
            )
            self._thread = threading.Thread(target=self._refresh, args=[line], daemon=True)
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._thread is not None:
            self._thread.join()
        console.draw(None)
        if self._terminal is not None and self._terminal is not sys.stderr:
            with suppress(OSError):
                self._terminal.close()

    def _refresh(self, line: Live) -> None:
        pause = _QUIET_SECONDS
        while not self._done.wait(pause):
            pause = _REFRESH_SECONDS
            console.draw(line)
