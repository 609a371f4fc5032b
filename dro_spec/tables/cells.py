"""Rows of cells, wherever they come from, and what a user can say about them."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

Row = tuple[int, list[str]]  # the number that an editor or a spreadsheet shows, and the cells

HEADER_ROWS = 100
UNDELIMITED = "\x1f"


@dataclass(frozen=True)
class TableOptions:
    """What a user can say about a file that does not speak for itself."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: Sequence[int] = ()
    # For points. With `by`, the table is long: these columns tell one point from the next.
    by: Sequence[str] = ()
    column: str | None = None
    keys: Sequence[str] = ()
    incomplete: str = "refuse"  # or "drop"
    keep: Sequence[str] = ()  # columns to carry along


class Exact(str):
    """A number that a workbook stores as a number, so that its decimal mark is not in doubt."""


class Lines:
    """The lines of a text. A reader may look ahead, and skip lines without parsing them."""

    def __init__(self, source: Iterable[str]) -> None:
        self._source, self._held = iter(source), deque[str]()
        self.passed = 0

    def __iter__(self) -> Iterator[str]:
        while line := self._held.popleft() if self._held else next(self._source, ""):
            yield line

    def ahead(self, count: int) -> list[str]:
        self._held.extend(itertools.islice(self._source, max(count - len(self._held), 0)))
        return list(itertools.islice(self._held, count))

    def pass_over(self, count: int) -> None:
        """Skips lines that `ahead` has returned."""
        self._held = deque(itertools.islice(self._held, count, None))
        self.passed += count


@dataclass(frozen=True)
class Grid:
    """`head` holds the first rows, and `rows()` all of them. Of a file's grids, only one may be read."""

    label: str
    head: list[Row]
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None  # None for a sheet
    guessed_encoding: str | None = None
    lines: Lines | None = None  # that `rows()` has yet to read
    # Warns of hidden cells and the like once the rows are read. It is told which rows and columns count.
    remark: Callable[[Callable[[int], bool], Sequence[int]], None] = lambda *_: None
