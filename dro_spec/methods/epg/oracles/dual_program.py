"""The dual polyhedron as part of a solver's program, for the oracles that search it globally."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, Sparse, with_one
from dro_spec.core.tolerances import EXACT, VIOLATION
from dro_spec.errors import SolverError
from dro_spec.methods.epg.oracles.interface import Oracle, SeparationProblem, SeparationResult
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.model.ambiguity.penalties import SeparablePenalty
from dro_spec.model.duals import Duals
from dro_spec.solvers import Program, Status
from dro_spec.solvers.diagnosis import solve_in_time

_FIRST_TRY = 2.0  # seconds

# A falling bound on a maximum, and a point of the cone that comes close to it, if one is at hand.
Incumbent = tuple[float, Floats | None]


@dataclass(frozen=True, eq=False)
class DualCone:
    """{ (z, weight) ≥ 0 : T'z ≤ weight × cost }, cut by one plane.

    The plane is weight = 1 if that leaves the slopes in ξ bounded. Otherwise it is weight + Σz = 1, on which
    vertices and rays lie together and everything is bounded, with no big M to guess. A positive maximum of
    value − weight × majorant then means a violated vertex or ray, but its size bounds nothing.
    """

    rows: Floats  # rows × (z, weight) ≤ 0
    plane: Floats
    functions: Floats  # (z, weight) × (1, ξ): the value piece
    normalised: bool
    slopes: Floats  # the least and the greatest slope in each coordinate

    @staticmethod
    def of(part: Part) -> DualCone:
        form = part.simplex.form
        functions = np.vstack([form.sides(part.terms), form.base @ part.terms])
        for normalised in (False, True):
            plane = np.append(np.full(len(form.T), float(normalised)), 1.0)
            cone = DualCone(
                np.column_stack([form.T.T, -form.cost]), plane, functions, normalised, np.zeros(0)
            )
            if (slopes := cone._slopes(part)) is not None:
                return replace(cone, slopes=slopes)
        raise SolverError("the solver calls a bounded set of duals unbounded")

    def load(self, program: Program, cost: Floats | None = None) -> Program:
        size, count = len(self.plane), len(self.rows)
        program.add_variables(np.zeros(size), np.full(size, np.inf), np.zeros(size) if cost is None else cost)
        matrix = Sparse.from_dense(np.vstack([self.rows, self.plane]))
        program.add_rows(matrix, np.append(np.full(count, -np.inf), 1.0), np.append(np.zeros(count), 1.0))
        return program

    def _slopes(self, part: Part) -> Floats | None:
        program, variables = self.load(part.settings.backend.linear_program()), np.arange(len(self.plane))
        ranges = np.zeros((2, self.functions.shape[1] - 1))
        for side, sign in enumerate((1.0, -1.0)):
            for index, direction in enumerate(self.functions[:, 1:].T):
                program.set_costs(variables, sign * direction)
                solution = solve_in_time(program, part.settings.deadline)
                if solution.status is Status.UNBOUNDED:
                    return None
                if solution.status is not Status.OPTIMAL:
                    raise SolverError("the solver found no dual of a second stage that has one")
                ranges[side, index] = sign * solution.objective
        return ranges


@dataclass(eq=False)
class GlobalProblem:
    """Maximise value − weight × (level + penalty from one centre) over the cone and the support."""

    cone: DualCone
    centre: int
    level: float
    gap: float
    reached: float = 0.0  # a value that is known to be attained, or zero: bounds below it are not needed


class GlobalOracle(Oracle):
    """Solves one nonconvex program for each centre."""

    by_centre = True

    @abstractmethod
    def maximise(self, problem: GlobalProblem) -> Iterator[Incumbent]:
        """The last bound is within the gap of the maximum, or of what is reached."""

    def search(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        part, cone = self.part, DualCone.of(self.part)
        # With bounded slopes no ray depends on ξ, so one point settles feasibility.
        if self.consider(task, part.solve_at(part.centres[:1])):
            yield SeparationResult(infeasible=True)
            return
        bounds, centre = np.full(len(part.centres), np.inf), 0
        while centre < len(bounds):
            level = task.known[centre] + cone.normalised * task.slack / 4
            problem = GlobalProblem(cone, centre, level, VIOLATION / 2 if cone.normalised else task.slack)
            for bound, dual in self.maximise(problem):
                if dual is not None and self.consider(task, self._polished(dual, problem)):
                    yield SeparationResult(infeasible=True)
                    return
                if not cone.normalised:
                    problem.reached = task.known[centre] - level
                    bounds[centre] = level + max(bound, problem.reached)
                elif bound <= VIOLATION:
                    bounds[centre] = max(level, task.known[centre])
                yield SeparationResult(bounds.copy() if np.isfinite(bounds).all() else None)
                if cone.normalised and task.known[centre] > level:
                    break  # ask again, about the higher level
            if np.isfinite(bounds[centre]):
                centre += 1
            elif task.known[centre] <= level:
                return
        yield SeparationResult(bounds, final=True)

    def _polished(self, dual: Floats, problem: GlobalProblem) -> Duals:
        """The vertex or ray at nature's reply to a point of the cone, which is at least as violated."""
        steep = dual[None] @ problem.cone.functions / max(dual[-1], EXACT)
        return self.part.solve_at(self.part.penalty.maximise(steep, np.array([problem.centre]))[1])

    def at_centre(self, problem: GlobalProblem) -> Floats:
        """The objective at the centre, as a function of (z, weight)."""
        values = problem.cone.functions @ with_one(self.part.centres[problem.centre])
        values[-1] -= problem.level
        return values

    def moves(self, problem: GlobalProblem) -> tuple[Floats, Floats, Floats, Floats]:
        """The moves of each coordinate to its upper end, and then to its lower end: their steps, their gains
        as functions of (z, weight), and the least and most of those. Only a separable penalty is charged."""
        cone, penalty = problem.cone, self.part.penalty
        steps = np.stack([penalty.above[problem.centre], -penalty.below[problem.centre]])
        charges = np.zeros(steps.shape)
        if isinstance(penalty, SeparablePenalty):
            charges += steps * penalty.slope + np.abs(steps) * penalty.spread
        gains = steps[:, :, None] * cone.functions[:, 1:].T
        gains[:, :, -1] -= charges
        least, most = np.sort(cone.slopes[:, None] * steps, axis=0)
        if cone.normalised:  # the weight is anywhere from zero to one
            return steps, gains, least - np.maximum(charges, 0), most - np.minimum(charges, 0)
        return steps, gains, least - charges, most - charges

    def solved(self, program: Program, problem: GlobalProblem) -> Iterator[Incumbent]:
        """`maximise` for a program that minimises the negative. Ever longer tries give early bounds, and let
        other work have its turn."""
        seconds = _FIRST_TRY
        while True:
            self.deadline.check(0.01)
            solution = program.solve(min(seconds, self.deadline.remaining), problem.gap)
            if solution.status not in (Status.OPTIMAL, Status.LIMIT):
                raise SolverError(
                    f"the solver says {solution.status.value} of a bounded, feasible separation"
                )
            if solution.status is Status.OPTIMAL and solution.values is not None:
                yield -solution.bound, solution.values[: len(problem.cone.plane)]
                return
            self.deadline.work += seconds
            seconds *= 4
            yield -solution.bound, None
