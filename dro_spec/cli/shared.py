"""Steps that several commands take: keeping time, naming the file at fault, placing the output."""

from __future__ import annotations

import _thread
import csv
import os
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from dro_spec.cli import console
from dro_spec.core.deadline import Deadline
from dro_spec.core.files import PathLike, atomic_writer, check_writable
from dro_spec.errors import InputError

if TYPE_CHECKING:
    from typer import Context

    from dro_spec.readers.problem import Problem

_LOADING_GRACE_SECONDS = 0.6
_LONGEST_TIMER_SECONDS = 1e6
_READING = ("sheet", "decimal", "encoding", "skip_rows", "by", "column", "keys", "incomplete", "keep")


class Effort:
    """The flags that say how to solve, and for how long.

    Its clock starts at once. A command makes it before any import, since the limit is for the whole run.
    """

    def __init__(self, gap: float, time_limit: float | None, backend: str, threads: int | None) -> None:
        self.gap, self.time_limit, self.backend, self.threads = gap, time_limit, backend, threads
        self.deadline = Deadline(time_limit)

    def keywords(self, share: float = 1.0) -> dict[str, Any]:
        """As the library takes them, with `share` of the time that is left."""
        seconds = self.deadline.remaining * share
        return {"gap": self.gap, "time_limit": seconds, "backend": self.backend, "threads": self.threads}


def named_after(problem: str, ending: str) -> str:
    """A file in the current folder."""
    return f"{Path(problem).stem}{ending}"


@contextmanager
def interrupted_at(deadline: Deadline) -> Iterator[None]:
    """Stop work that consults no clock, such as reading a huge file, as Ctrl-C would."""
    seconds = deadline.remaining + _LOADING_GRACE_SECONDS
    if seconds > _LONGEST_TIMER_SECONDS or threading.current_thread() is not threading.main_thread():
        yield
    elif hasattr(signal, "setitimer"):
        previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, previous)
    else:
        timer = threading.Timer(seconds, _thread.interrupt_main)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


def check_apart(path: str | None, inputs: Iterable[PathLike | None]) -> None:
    """Refuse to replace a file that the command reads."""
    if path is None or path == "-" or not os.path.exists(path):
        return
    if any(source and os.path.isfile(source) and os.path.samefile(source, path) for source in inputs):
        raise InputError(f"cannot write {path}: this command reads that file; give another name")


def check_destination(path: str | None, *inputs: str | None, workbook: bool = False) -> None:
    """Refuse now what could not be written later, or would replace one of `inputs`."""
    check_apart(path, inputs)
    if path is not None and path.lower().endswith(".xls" if workbook else (".xls", ".xlsx")):
        raise InputError(
            f"cannot write {path}: this is written as no such workbook; for a table, use a .csv name"
        )
    if path is not None and path != "-":
        check_writable(path)


def loaded(
    problem: str, overrides: list[str] | None, *outputs: str | None, deadline: Deadline | None = None
) -> Problem:
    """The command's problem, once it is known that none of `outputs` is one of its data files."""
    from dro_spec.readers.compiler import compile_document
    from dro_spec.readers.problem import Problem
    from dro_spec.readers.spec import read_document

    with interrupted_at(deadline or Deadline()):
        document = read_document(problem, overrides)
        for path in outputs:
            check_apart(path, document.data_files())
        return Problem(compile_document(document), document)


def check_second_output(flag: str, path: str | None, *inputs: str | None, workbook: bool = False) -> None:
    """For a file that is written beside a summary, which has standard output to itself."""
    if path == "-":
        raise InputError(f"{flag} needs the name of a file, since standard output carries the result")
    check_destination(path, *inputs, workbook=workbook)


@contextmanager
def destination(path: str | None) -> Iterator[TextIO]:
    """The file, written whole or not at all, or standard output."""
    with console.output(data=True) if path is None or path == "-" else atomic_writer(path) as stream:
        yield stream


def write_problem(document: Mapping[str, Any], path: str | None) -> None:
    from dro_spec.readers.compiler import document_text, write_document

    if path is None or path == "-":
        with destination(None) as stream:
            stream.write(document_text(document, "toml"))
    else:
        write_document(document, path)
        console.say_line(f"Wrote {path}.")


@contextmanager
def reading(context: Context) -> Iterator[dict[str, Any]]:
    """The flags that say how to read a table, as the readers take them. Their advice then names flags."""
    from dro_spec.tables.messages import advising, as_flags

    given = {key: value for key in _READING if (value := context.params.get(key))}
    for key in {"by", "keys", "keep"} & given.keys():
        given[key] = [name.strip() for row in csv.reader(given[key], skipinitialspace=True) for name in row]
    with advising(as_flags):
        yield given
