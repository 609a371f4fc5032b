"""The dual polyhedron as part of a solver's program, for the oracles that search it globally."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, Sparse, with_one
from dro_spec.epg.oracles.interface import Finding, Oracle, Question
from dro_spec.epg.part import Part
from dro_spec.epg.point_solver import solve_in_time
from dro_spec.errors import SolverError
from dro_spec.solvers import Program, Status

_NO_VIOLATION = 1e-9


@dataclass(frozen=True, eq=False)
class DualCone:
    """{ (z, weight) ≥ 0 : T'z ≤ weight × cost }, cut by one plane.

    The plane is weight = 1 if that leaves the slopes in ξ bounded. Otherwise it is weight + Σz = 1, on which
    vertices and rays lie together and everything is bounded, with no big M to guess. A positive maximum of
    value − weight × (majorant) then means a violated vertex or ray, but its size bounds nothing.
    """

    rows: Floats  # rows × (z, weight) ≤ 0
    plane: Floats
    functions: Floats  # (z, weight) × (1, ξ): the value piece
    normalised: bool

    @staticmethod
    def of(part: Part, normalised: bool) -> DualCone:
        form = part.simplex.form
        plane = np.append(np.full(len(form.T), float(normalised)), 1.0)
        functions = np.vstack([form.sides(part.sides), form.base @ part.sides])
        return DualCone(np.column_stack([form.T.T, -form.cost]), plane, functions, normalised)

    def load(self, program: Program, cost: Floats | None = None) -> Program:
        size, count = len(self.plane), len(self.rows)
        program.add_variables(np.zeros(size), np.full(size, np.inf), np.zeros(size) if cost is None else cost)
        matrix = Sparse.from_dense(np.vstack([self.rows, self.plane]))
        program.add_rows(matrix, np.append(np.full(count, -np.inf), 1.0), np.append(np.zeros(count), 1.0))
        return program

    def ranges(self, directions: Floats, part: Part) -> Floats | None:
        """The least and the greatest value of each row of `directions`, or None if one has none."""
        program, variables = self.load(part.settings.backend.linear_program()), np.arange(len(self.plane))
        ranges = np.zeros((2, len(directions)))
        for side, sign in enumerate((1.0, -1.0)):
            for index, direction in enumerate(directions):
                program.set_costs(variables, sign * direction)
                solution = solve_in_time(program, part.settings.deadline)
                if solution.status is Status.UNBOUNDED:
                    return None
                if solution.status is not Status.OPTIMAL:
                    raise SolverError("the solver found no dual of a second stage that has one")
                ranges[side, index] = sign * solution.objective
        return ranges


class GlobalOracle(Oracle):
    """Solves one nonconvex program for each centre."""

    @abstractmethod
    def maximise(
        self, cone: DualCone, slopes: Floats, centre: int, level: float, gap: float
    ) -> Iterator[tuple[float, Floats | None]]:
        """Falling bounds on the maximum of value − weight × (level + penalty), and any good (z, weight).

        `slopes` are the ranges of the value's slopes. The last bound is within `gap` of the maximum, or of zero.
        """

    def search(self, question: Question) -> Iterator[Finding]:
        part = self.part
        cone = DualCone.of(part, normalised=False)
        if (slopes := cone.ranges(cone.functions[:, 1:].T, part)) is None:
            cone = DualCone.of(part, normalised=True)
            slopes = cone.ranges(cone.functions[:, 1:].T, part)
        assert slopes is not None
        # With bounded slopes no ray depends on ξ, so one point settles feasibility.
        if self.consider(question, part.solve_at(part.centres[:1])):
            yield Finding(infeasible=True)
            return
        bounds = np.full(len(part.centres), np.inf)
        for centre in range(len(bounds)):
            while (outcome := (yield from self._settle(question, cone, slopes, centre, bounds))) == "again":
                yield Finding()
            if outcome != "settled":
                if outcome == "infeasible":
                    yield Finding(infeasible=True)
                return
            yield Finding(bounds if centre == len(bounds) - 1 else None)

    def _settle(self, question: Question, cone: DualCone, slopes: Floats, centre: int, bounds: Floats):
        level = question.known[centre] + (question.slack / 4 if cone.normalised else 0.0)
        gap = _NO_VIOLATION / 2 if cone.normalised else question.slack
        for bound, dual in self.maximise(cone, slopes, centre, level, gap):
            if dual is not None and self.consider(
                question, self._polished(dual @ cone.functions, dual[-1], centre)
            ):
                return "infeasible"
            if not cone.normalised:
                bounds[centre] = max(level + bound, question.known[centre])
            elif bound <= _NO_VIOLATION:
                bounds[centre] = max(level, question.known[centre])
            elif question.known[centre] > level:
                return "again"
            yield Finding(bounds.copy() if np.isfinite(bounds).all() else None)
        return "settled" if np.isfinite(bounds[centre]) else "failed"

    def _polished(self, function: Floats, weight: float, centre: int) -> Floats:
        """The vertex or ray at nature's reply to a point of the cone, which is at least as violated."""
        steep = function[None] / max(weight, 1e-12)
        return self.part.solve_at(self.part.penalty.maximise(steep, np.array([centre]))[1])

    def at_centre(self, cone: DualCone, centre: int, level: float) -> Floats:
        """value − weight × level at the centre, as a function of (z, weight)."""
        values = cone.functions @ with_one(self.part.centres[centre])
        values[-1] -= level
        return values

    def solved(self, program: Program, size: int, gap: float) -> Iterator[tuple[float, Floats | None]]:
        """`maximise` for a program that minimises the negative. A short first try gives an early bound."""
        for seconds in (3.0, np.inf):
            self.deadline.check(0.01)
            solution = program.solve(min(seconds, self.deadline.remaining), gap)
            if solution.status not in (Status.OPTIMAL, Status.LIMIT):
                raise SolverError(
                    f"the solver says {solution.status.value} of a bounded, feasible separation"
                )
            if solution.status is Status.OPTIMAL and solution.values is not None:
                yield -solution.bound, solution.values[:size]
                return
            self.deadline.work += 3.0
            yield -solution.bound, None
        self.deadline.check()
