"""The paper's audit: a piece's decision must be feasible wherever the piece is the one selected."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import TINY, Floats, Indices, Sparse, with_one
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import AUDIT, INSIDE, MARGIN
from dro_spec.model.polytope import Polytope
from dro_spec.solvers import Backend, Program, Status
from dro_spec.solvers.diagnosis import optimum, solve_in_time


class Cells:
    """A piece's cell is where its value is the largest, and, among pieces of that value, its tiebreak.

    Whatever the functions are, the cells cover the domain. Those without an interior are not needed for that.
    """

    def __init__(
        self, domain: Polytope, values: Floats, groups: Indices, tiebreaks: Floats, backend: Backend
    ) -> None:
        self.domain, self.backend = domain, backend
        self.values, self.groups, self.tiebreaks = values, groups, tiebreaks

    def _walls(self, piece: int) -> Floats:
        """Functions that are at least zero on the cell, of unit length where they vary."""
        group = self.groups[piece]
        walls = np.vstack(
            [self.values[group] - self.values, self.tiebreaks[piece] - self.tiebreaks[self.groups == group]]
        )
        length = np.sqrt(np.einsum("ij,ij->i", walls[:, 1:], walls[:, 1:]))
        return walls / np.where(length > 0, length, np.maximum(np.abs(walls[:, 0]), TINY))[:, None]

    def audit(self, piece: int, conditions: Floats, deadline: Deadline) -> tuple[float, Floats]:
        """How far below zero a condition falls on the cell, and an inner point at which it is negative."""
        deadline.check()
        walls = self._walls(piece)
        worst: tuple[float, Floats] = 0.0, np.zeros(self.domain.size)
        if not self.domain.size:
            return (0.0 if (walls[:, 0] < 0).any() else -conditions[:, 0].min(initial=0.0)), worst[1]
        # Most conditions are a wall of the cell, or nearly so, and need no linear program.
        length = np.linalg.norm(conditions[:, 1:], axis=1, keepdims=True)
        nearest = (
            np.abs(
                conditions @ walls.T / np.maximum(np.linalg.norm(walls, axis=1), TINY)
                - np.linalg.norm(conditions, axis=1, keepdims=True)
            )
        ).argmin(axis=1)
        rest = conditions - length * walls[nearest]
        lowest = rest[:, 0] + np.minimum(
            rest[:, 1:] * self.domain.lower, rest[:, 1:] * self.domain.upper
        ).sum(axis=1)
        open_conditions = conditions[lowest < -AUDIT / 10]
        if not len(open_conditions):
            return worst
        cell = _Cell(self.domain, walls, np.unique(nearest), self.backend, deadline)
        for condition in open_conditions:
            point = cell.lowest(condition, enough=-AUDIT / 10)
            if point is None:
                return 0.0, worst[1]
            worst = max(worst, (-float(condition @ with_one(point)), point), key=lambda found: found[0])
        if worst[0] <= AUDIT:
            return worst
        centre = cell.centre()
        return (
            (0.0, worst[1])
            if centre is None
            else (worst[0], worst[1] + min(0.5, worst[0] / 4) * (centre - worst[1]))
        )


class _Cell:
    """A linear program over a cell, whose many walls enter only when a solution crosses them."""

    def __init__(
        self, domain: Polytope, walls: Floats, first: Indices, backend: Backend, deadline: Deadline
    ) -> None:
        self.walls, self.deadline, self.size = walls, deadline, domain.size
        self.program: Program = domain.program(backend)
        self.program.add_variables(np.zeros(1), np.zeros(1), np.zeros(1))  # the margin to every wall
        self.entered = np.zeros(len(walls), bool)
        self._enter(first)

    def _enter(self, chosen: Indices) -> None:
        walls = self.walls[chosen]
        self.entered[chosen] = True
        matrix = np.column_stack([walls[:, 1:], -1.0 * walls[:, 1:].any(axis=1)])
        self.program.add_rows(Sparse.from_dense(matrix), -walls[:, 0], np.full(len(walls), np.inf))

    def _minimise(self, cost: Floats, enough: float) -> Floats | None:
        self.program.set_costs(np.arange(len(cost)), cost)
        while (solution := solve_in_time(self.program, self.deadline)).status is not Status.INFEASIBLE:
            values = optimum(solution)[0]
            slack = self.walls @ with_one(values[:-1]) - values[-1] * self.walls[:, 1:].any(axis=1)
            crossed = np.flatnonzero((slack < -INSIDE) & ~self.entered)
            if solution.objective >= enough or not len(crossed):
                return values
            self._enter(crossed[np.argsort(slack[crossed])[:10]])
        return None

    def lowest(self, condition: Floats, enough: float) -> Floats | None:
        """Where a condition is least on the cell, or on a larger set on which it stays above `enough`."""
        values = self._minimise(np.append(condition[1:], 0.0), enough - condition[0])
        return None if values is None else values[:-1]

    def centre(self) -> Floats | None:
        """A point away from every wall, if there is one."""
        self.program.set_variable_bounds(np.array([self.size]), np.zeros(1), np.ones(1))
        values = self._minimise(np.append(np.zeros(self.size), -1.0), np.inf)
        return None if values is None or values[-1] <= MARGIN else values[:-1]
