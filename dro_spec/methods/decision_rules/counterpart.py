"""Builds robust counterparts: rows of a linear program that make a constraint hold at every point of a cell.

On a cell, each constraint is a sum of piecewise-linear functions of one coordinate. With multipliers on the
cell's rows, the sum is bounded one coordinate at a time, at the knots. That is always sufficient. It is also
necessary if the cell is a box or the functions are convex.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dro_spec.arrays import Flags, Floats, Indices, Sparse, at_least, cancelled, matches
from dro_spec.core.tolerances import CANCELLATION
from dro_spec.methods.decision_rules.cells import Cell
from dro_spec.methods.decision_rules.features import evaluate
from dro_spec.solvers import Backend, Program
from dro_spec.solvers.diagnosis import System

CONSTANT = -1  # stands for the number one where a variable is expected


def gathered(*parts: tuple[ArrayLike, ...]) -> list[np.ndarray]:
    """Parallel arrays, from parts whose members broadcast together."""
    flat = [[axis.ravel() for axis in np.broadcast_arrays(*part)] for part in parts]
    return [np.concatenate(axis) for axis in zip(*flat)]


@dataclass(frozen=True, eq=False)
class Requirements:
    """For each of `count` requirements: Σ value × variable × function(ξ) ≥ 0.

    The functions are numbered: 1, each ξ, each feature, and each |ξ − centre|.
    """

    count: int
    rows: Indices
    functions: Indices
    variables: Indices
    values: Floats


class Counterpart:
    """A program under construction. Unlike a `RowBatch`, it sums repeated entries and constants."""

    def __init__(self) -> None:
        self.width = self.height = self.entries = 0
        self._variables: list[tuple[ArrayLike, ...]] = []
        self._matrix: list[tuple[ArrayLike, ...]] = []
        self._equality: list[Flags] = []

    def variables(
        self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, cost: ArrayLike = 0.0
    ) -> Indices:
        self._variables.append((np.broadcast_to(lower, count), upper, cost))
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(self, count: int, *parts: tuple[ArrayLike, ...], equality: ArrayLike = False) -> None:
        """Rows that must be at least zero, from parts (row, variable, value)."""
        rows, variables, values = gathered(*parts)
        self._matrix.append((rows + self.height, variables, values))
        self._equality.append(np.zeros(count, bool) | np.asarray(equality))
        self.height += count
        self.entries += len(rows)

    def add_system(self, system: System, cost: Floats) -> None:
        """Add a system as the first variables and rows."""
        self.variables(len(cost), system.lower, system.upper, cost)
        matrix, sides = system.matrix, (np.arange(len(system.side)), CONSTANT, -system.side)
        entries = (matrix.rows, matrix.columns, matrix.values)
        self.rows(len(system.side), entries, sides, equality=system.equality)

    def require(self, wanted: Requirements, cell: Cell, centre: Floats | None = None) -> None:
        shape, count = cell.shape, wanted.count
        base, axes, points = _probes(cell, centre)
        values = [evaluate(cell.features, points), np.abs(points - (0 if centre is None else centre))]
        table = np.hstack([values[0][:, :1], points, values[0][:, 1:], values[1]])
        table[1:] = cancelled(table[1:] - table[0], np.abs(table[0]), CANCELLATION)
        # Pair each entry with the probes at which its function is not zero.
        functions, probes = np.nonzero(table.T)
        entry, place = matches(functions, wanted.functions)
        probe = probes[place]
        coefficients = wanted.values[entry] * table[probe, wanted.functions[entry]]

        # A shortfall for each coordinate that can move, and a multiplier for each row of the cell.
        moving = np.unique(axes)
        shortfalls = np.vstack([-np.ones(len(moving)), axes[:, None] == moving])
        slack = cancelled(shape.H @ base - shape.h, np.abs(shape.h), CANCELLATION)
        helpers = np.hstack([shortfalls, np.vstack([slack, (points[1:] - base) @ shape.H.T])])
        lower = np.append(np.zeros(len(moving)), np.where(shape.equality, -np.inf, 0.0))
        added = self.variables(count * len(lower), np.tile(lower, count)).reshape(count, len(lower))
        at, helper = np.nonzero(helpers)
        self.rows(
            count * len(points),
            (wanted.rows[entry] * len(points) + probe, wanted.variables[entry], coefficients),
            (np.arange(count)[:, None] * len(points) + at, added[:, helper], helpers[at, helper]),
        )

    def program(self, backend: Backend, integer: Flags, once: bool = False) -> Program:
        """`integer` flags the first variables."""
        linear = backend.one_off_program if once else backend.linear_program
        program = backend.integer_program() if integer.any() else linear()
        lower, upper, cost = gathered(*self._variables)
        flags = np.append(integer, np.zeros(self.width - len(integer), bool))
        program.add_variables(lower, upper, cost, flags if integer.any() else None)
        rows, variables, values = gathered(*self._matrix)
        fixed = variables == CONSTANT
        self.sides = sides = -np.bincount(rows[fixed], values[fixed], self.height).astype(float)
        matrix = Sparse.of((self.height, self.width), rows[~fixed], variables[~fixed], values[~fixed])
        program.add_rows(matrix, *at_least(sides, np.concatenate(self._equality)))
        return program


def _probes(cell: Cell, centre: Floats | None) -> tuple[Floats, Indices, Floats]:
    """A base point; then, after it, the points that differ from it by one coordinate's move to a knot."""
    shape = cell.shape
    base = shape.lower.astype(float)
    axes: list[int] = []
    levels: list[float] = []
    for axis in np.flatnonzero(shape.upper > shape.lower).tolist():
        low, high, inner = shape.lower[axis], shape.upper[axis], cell.knots[axis].tolist()
        extra = [] if centre is None or not low < centre[axis] < high else [centre[axis]]
        base[axis] = (inner or extra or [low])[0]  # hinges vanish at their knot, which keeps rows sparse
        others = sorted({low, high, *inner, *extra} - {base[axis]})
        axes += [axis] * len(others)
        levels += others
    points = np.tile(base, (1 + len(axes), 1))
    points[1 + np.arange(len(axes)), axes] = levels
    return base, np.array(axes, dtype=int), points
