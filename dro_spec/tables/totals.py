"""Telling a totals row from data, by its label or by its numbers."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.errors import InputError
from dro_spec.tables.cells import Row
from dro_spec.tables.numerals import is_number
from dro_spec.tables.table import Table

_TOTAL = (
    r"(?:[\w-]+ |sub-?)?totals?|sum|summe|gesamt\w*|insgesamt|totaal|totale|totaux|totalt|somme"
    r"|summ?a|soma|razem|celkem|итого|всего|合计|合計|总计|σ"
)
_AVERAGE = r"average|avg|mean|mittelwert|durchschnitt|moyenne|media|promedio"
# Fewer rows than this add up by chance too often: 10, 20, 30.
_ENOUGH_ROWS = 3


def _labelled(rows: Sequence[Row], positions: Iterable[int], words: str) -> tuple[int, int] | None:
    """Finds the first row, and the column, of a cell that is one of `words`."""
    label = re.compile(rf"^ *(?:{words})(?: [\d(].*| général)?[ :.]*$", re.IGNORECASE | re.MULTILINE)
    for position in positions:
        if label.search("\n".join({cells[position] for _, cells in rows})):
            return next(place for place, row in enumerate(rows) if label.search(row[1][position])), position
    return None


def _refusal(table: Table, row: Row, position: int) -> InputError:
    return InputError(
        f"{table.where(row[0], position)}: {row[1][position].strip()!r} looks like totals, not data; "
        f"{table.skip_advice(row[0])}, or change the label if it is data"
    )


def refuse_labelled_totals(table: Table, rows: Sequence[Row], positions: Iterable[int]) -> None:
    if found := _labelled(rows, positions, _TOTAL):
        raise _refusal(table, rows[found[0]], found[1])


def is_summary(cells: list[str]) -> bool:
    return _labelled([(0, cells)], range(len(cells)), f"{_TOTAL}|{_AVERAGE}") is not None


def holds_data(cells: list[str], positions: Iterable[int]) -> bool:
    return all(is_number(cells[position]) for position in positions) and not is_summary(cells)


class TotalsGuard:
    """Watches the batches of a table of points, with memory that does not grow."""

    def __init__(self, table: Table, positions: Sequence[int]) -> None:
        self._table, self._positions = table, positions
        self._others = table.other_columns(positions)
        self._first: tuple[Row, Floats] | None = None
        self._sums = np.zeros(len(positions))
        self._largest = np.zeros((2, len(positions)))  # each column's two largest sizes
        self._count = self._nonzero = 0

    @np.errstate(all="ignore")
    def check(self, rows: Sequence[Row], values: Floats, *, is_last: bool) -> None:
        refuse_labelled_totals(self._table, rows, self._others)
        if is_last:
            self._check_average(rows, values)
        self._first = self._first or (rows[0], values[0])
        self.add(values)
        if is_last:
            lost_label = len(rows) > 1 and any(
                rows[-2][1][other].strip() and not rows[-1][1][other].strip() for other in self._others
            )
            self._check_total("last", rows[-1], values[-1], _ENOUGH_ROWS - lost_label)
            self._check_total("first", *self._first, _ENOUGH_ROWS)

    @np.errstate(all="ignore")
    def add(self, values: Floats) -> None:
        """Stands for `check` on a batch without labels that is neither the first nor the last."""
        self._sums = self._sums + values.sum(axis=0)
        self._largest = np.partition(np.vstack([self._largest, abs(values)]), -2, axis=0)[-2:]
        self._count += len(values)
        self._nonzero += int(values.any(axis=1).sum())

    def could_be_data(self, cells: list[str]) -> bool:
        """Judges a row that was skipped, once all the others have been seen."""
        with suppress(InputError):
            values = self._table.numbers([(0, cells)], self._positions)[0]
            is_total = self._count > 1 and np.allclose(values, self._sums, 1e-2, 0)
            return holds_data(cells, self._positions) and not is_total
        return False

    def _check_average(self, rows: Sequence[Row], values: Floats) -> None:
        # A scenario may well be called "mean", so that label counts only with the numbers to match.
        place, position = _labelled(rows, self._others, _AVERAGE) or (0, 0)
        if place >= _ENOUGH_ROWS:
            mean = (self._sums + values[:place].sum(axis=0)) / (self._count + place)
            if np.allclose(values[place], mean, rtol=5e-3, atol=0):
                raise _refusal(self._table, rows[place], position)

    def _check_total(self, end: str, row: Row, values: Floats, enough: int) -> None:
        stands_out = np.isfinite(values).all() and (abs(values) > self._largest[0]).any()
        # A total is often shown rounded. With many rows, coming close is no chance.
        tolerance = 1e-2 if self._nonzero > 10 else 1e-4
        if (
            self._nonzero > enough
            and stands_out
            and np.allclose(values, self._sums - values, tolerance, atol=0)
        ):
            raise InputError(
                f"{self._table.where(row[0])}: the {end} row is the total of the others; "
                f"{self._table.skip_advice(row[0])}, or move it among them if it is data"
            )
