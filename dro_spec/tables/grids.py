"""The ways to see a file as rows of cells: one for each delimiter, or for each sheet of a workbook."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import IO, Any

from dro_spec.core.tuning import readers as tuning
from dro_spec.errors import InputError
from dro_spec.tables.cells import HEADER_ROWS, UNDELIMITED, Exact, Grid, Lines, Row, TableOptions
from dro_spec.tables.decoding import checked_encoding, code_page, marked_encoding, reading
from dro_spec.tables.labels import spelt
from dro_spec.tables.messages import warn
from dro_spec.tables.workbooks import WORKBOOK_BYTES, sheets

LINE_CHARACTERS = 2**24
_HEAD_BYTES = 2**20


class _Rejoined(io.RawIOBase):
    """A stream with the bytes already taken from it put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def open_grids(source: Any, options: TableOptions, known: Iterable[str], stack: ExitStack) -> list[Grid]:
    """`source` is a path or a data frame. `known` holds names in the file, which tell its code page."""
    if hasattr(source, "columns"):
        return [_of_frame(source)]
    label = "standard input" if source == "-" else os.fspath(source)
    with reading(label):
        stream = _standard_input() if source == "-" else stack.enter_context(open(source, "rb"))  # noqa: SIM115
        head = stream.read(_HEAD_BYTES)
    if head.startswith(b"PK\x03\x04"):
        archive = stream if stream.seekable() else io.BytesIO(head + stream.read(WORKBOOK_BYTES))
        return sheets(label, archive, options, stack)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label} is an old-style or encrypted workbook; save it as .xlsx or CSV")
    if options.sheet is not None:
        warn(f"ignoring the sheet {options.sheet!r}: {label} is not a workbook")
    marked = marked_encoding(head, is_complete=len(head) < _HEAD_BYTES)
    if options.encoding and marked in (None, "utf-8"):
        marked = checked_encoding(options.encoding)
    encoding = marked or code_page(head, known)
    text = io.TextIOWrapper(io.BufferedReader(_Rejoined(head, stream)), encoding, "replace")
    lines = itertools.chain.from_iterable(_blocks(label, text))
    first = list(itertools.islice(lines, HEADER_ROWS))
    delimiters = [UNDELIMITED, *(sign for sign in ",;\t| " if any(sign in line for line in first))]
    if first and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', first[0], re.IGNORECASE)):
        first[0], delimiters = "\n", [declared[1]]

    def grid(delimiter: str) -> Grid:
        unread = Lines(itertools.chain(first, lines))
        head = list(_records(label, Lines(first), delimiter, lenient=True))
        rows = partial(_records, label, unread, delimiter)
        return Grid(label, head, rows, delimiter, None if marked else encoding, unread)

    return list(map(grid, delimiters))


def _of_frame(frame: Any) -> Grid:
    flat = frame.reset_index() if any(frame.index.names) else frame

    def cell(value: Any) -> str:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return Exact(str(value).removesuffix(".0")) if is_number else spelt(value)

    def rows() -> Iterator[Row]:
        yield 0, list(map(spelt, flat.columns))
        filled = flat.astype(object).where(flat.notna(), "")
        yield from enumerate((list(map(cell, row)) for row in filled.itertuples(index=False)), 1)

    return Grid("the data frame", [(0, list(map(spelt, flat.columns)))], rows)


def _standard_input() -> IO[bytes]:
    if sys.stdin is None:
        raise ValueError("it is closed")
    return sys.stdin.buffer if hasattr(sys.stdin, "buffer") else io.BytesIO(sys.stdin.read().encode())


def _blocks(label: str, text: IO[str]) -> Iterator[Iterable[str]]:
    """Yields complete lines, many at a time."""
    with reading(label):
        while chunk := text.read(tuning.TEXT_CHUNK_CHARACTERS):
            if len(rest := text.readline(LINE_CHARACTERS)) == LINE_CHARACTERS:
                raise InputError(
                    f"{label} has a line longer than the limit of {LINE_CHARACTERS:,} characters"
                )
            yield io.StringIO((chunk + rest).replace("\ufeff", "").replace("\x1a", ""))


def _records(label: str, lines: Lines, delimiter: str, *, lenient: bool = False) -> Iterator[Row]:
    parsed = 0
    try:
        trimmed = (line.strip(" \n") + "\n" for line in lines) if delimiter == " " else lines
        reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            if reader.line_num > parsed + 1 and not lenient and _swallows_rows(cells, delimiter):
                raise csv.Error(f"a quoted cell runs on to row {lines.passed + reader.line_num}")
            yield lines.passed + parsed + 1, cells
            parsed = reader.line_num
    except (csv.Error, ValueError) as error:
        if not lenient:
            row = lines.passed + parsed + 1
            raise InputError(f'{label}, row {row}: {error}; look for a stray " in this row') from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like rows of the table, rather than a note."""
    later = [line for cell in cells for line in cell.split("\n")[1:] if re.search(r"\d", line)]
    return any(line.count(delimiter) >= max(len(cells) - 2, 1) for line in later)
