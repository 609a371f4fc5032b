"""The base of the oracles that hand the dual polyhedron to the backend, as part of a larger program.

The oracle `equilibrium` has programs over the same polyhedron, but pivots on them inside compiled code.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, Sparse, with_one
from dro_spec.core.tolerances import REGION_ZERO, SOLVER_TOLERANCE
from dro_spec.core.tuning import oracles as tuning
from dro_spec.errors import SolverError
from dro_spec.methods.epg.oracles.interface import Oracle, SeparationProblem, SeparationResult
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.model.ambiguity.penalties import SeparablePenalty
from dro_spec.solvers import Program, Status
from dro_spec.solvers.diagnosis import solve_in_time

# An upper bound on the maximum, and a good point of the cone if there is one.
Step = tuple[float, Floats | None]


@dataclass(frozen=True, eq=False)
class DualCone:
    """{ (z, weight) ≥ 0 : T'z ≤ weight × cost }, cut by one plane.

    The plane is weight = 1 if that leaves the slopes in ξ bounded. Otherwise it is weight + Σz = 1, on which
    vertices and rays lie together and everything is bounded, with no big M to guess. A positive maximum of
    value − weight × majorant then shows a violated vertex or ray, but gives no bound on the violation.
    """

    rows: Floats  # rows × (z, weight) ≤ 0
    plane: Floats
    functions: Floats  # maps (z, weight) to its piece of the cost, an affine function of ξ
    normalised: bool  # the plane is weight + Σz = 1
    slopes: Floats  # the least and the greatest slope in each coordinate

    @staticmethod
    def of(part: Part) -> DualCone:
        form = part.simplex.form
        functions = np.vstack([form.sides(part.terms), form.base @ part.terms])
        rows = np.column_stack([form.T.T, -form.cost])
        for normalised in (False, True):
            plane = np.append(np.full(len(form.T), float(normalised)), 1.0)
            cone = DualCone(rows, plane, functions, normalised, np.zeros(0))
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
    reached: float = 0.0  # the incumbent value, or zero; a bound need not come below it


class GlobalOracle(Oracle):
    """Solves one nonconvex program for each centre."""

    by_centre = True

    @abstractmethod
    def maximise(self, problem: GlobalProblem) -> Iterator[Step]:
        """The last bound is within the gap of the maximum or of the incumbent value."""

    def run(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        part, cone = self.part, DualCone.of(self.part)
        # With bounded slopes no ray depends on ξ, so one point settles feasibility.
        self.add_duals(task, part.solve_at(part.centres[:1]))
        bounds, centre = np.full(len(part.centres), np.inf), 0
        while centre < len(bounds):
            level = task.known[centre] + cone.normalised * task.slack / 4
            problem = GlobalProblem(
                cone, centre, level, SOLVER_TOLERANCE / 2 if cone.normalised else task.slack
            )
            for bound, dual in self.maximise(problem):
                if dual is not None:
                    # The optimal dual at this dual's worst point is a vertex or ray that is no less violated.
                    piece = dual[None] @ cone.functions / max(dual[-1], REGION_ZERO)
                    self.add_duals(task, part.solve_at(part.penalty.maximise(piece, np.array([centre]))[1]))
                if not cone.normalised:
                    problem.reached = task.known[centre] - level
                    bounds[centre] = level + max(bound, problem.reached)
                elif bound <= SOLVER_TOLERANCE:
                    bounds[centre] = max(level, task.known[centre])
                yield SeparationResult.of(bounds)
                if cone.normalised and task.known[centre] > level:
                    break  # solve again at the higher level
            if np.isfinite(bounds[centre]):
                centre += 1
            elif task.known[centre] <= level:
                return
        yield SeparationResult(bounds, final=True)

    def at_centre(self, problem: GlobalProblem) -> Floats:
        """The objective at the centre, as a function of (z, weight)."""
        values = problem.cone.functions @ with_one(self.part.centres[problem.centre])
        values[-1] -= problem.level
        return values

    def moves(self, problem: GlobalProblem) -> tuple[Floats, Floats, Floats, Floats]:
        """Describe the moves from the centre to each coordinate's upper end, and to its lower end.

        Returns their steps, their gains as functions of (z, weight), and lower and upper bounds on the gains.
        The gains include the penalty only if it is separable.
        """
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

    def solved(self, program: Program, problem: GlobalProblem) -> Iterator[Step]:
        """Minimise the negated objective under growing time limits, so that other work gets a turn."""
        seconds = tuning.FIRST_SOLVER_SECONDS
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
            seconds *= tuning.SOLVER_SECONDS_GROWTH
            yield -solution.bound, None
