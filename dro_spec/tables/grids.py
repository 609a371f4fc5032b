"""The ways to see a file as rows of cells: one for each delimiter, or for each sheet of a workbook."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

from dro_spec.errors import InputError, ModelWarning
from dro_spec.files import PathLike
from dro_spec.tables.decoding import checked_encoding, code_page, marked_encoding, unreadable
from dro_spec.tables.messages import suggestion

Row = tuple[int, list[str]]  # the number that an editor or a spreadsheet shows, and the cells

HEADER_ROWS = 100
LINE_CHARACTERS = 2**24
WORKBOOK_BYTES = 2**30
_HEAD_BYTES = 2**20
_CHUNK = 2**16
_UNDELIMITED = "\x1f"


@dataclass(frozen=True)
class TableOptions:
    """What a user can say about a file that does not speak for itself."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: Sequence[int] = ()


class Exact(str):
    """A number that a workbook stores as a number, so that its decimal mark is not in doubt."""


@dataclass(frozen=True)
class Grid:
    """`head` holds the first rows, and `rows()` all of them. Of a file's grids, only one may be read."""

    label: str
    head: list[Row]
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None  # None for a sheet
    guessed_encoding: str | None = None

    def undelimited(self) -> bool:
        return self.delimiter == _UNDELIMITED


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


def open_grids(source: PathLike, options: TableOptions, known: Iterable[str], stack: ExitStack) -> list[Grid]:
    """`known` holds names that the file should contain, which tell its code page."""
    label = "standard input" if source == "-" else os.fspath(source)
    try:
        stream = _standard_input() if source == "-" else stack.enter_context(open(source, "rb"))  # noqa: SIM115
        head = stream.read(_HEAD_BYTES)
    except (OSError, ValueError) as error:
        raise unreadable(label, error) from None
    if head.startswith(b"PK\x03\x04"):
        return _sheets(
            label,
            stream if stream.seekable() else io.BytesIO(head + stream.read(WORKBOOK_BYTES)),
            options,
            stack,
        )
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label} is an old-style or encrypted workbook; save it as .xlsx or CSV")
    if options.sheet is not None:
        warnings.warn(
            f"ignoring the sheet {options.sheet!r}: {label} is not a workbook", ModelWarning, stacklevel=2
        )
    marked = marked_encoding(head, whole=len(head) < _HEAD_BYTES)
    if options.encoding and marked in (None, "utf-8"):
        marked = checked_encoding(options.encoding)
    encoding = marked or code_page(head, known)
    text = io.TextIOWrapper(io.BufferedReader(_Rejoined(head, stream)), encoding, "replace")
    lines = itertools.chain.from_iterable(_blocks(label, text))
    first = list(itertools.islice(lines, HEADER_ROWS))
    delimiters = [_UNDELIMITED, *(sign for sign in ",;\t| " if any(sign in line for line in first))]
    if first and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', first[0], re.IGNORECASE)):
        first[0], delimiters = "\n", [declared[1]]

    def grid(delimiter: str) -> Grid:
        def rows() -> Iterator[Row]:
            return _records(label, itertools.chain(first, lines), delimiter)

        head = list(_records(label, first, delimiter, lenient=True))
        return Grid(label, head, rows, delimiter, None if marked else encoding)

    return list(map(grid, delimiters))


def _standard_input() -> IO[bytes]:
    if sys.stdin is None:
        raise ValueError("it is closed")
    return sys.stdin.buffer if hasattr(sys.stdin, "buffer") else io.BytesIO(sys.stdin.read().encode())


def _blocks(label: str, text: IO[str]) -> Iterator[Iterable[str]]:
    """Whole lines, many at a time."""
    try:
        while chunk := text.read(_CHUNK):
            if len(rest := text.readline(LINE_CHARACTERS)) == LINE_CHARACTERS:
                raise InputError(
                    f"{label} has a line longer than the limit of {LINE_CHARACTERS:,} characters"
                )
            yield io.StringIO((chunk + rest).replace("\ufeff", "").replace("\x1a", ""))
    except (OSError, ValueError) as error:
        raise unreadable(label, error) from None


def _records(label: str, lines: Iterable[str], delimiter: str, *, lenient: bool = False) -> Iterator[Row]:
    done = 0
    try:
        if delimiter == " ":
            lines = (line.strip(" \n") + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            if reader.line_num > done + 1 and not lenient and _swallows_rows(cells, delimiter):
                raise csv.Error(f"a quoted cell runs on to row {reader.line_num}")
            yield done + 1, cells
            done = reader.line_num
    except (csv.Error, ValueError) as error:
        if not lenient:
            raise InputError(f'{label}, row {done + 1}: {error}; look for a stray " in this row') from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like rows of the table, rather than a note."""
    later = [line for cell in cells for line in cell.split("\n")[1:] if re.search(r"\d", line)]
    return any(line.count(delimiter) >= max(len(cells) - 2, 1) for line in later)


def _sheets(label: str, stream: IO[bytes], options: TableOptions, stack: ExitStack) -> list[Grid]:
    import zipfile

    import openpyxl

    try:
        with zipfile.ZipFile(stream) as archive:
            if sum(part.file_size for part in archive.infolist()) > WORKBOOK_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {WORKBOOK_BYTES // 2**20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            books = [openpyxl.load_workbook(stream, read_only=True, data_only=only) for only in (True, False)]
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(
            f"cannot read {label} as an .xlsx workbook: {error}; save it again, or as CSV"
        ) from None
    for book in books:
        stack.callback(book.close)
    names = [sheet.title for sheet in books[0].worksheets]
    if options.sheet is not None:
        wanted = str(options.sheet).strip().casefold()
        by_place = names[int(wanted) - 1 : int(wanted)] if re.fullmatch(r"[1-9]\d?", wanted) else []
        if not (chosen := [name for name in names if name.strip().casefold() == wanted] or by_place):
            raise InputError(f"{label} has no sheet {options.sheet!r}{suggestion(wanted, names)}")
        names = chosen[:1]
    if not names:
        raise InputError(f"{label} has no sheets")

    def grid(name: str) -> Grid:
        def rows() -> Iterator[Row]:
            return _sheet_rows(f"{label}, sheet {name!r}", books[0][name], books[1][name])

        return Grid(f"{label}, sheet {name!r}", list(itertools.islice(rows(), HEADER_ROWS)), rows)

    return list(map(grid, names))


def _sheet_rows(label: str, results: Any, formulas: Any) -> Iterator[Row]:
    """A formula with no stored result comes as its text, lest a row of such cells pass for empty."""
    results.reset_dimensions()  # some programs store a wrong size, which would cut rows off
    formulas.reset_dimensions()
    try:
        for number, pair in enumerate(zip(results.iter_rows(), formulas.iter_rows(values_only=True)), 1):
            if number > 2**20:
                raise ValueError("more rows than a sheet can hold")
            cells = (
                typed if cell.value is None and cell.data_type == "n" else cell.value
                for cell, typed in zip(*pair)
            )
            yield number, list(map(_cell_text, cells))
    except Exception as error:  # as above
        raise InputError(f"cannot read {label}: {error}; save it again, or as CSV") from None


def _cell_text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(str(value).removesuffix(".0"))
    return "" if value is None else str(value).removesuffix(" 00:00:00")
