"""Telling a totals row from data, by its label or by its numbers."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.errors import InputError
from dro_spec.tables.grids import Row
from dro_spec.tables.table import Table, skip_advice

_TOTAL = (
    r"(?:[\w-]+ |sub-?)?totals?|sum|summe|gesamt\w*|insgesamt|totaal|totale|totaux|totalt|somme"
    r"|summ?a|soma|razem|celkem|итого|всего|合计|合計|总计|σ"
)
_AVERAGE = r"average|avg|mean|mittelwert|durchschnitt|moyenne|media|promedio"
# Fewer rows than this add up by chance too often: 10, 20, 30.
_ENOUGH_ROWS = 3


def _labelled(rows: Sequence[Row], positions: Iterable[int], words: str) -> tuple[int, int] | None:
    """The first row, and the column, of a cell that is one of `words`."""
    label = re.compile(rf"^ *(?:{words})(?: [\d(].*| général)?[ :.]*$", re.IGNORECASE | re.MULTILINE)
    for position in positions:
        if label.search("\n".join({cells[position] for _, cells in rows})):
            return next(place for place, row in enumerate(rows) if label.search(row[1][position])), position
    return None


def _refusal(table: Table, row: Row, position: int) -> InputError:
    return InputError(
        f"{table.where(row[0], position)}: {row[1][position].strip()!r} looks like totals, not data; "
        f"{skip_advice(row[0])}, or change the label if it is data"
    )


def refuse_labelled_totals(table: Table, rows: Sequence[Row], positions: Iterable[int]) -> None:
    if found := _labelled(rows, positions, _TOTAL):
        raise _refusal(table, rows[found[0]], found[1])


class TotalsGuard:
    """Watches the batches of a table of points, with memory that does not grow."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._others = sorted(set(range(len(table.header))) - set(table.positions))
        self._sums = self._largest = np.zeros(len(table.positions))
        self._count = self._nonzero = 0

    def _add(self, values: Floats) -> None:
        self._sums = self._sums + values.sum(axis=0)
        self._largest = np.maximum(self._largest, np.abs(values).max(axis=0, initial=0))
        self._count += len(values)
        self._nonzero += int(values.any(axis=1).sum())

    @np.errstate(all="ignore")
    def check(self, rows: Sequence[Row], values: Floats, *, is_last: bool) -> None:
        refuse_labelled_totals(self._table, rows, self._others)
        if not is_last:
            return self._add(values)
        # A scenario may well be called "mean", so that label counts only with the numbers to match.
        place, position = _labelled(rows, self._others, _AVERAGE) or (0, 0)
        if place >= _ENOUGH_ROWS:
            mean = (self._sums + values[:place].sum(axis=0)) / (self._count + place)
            if np.allclose(values[place], mean, rtol=5e-3, atol=0):
                raise _refusal(self._table, rows[place], position)
        self._add(values[:-1])
        last = values[-1]
        stands_out = (
            self._nonzero >= _ENOUGH_ROWS and np.isfinite(last).all() and (abs(last) > self._largest).any()
        )
        # A total is often shown rounded. With many rows, coming close is no chance.
        if stands_out and np.allclose(last, self._sums, rtol=1e-2 if self._nonzero >= 10 else 1e-4, atol=0):
            raise InputError(
                f"{self._table.where(rows[-1][0])}: the last row is the total of the rows above it; "
                f"{skip_advice(rows[-1][0])}, or move it up if it is data"
            )
