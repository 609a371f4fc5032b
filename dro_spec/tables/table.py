"""A table below its header: rows checked for shape, then read as text or numbers."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from operator import itemgetter

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.files import PathLike
from dro_spec.errors import InputError
from dro_spec.tables.cells import UNDELIMITED, Row, TableOptions
from dro_spec.tables.grids import open_grids
from dro_spec.tables.headers import Column, Header, clean, find_header
from dro_spec.tables.messages import shown, skip_advice, warn
from dro_spec.tables.numerals import Allowed, NoNumber, NumberReader, is_number, without_currency

CELLS = 20_000_000
GAPS = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "<NA>"})
_NO_VALUE = re.compile(r"NaN|#N/A|#[A-Z/0]+[!?]")
_USUAL_DELIMITERS = (",", ";", "\t", "|", UNDELIMITED)


class Table:
    """`header` names every column, and `positions` are those of the columns asked for."""

    def __init__(self, header: Header, positions: list[int], options: TableOptions) -> None:
        self.label, self.guessed_encoding = header.grid.label, header.grid.guessed_encoding
        self.header, self.positions = header.cells, positions
        self._grid, self._header_row, self._options = header.grid, header.row, options
        self._numbers = NumberReader(options.decimal, header.grid.delimiter)
        self.skipped: list[Row] = []  # at the user's wish, as far as the rows have been read
        self._currencies: dict[int, str] = {}  # by column

    def skip_advice(self, row: int) -> str:
        if not self._header_row:
            return "remove it from the data frame"
        return skip_advice(self._options.skip_rows, row)

    def no_member(self, row: int, position: int, quoted: str, among: str, hint: str) -> InputError:
        ending = hint if hint.endswith("?") else f"{hint}."
        return InputError(
            f"{self.where(row, position)}: {quoted} is not a member of {among}{ending} "
            f"Correct the row, or {self.skip_advice(row)}"
        )

    def warn_of_skipped(self, could_be_data: Callable[[list[str]], bool]) -> None:
        """Warns of skipped rows that look like data, since the file may have changed under `skip_rows`."""
        for number, cells in self.skipped:
            if len(cells) > max(self.positions) and could_be_data(cells):
                warn(f"{self.where(number)} is skipped as asked, but looks like data; is that still meant?")

    def where(self, row: int, position: int | None = None) -> str:
        if position is None:
            return f"{self.label}, row {row}"
        name = self.header[position] if position < len(self.header) else ""
        return f"{self.label}, row {row}, column {shown(name) if name else position + 1}"

    def other_columns(self, positions: Iterable[int]) -> list[int]:
        return sorted(set(range(len(self.header))) - set(positions))

    def rows(self) -> Iterator[Row]:
        """Every row that is not empty, cut or filled to the header's length. Can be read once."""
        width, skipped = len(self.header), frozenset(self._options.skip_rows)
        named = max(position for position, name in enumerate(self.header) if name or not position) + 1
        usual, is_single = None, self._grid.delimiter == UNDELIMITED
        for row in self._grid.rows():
            number, cells = row
            if number <= self._header_row or number in skipped:
                if number > self._header_row:
                    self.skipped.append(row)
                continue
            # A lone pair of quotes is how a table of one column spells an empty cell.
            if not ((cells and cells[0].strip()) or "".join(cells).strip() or (is_single and cells == [""])):
                continue
            usual = usual or len(cells)
            if len(cells) == named == width:
                yield row
                continue
            if self._grid.delimiter is not None:
                self._check_shape(number, cells, named, usual)
            yield number, cells[:width] + [""] * (width - len(cells))
        self._grid.remark(lambda number: number > self._header_row and number not in skipped, self.positions)

    def _check_shape(self, number: int, cells: list[str], named: int, usual: int) -> None:
        """A delimiter too few or too many shifts values into the wrong columns."""
        if len(cells) < named:
            raise InputError(
                f"{self.where(number, len(cells))}: the row is short, with {len(cells)} of {named} cells; "
                f"complete it, or {self.skip_advice(number)}"
            )
        width = len(self.header)
        spilt = self._grid.delimiter == "," and re.fullmatch(r"[\d.\s]*\d\s*", "".join(cells[named:]))
        could_hide = len(cells) not in (width, usual) and named - 1 not in self.positions
        if spilt or "".join(cells[width:]).strip() or (len(cells) > width and could_hide):
            raise InputError(
                f"{self.where(number, named)}: the row has {len(cells)} cells, but the header names {named}; "
                f"name every column, and put quotes around a cell that holds {self._grid.delimiter!r}"
            )

    def all_rows(self) -> list[Row]:
        limit = CELLS // (len(self.header) + 3)
        rows = list(itertools.islice(self.rows(), limit + 1))
        if len(rows) > limit:
            raise InputError(f"{self.label} has more than the limit of {limit:,} rows for a table so wide")
        return rows

    def texts(self, rows: Sequence[Row], position: int) -> list[str]:
        raw = [cells[position] for _, cells in rows]
        cleaned = {cell: clean(cell) for cell in dict.fromkeys(raw)}
        for cell, text in cleaned.items():
            if not text or _NO_VALUE.fullmatch(text):
                number = rows[raw.index(cell)][0]
                found = f"the cell holds {text}" if text else "the cell is empty"
                raise InputError(
                    f"{self.where(number, position)}: {found}; fill it in, or {self.skip_advice(number)}"
                )
            if "\ufffd" in text:
                where = self.where(rows[raw.index(cell)][0], position)
                advice = "retype it, or state the file's `encoding`"
                raise InputError(f"{where}: {shown(text)} has an unreadable character; {advice}")
        return [cleaned[cell] for cell in raw]

    def numbers(
        self,
        rows: Sequence[Row],
        positions: Sequence[int],
        *,
        allow: Allowed = "finite",
        gaps: bool = False,
        remedy: str = "",
    ) -> Floats:
        """With `gaps`, a cell that is empty or marks a gap gives NaN. Else its error suggests `remedy`."""
        picked = map(itemgetter(*positions), map(itemgetter(1), rows))
        cells = list(itertools.chain.from_iterable(picked) if len(positions) > 1 else picked)
        missing = [place for place, cell in enumerate(cells) if cell.strip() in GAPS] if gaps else []
        for place in missing:
            cells[place] = ""
        for column, position in enumerate(positions):
            self._take_currency(cells, slice(column, None, len(positions)), rows, position)
        for place in missing:
            cells[place] = "0"
        if self._grid.delimiter == UNDELIMITED and self._options.decimal is None and _is_counted(cells):
            raise InputError(
                f"{self.where(rows[0][0], 0)}: {shown(cells[0])} could be a row number and a value; "
                'give the header a column for row numbers, or say `decimal = ","` (--decimal)'
            )

        def where(cell: int) -> str:
            return self.where(rows[cell // len(positions)][0], positions[cell % len(positions)])

        others = ([row[other] for _, row in rows] for other in self.other_columns(positions))
        try:
            values = self._numbers.read(cells, others, where, allow)
        except NoNumber as fault:
            advice = self.skip_advice(rows[fault.position // len(positions)][0]).replace(" it ", " the row ")
            other = f"; or {remedy}" if remedy and cells[fault.position].strip() in GAPS else ""
            raise InputError(
                f"{where(fault.position)}: {fault.found}; "
                f"put a number there, without a unit, or {advice}{other}"
            ) from None
        values[missing] = np.nan
        return values.reshape(len(rows), len(positions))

    def plain_numbers(self, latest: Row, count: int, positions: Sequence[int]) -> Floats | None:
        """A shortcut for `count` rows from the latest that `rows` gave, which then goes on after them.

        None, with nothing read, unless they and one more row hold only numbers that need no care.
        """
        (number, cells), lines, delimiter = latest, self._grid.lines, self._grid.delimiter
        if lines is None or delimiter not in _USUAL_DELIMITERS or not all(self.header):
            return None
        if any(self._currencies.get(position) != "" for position in positions):
            return None
        if any(number <= skipped <= number + count for skipped in self._options.skip_rows):
            return None
        ahead = lines.ahead(count)
        if len(ahead) < count or max(map(len, ahead)) > csv.field_size_limit():
            return None
        values = self._numbers.read_lines([delimiter.join(cells) + "\n", *ahead], len(self.header))
        if values is None:
            return None
        lines.pass_over(count - 1)
        return values[:count].take(positions, axis=1)

    def _take_currency(self, cells: list[str], column: slice, rows: Sequence[Row], position: int) -> None:
        """Strips the currency sign from the cells of a column whose first number has one."""
        if position not in self._currencies and (first := next(filter(str.strip, cells[column]), "")):
            self._currencies[position] = without_currency(first)[1]
        if sign := self._currencies.get(position):
            pairs = list(map(without_currency, cells[column]))
            for (number, row), (amount, found) in zip(rows, pairs):
                if found != sign and is_number(amount):
                    raise InputError(
                        f"{self.where(number, position)}: {shown(row[position])} is not in {sign}, "
                        "as the numbers above it are; give a column one currency throughout"
                    )
            cells[column] = [amount for amount, _ in pairs]


def _is_counted(cells: list[str]) -> bool:
    return len(cells) > 2 and any(
        all(cell.startswith(f"{count},") for count, cell in enumerate(cells, start)) for start in (0, 1)
    )


@contextmanager
def open_table(
    source: PathLike, columns: Sequence[Column], options: TableOptions, known: Iterable[str] = ()
) -> Iterator[Table]:
    """The table in a CSV file, a workbook or "-", standard input. `known` names text that its cells hold."""
    with ExitStack() as stack:
        grids = open_grids(source, options, itertools.chain((column[-1] for column in columns), known), stack)
        yield Table(*find_header(grids, columns, frozenset(options.skip_rows)), options)
