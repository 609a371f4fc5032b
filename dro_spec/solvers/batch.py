"""Collects variables and rows, and hands them to a solver in one call. It keeps and solves nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse, at_least
from dro_spec.core.tolerances import NEGLIGIBLE
from dro_spec.solvers.interface import Program


class RowBatch:
    """New variables and rows "entries ≥ side" for a program. `width` and `height` grow with them."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self._columns: list[tuple[Floats, Floats, Floats]] = []
        self._sides: list[tuple[Floats, Floats]] = []
        self._entries: list[Sequence[np.ndarray]] = []

    def variables(self, lower: Floats, upper: Floats | None = None, cost: Floats | None = None) -> Indices:
        zeros = np.zeros(len(lower))
        self._columns.append(
            (lower, zeros + np.inf if upper is None else upper, zeros if cost is None else cost)
        )
        self.width += len(lower)
        return np.arange(self.width - len(lower), self.width)

    def rows(self, sides: Floats, equality: Flags | bool = False) -> Indices:
        self._sides.append(at_least(sides, equality))
        self.height += len(sides)
        return np.arange(self.height - len(sides), self.height)

    def enter(self, rows: Indices, columns: Indices, values: Floats | float) -> None:
        """Sets entries. The three arguments are broadcast together, and no place may be set twice."""
        zeros = np.zeros(np.broadcast(rows, columns, values).shape, int)
        self._entries.append([(items + zeros).ravel() for items in (rows, columns, values)])

    @property
    def equality(self) -> Flags:
        return np.concatenate([lower == upper for lower, upper in self._sides])

    def send(self, program: Program) -> tuple[Sparse, Floats]:
        """Returns the new rows and their sides."""
        if self._columns:
            program.add_variables(*(np.concatenate(items) for items in zip(*self._columns)))
        rows, columns, values = (np.concatenate(items) for items in zip(*self._entries))
        lower, upper = (np.concatenate(items) for items in zip(*self._sides))
        kept, first = np.abs(values) > NEGLIGIBLE, self.height - len(lower)
        matrix = Sparse((len(lower), self.width), rows[kept] - first, columns[kept], values[kept])
        program.add_rows(matrix, lower, upper)
        return matrix, lower
