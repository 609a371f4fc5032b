"""The paper's audit: a piece's decision must be feasible wherever the piece is the one selected."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import TINY, Floats, Indices, Sparse, with_one
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import BORDER_ERROR, INTERIOR_SLACK, POINT_INSIDE
from dro_spec.core.tuning import kernels as tuning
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

    def _faces(self, piece: int) -> Floats:
        """The affine functions that are at least zero on the cell, with slopes of length one."""
        group = self.groups[piece]
        faces = np.vstack(
            [self.values[group] - self.values, self.tiebreaks[piece] - self.tiebreaks[self.groups == group]]
        )
        length = np.sqrt(np.einsum("ij,ij->i", faces[:, 1:], faces[:, 1:]))
        return faces / np.where(length > 0, length, np.maximum(np.abs(faces[:, 0]), TINY))[:, None]

    def audit(self, piece: int, conditions: Floats, deadline: Deadline) -> tuple[float, Floats]:
        """How far below zero a condition falls on the cell, and an inner point at which it is negative."""
        deadline.check()
        faces = self._faces(piece)
        worst: tuple[float, Floats] = 0.0, np.zeros(self.domain.size)
        if not self.domain.size:
            return (0.0 if (faces[:, 0] < 0).any() else -conditions[:, 0].min(initial=0.0)), worst[1]
        # Most conditions are a face of the cell, or nearly so, and need no linear program.
        length = np.linalg.norm(conditions[:, 1:], axis=1, keepdims=True)
        along = conditions @ faces.T / np.maximum(np.linalg.norm(faces, axis=1), TINY)
        nearest = np.abs(along - np.linalg.norm(conditions, axis=1, keepdims=True)).argmin(axis=1)
        rest = conditions - length * faces[nearest]
        least_terms = np.minimum(rest[:, 1:] * self.domain.lower, rest[:, 1:] * self.domain.upper)
        open_conditions = conditions[rest[:, 0] + least_terms.sum(axis=1) < -BORDER_ERROR / 10]
        if not len(open_conditions):
            return worst
        cell = _Cell(self.domain, faces, np.unique(nearest), self.backend, deadline)
        for condition in open_conditions:
            point = cell.lowest(condition, enough=-BORDER_ERROR / 10)
            if point is None:
                return 0.0, worst[1]
            worst = max(worst, (-float(condition @ with_one(point)), point), key=lambda found: found[0])
        if worst[0] <= BORDER_ERROR:
            return worst
        if (centre := cell.centre()) is None:
            return 0.0, worst[1]
        return worst[0], worst[1] + min(0.5, worst[0] / 4) * (centre - worst[1])


class _Cell:
    """A linear program over a cell, whose many faces enter only when a solution crosses them."""

    def __init__(
        self, domain: Polytope, faces: Floats, first: Indices, backend: Backend, deadline: Deadline
    ) -> None:
        self.faces, self.deadline, self.size = faces, deadline, domain.size
        self.program: Program = domain.program(backend)
        self.program.add_variables(np.zeros(1), np.zeros(1), np.zeros(1))  # the margin to every face
        self.entered = np.zeros(len(faces), bool)
        self._enter(first)

    def _enter(self, chosen: Indices) -> None:
        faces = self.faces[chosen]
        self.entered[chosen] = True
        matrix = np.column_stack([faces[:, 1:], -1.0 * faces[:, 1:].any(axis=1)])
        self.program.add_rows(Sparse.from_dense(matrix), -faces[:, 0], np.full(len(faces), np.inf))

    def _minimise(self, cost: Floats, enough: float) -> Floats | None:
        self.program.set_costs(np.arange(len(cost)), cost)
        while (solution := solve_in_time(self.program, self.deadline)).status is not Status.INFEASIBLE:
            values = optimum(solution)[0]
            slack = self.faces @ with_one(values[:-1]) - values[-1] * self.faces[:, 1:].any(axis=1)
            crossed = np.flatnonzero((slack < -POINT_INSIDE) & ~self.entered)
            if solution.objective >= enough or not len(crossed):
                return values
            self._enter(crossed[np.argsort(slack[crossed])[: tuning.AUDIT_ROWS_PER_SOLVE]])
        return None

    def lowest(self, condition: Floats, enough: float) -> Floats | None:
        """Where a condition is least on the cell, or on a larger set on which it stays above `enough`."""
        values = self._minimise(np.append(condition[1:], 0.0), enough - condition[0])
        return None if values is None else values[:-1]

    def centre(self) -> Floats | None:
        """A point away from every face, if there is one."""
        self.program.set_variable_bounds(np.array([self.size]), np.zeros(1), np.ones(1))
        values = self._minimise(np.append(np.zeros(self.size), -1.0), np.inf)
        return None if values is None or values[-1] <= INTERIOR_SLACK else values[:-1]
