"""The recourse at single points, by warm re-solves of one linear program."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, at_least, with_one
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import DUAL_FEASIBLE, RAY_VIOLATION, SOLVER
from dro_spec.errors import SolverError
from dro_spec.kernels import dual_simplex as pivoting
from dro_spec.kernels.dual_simplex import DualSimplex
from dro_spec.model.duals import Duals, right_hand_sides
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend, Program, Solution, Status
from dro_spec.solvers.diagnosis import System, optimum, solve_in_time


class PointSolver:
    """For a recourse whose cost is bounded below."""

    def __init__(self, recourse: Recourse, backend: Backend) -> None:
        self.recourse, self.backend = recourse, backend
        self._loaded: Floats = np.zeros(len(recourse.rows))

    @cached_property
    def _program(self) -> Program:
        return self.recourse.system.program(self.backend, self.recourse.b)

    @cached_property
    def _pivoter(self) -> DualSimplex:
        return DualSimplex(self.recourse.system, self.recourse.b)

    def solve(
        self, terms: Floats, points: Floats, deadline: Deadline, owners: Indices | None = None
    ) -> Duals:
        """For each point the optimal vertex, or a ray if no recourse exists there.

        With `owners`, compiled code goes first, and starts each point from the last basis of its owner.
        """
        recourse, sides = self.recourse, with_one(points) @ right_hand_sides(terms).T
        multipliers: Floats = np.zeros(sides.shape)
        weights, left = np.ones(len(points)), np.arange(len(points))
        if owners is not None:
            answers = self._pivoter.solve(sides, owners, deadline)
            duals, faults = recourse.duals(multipliers := answers.duals, 1.0)
            if not len(left := np.flatnonzero(~answers.solved | (faults > SOLVER))):
                return duals
        for index, side in zip(left, sides[left]):
            solution = self._solve_at(side, deadline)
            if solution.status is Status.INFEASIBLE:
                ray, decision = self._least_violation(side, deadline)
                if ray is not None:
                    multipliers[index], weights[index] = ray, 0.0
                    continue
                # Infeasible only by rounding: ask for what the nearest decision delivers.
                activity = recourse.C @ decision
                solution = self._solve_at(
                    np.where(recourse.equality, activity, np.minimum(side, activity)), deadline
                )
            multipliers[index] = optimum(solution)[1]
        duals, faults = recourse.duals(multipliers, weights)
        if (faults > DUAL_FEASIBLE).any():
            raise SolverError(f"{self.backend.name} returned second-stage duals that are not feasible")
        return duals

    def can_pivot(self, deadline: Deadline) -> bool:
        return (
            not self.backend.careful and pivoting.suits(self.recourse.system) and pivoting.available(deadline)
        )

    def _solve_at(self, side: Floats, deadline: Deadline) -> Solution:
        deadline.check(self.recourse.work)
        changed = np.flatnonzero(side != self._loaded)
        lower, self._loaded = side[changed], side
        self._program.set_row_bounds(changed, *at_least(lower, self.recourse.equality[changed]))
        return solve_in_time(self._program, deadline)

    @cached_property
    def _elastic(self) -> Program:
        """Minimises the largest violation. Its duals are rays with few rows, which explain well."""
        recourse = self.recourse
        C, twice = recourse.C, recourse.C.take(rows=np.flatnonzero(recourse.equality))
        count, width = C.shape[0] + twice.shape[0], C.shape[1]
        matrix = Sparse(
            (count, width + 1),
            np.concatenate([C.rows, C.shape[0] + twice.rows, np.arange(count)]),
            np.concatenate([C.columns, twice.columns, np.full(count, width)]),
            np.concatenate([C.values, -twice.values, np.ones(count)]),
        )
        bounds = np.append(recourse.lower, 0.0), np.append(recourse.upper, np.inf)
        system = System(matrix, np.zeros(count), np.zeros(count, bool), *bounds)
        return system.program(self.backend, np.append(np.zeros(width), 1.0))

    def _least_violation(self, side: Floats, deadline: Deadline) -> tuple[Floats | None, Floats]:
        equality = self.recourse.equality
        both = np.append(side, -side[equality])
        self._elastic.set_row_bounds(np.arange(len(both)), both, np.full(len(both), np.inf))
        values, duals = optimum(solve_in_time(self._elastic, deadline))
        ray = duals[: len(side)].copy()
        ray[equality] -= duals[len(side) :]
        if not ray.any():
            return None, values[:-1]
        largest = np.abs(ray).max()
        return (ray / largest if values[-1] > RAY_VIOLATION * largest else None), values[:-1]
