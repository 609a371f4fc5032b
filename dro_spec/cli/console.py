"""Everything that the command line writes: results to standard output, the rest to standard error."""

from __future__ import annotations

import errno
import io
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TextIO

from dro_spec.errors import DrospecError, InputError, ModelWarning

if TYPE_CHECKING:
    from rich.live import Live

    from dro_spec.core.display import Summary

STOPPED = 4  # the exit code after a limit or Ctrl-C

_screen = threading.RLock()
_drawn: Live | None = None  # the progress line that is on the screen


class Run:
    """How much the flags ask to see beside the result."""

    traceback = verbose = False


class UsageError(InputError):
    """A command line that cannot be understood."""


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


def output_failed(error: OSError) -> None:
    """A reader that has seen enough, such as `head`, is no failure."""
    _abandon(sys.stdout)
    # Windows reports a closed pipe as an invalid argument.
    closed_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
    if not isinstance(error, BrokenPipeError) and not closed_on_windows:
        raise OutputError(f"cannot write to standard output: {error.strerror}") from error


@contextmanager
def output(*, data: bool = False) -> Iterator[TextIO]:
    """Standard output; UTF-8 with untranslated line ends for `data`, as in a file."""
    if sys.stdout is None:
        raise OutputError("cannot write to standard output: it is closed")
    try:
        if data and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        output_failed(error)


def say(text: str) -> None:
    """Print text that is already safe to show, such as a summary."""
    with output() as stream:
        stream.write(text + "\n")


def say_line(text: str) -> None:
    """Print one line that may hold users' names."""
    from dro_spec.core.display import printable

    say(printable(text))


def say_json(content: Any) -> None:
    import json

    say(json.dumps(content, indent=2, allow_nan=False))


def say_summary(summary: Summary) -> None:
    """A pipe or a file gets the text that `print` gives in Python, and does not wait for rich to load."""
    if sys.stdout is not None and sys.stdout.isatty():
        from dro_spec.cli.drawing import summary_text

        say(summary_text(summary, sys.stdout))
    else:
        say(summary.text())


def show(result: Any, *, as_json: bool) -> None:
    if as_json:
        say_json(result.to_dict())
    else:
        say_summary(result.summary())


@contextmanager
def direct_stderr() -> Iterator[TextIO]:
    """Standard error by a separate descriptor, since descriptor 2 is held back while some solvers run."""
    stream = sys.stderr
    with suppress(AttributeError, OSError, ValueError):
        stream = os.fdopen(os.dup(stream.fileno()), "w", encoding=stream.encoding, errors="backslashreplace")
    copied = stream is not sys.stderr
    try:
        yield stream
    finally:
        if copied:
            with suppress(OSError):
                stream.close()


def _tell(text: str, stream: TextIO | None) -> None:
    """Write a message in place of the progress line, which comes back at its next refresh."""
    with _screen:
        draw(None)
        if stream is not None:
            try:
                stream.write(text + "\n")
                stream.flush()
            except OSError:
                _abandon(stream)


def draw(line: Live | None) -> None:
    """Show or refresh a progress line. None takes it away, as every message does."""
    global _drawn
    with _screen:
        earlier, _drawn = _drawn, line
        try:
            if earlier is not None and earlier is not line:
                earlier.stop()
            if line is not None:
                line.start()
                line.console.show_cursor()  # A run that is killed or suspended could not bring it back.
                line.refresh()
        except OSError:
            _abandon(sys.stderr)


def complain(label: str, message: str) -> None:
    """Later lines, such as a quoted line and its caret, are indented so that none can pose as a message."""
    from dro_spec.core.display import printable

    lines = (printable(line.replace("\t", " ")) for line in message.split("\n"))
    _tell(f"{label}: " + "\n  ".join(lines), sys.stderr)


@contextmanager
def showing_the_log() -> Iterator[None]:
    """Write the library's INFO records to standard error, each after the seconds since the start."""
    from dro_spec.core.display import printable

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            _tell(f"[{time.perf_counter() - start:7.2f} s] {printable(record.getMessage())}", stream)

    logger, handler, start = logging.getLogger("dro_spec"), Handler(), time.perf_counter()
    level = logger.level
    with direct_stderr() as stream:
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)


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
