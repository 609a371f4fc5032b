"""Everything that the command line writes: results to standard output, the rest to standard error."""

from __future__ import annotations

import io
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from dro_spec.errors import DrospecError, ModelWarning

STOPPED = 4  # the exit code after a limit or Ctrl-C

_QUIET_SECONDS = 0.5  # A run shorter than this shows no progress.
_REFRESH_SECONDS = 0.2

_screen = threading.RLock()
_drawn = 0  # the width of the progress line that is on the screen


class OutputError(DrospecError):
    """Standard output cannot be written."""

    exit_code = 2


def prepare() -> None:
    """A letter that the terminal's encoding lacks is written as an escape, rather than ending the run."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _abandon(stream: TextIO) -> None:
    """Point a failed stream at nothing, so that Python does not fail on it again at exit."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nothing:
        os.dup2(nothing.fileno(), stream.fileno())


@contextmanager
def output(*, data: bool = False) -> Iterator[TextIO]:
    """Standard output; UTF-8 with untranslated line ends for `data`, as in a file.

    A reader that has seen enough, such as `head`, is no failure.
    """
    if sys.stdout is None:
        raise OutputError("cannot write to standard output: it is closed")
    try:
        if data and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        _abandon(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise OutputError(f"cannot write to standard output: {error.strerror}") from error


def say(text: str) -> None:
    """Print text that is already safe to show, such as a summary."""
    with output() as stream:
        stream.write(text + "\n")


def say_line(text: str) -> None:
    """Print one line that may hold users' names."""
    from dro_spec.display import printable

    say(printable(text))


def say_json(content: Any) -> None:
    import json

    say(json.dumps(content, indent=2, allow_nan=False))


def show(result: Any, *, as_json: bool) -> None:
    if as_json:
        say_json(result.to_dict())
    else:
        say(result.summary().text())


def _tell(text: str) -> None:
    if sys.stderr is None:
        return
    try:
        sys.stderr.write(text)
        sys.stderr.flush()
    except OSError:
        _abandon(sys.stderr)


def _draw(line: str) -> None:
    global _drawn
    with _screen:
        if line or _drawn:
            _tell(f"\r{line:<{_drawn}}\r")
        _drawn = len(line)


def complain(label: str, message: str) -> None:
    """Later lines, such as a quoted line and its caret, are indented so that none can pose as a message."""
    from dro_spec.display import printable

    lines = (printable(line.replace("\t", " ")) for line in message.split("\n"))
    with _screen:
        _draw("")
        _tell(f"{label}: " + "\n  ".join(lines) + "\n")


def report(error: DrospecError) -> int:
    """Show every fault of an error, and return its exit code."""
    for fault in error.faults:
        complain("error", fault)
    return error.exit_code


@contextmanager
def one_line_warnings(*, everything: bool) -> Iterator[None]:
    """Each distinct warning once. Those of other libraries mean nothing to a user unless asked for."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = " ".join(str(message).split())
        if text not in seen:
            seen.add(text)
            complain("warning", text)

    with warnings.catch_warnings():
        warnings.simplefilter("default" if everything else "ignore")
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show
        yield


class Progress:
    """A line on the terminal whose clock keeps running while one long step is under way."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._start = time.perf_counter()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._refresh, daemon=True)

    def __enter__(self) -> Progress:
        if sys.stderr is not None and sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()
        _draw("")

    def _refresh(self) -> None:
        pause = _QUIET_SECONDS
        while not self._done.wait(pause):
            pause = _REFRESH_SECONDS
            columns = 0
            with suppress(OSError, ValueError):
                columns = os.get_terminal_size(sys.stderr.fileno()).columns
            _draw(f"{time.perf_counter() - self._start:.0f} s  {self.text}"[: (columns or 80) - 1])
