"""Solves linear programs until the answer passes the relative tests: cleaned, refined, or in fractions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dro_spec.arrays import TINY, Flags, Floats, Indices, cancelled
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped
from dro_spec.core.tolerances import ROUNDING, SCALED_ZERO, SOLUTION_NOISE
from dro_spec.core.tuning import kernels as tuning
from dro_spec.errors import SolverError, ignoring_solver_errors
from dro_spec.kernels.dual_simplex import Answers, DualSimplex, suits
from dro_spec.kernels.precise.balance import Balance
from dro_spec.kernels.precise.problem import LinearProblem, finite
from dro_spec.kernels.precise.rational import RationalProgram, exactly, rounded, zeros
from dro_spec.solvers import Backend, Program, Status
from dro_spec.solvers.diagnosis import System, solve_in_time
from dro_spec.solvers.waiting import in_parallel

_FAR = 1e15  # a scaled limit beyond this would only confuse the solver; the tests still see it
_REACH = 1e6  # of one correction, and of the costs that steer it, in multiples of the error


@dataclass(frozen=True, eq=False)
class Proof:
    """A status with its certificate: an optimum, a ray as `multipliers`, or a direction as `values`."""

    status: Status
    values: Floats
    multipliers: Floats


class PreciseSolver:
    """Solves programs that share the first one's matrix, each from the last basis.

    Raises SolverError where no answer passes, and Stopped.
    """

    def __init__(
        self, problem: LinearProblem, backend: Backend, deadline: Deadline, one_off: bool = False
    ) -> None:
        """With `one_off`, only one program is to be solved."""
        self._matrix, self._backend, self.deadline = problem.matrix, backend, deadline
        self._first, self._one_off = problem, one_off
        self._loaded: list[Floats] = []
        # The costs and bounds of the last batch, and a simplex for each thread that was made for those.
        self._pivoting: tuple[tuple[Floats, ...], list[DualSimplex]] | None = None

    @cached_property
    def _scales(self) -> tuple[Floats, Floats]:
        problem, (count, width) = self._first, self._matrix.shape
        balance = Balance(count + 1, width)
        balance.add(self._matrix.rows, self._matrix.columns, self._matrix.values, 1.0)
        sizes = np.atleast_2d(problem.side_sizes).max(axis=0, initial=0.0)
        balance.add(np.arange(count), None, sizes, 0.3)
        balance.add(
            np.full(width, count), np.arange(width), np.abs(np.atleast_2d(problem.cost)).max(axis=0), 0.1
        )
        rows, columns = balance.factors(rough=True)
        return rows[:-1], columns

    @cached_property
    def _program(self) -> Program:
        rows, columns = self._scales
        program = self._backend.one_off_program() if self._one_off else self._backend.linear_program()
        program.add_variables(*np.zeros((3, len(columns))))
        program.add_rows(self._matrix.scaled(rows, columns), *np.zeros((2, len(rows))))
        return program

    def solve(self, problem: LinearProblem) -> Proof:
        for version, candidate in self._candidates(problem):
            if proof := self._verified(version, candidate):
                return proof
        raise SolverError("a linear program could not be solved to the precision of its own terms")

    def solve_all(self, problems: LinearProblem, compiled: bool = False) -> list[Proof]:
        """Solves several and tests them together. With `compiled`, rows must be "at least" or equations."""
        solved, values, multipliers = self.unconfirmed(problems, compiled, parallel=True)
        passed = solved & problems.is_optimal(values, multipliers)
        return [
            Proof(Status.OPTIMAL, values[index], multipliers[index])
            if holds
            else self.solve(problems.one(index))
            for index, holds in enumerate(passed)
        ]

    def unconfirmed(
        self, problems: LinearProblem, compiled: bool, parallel: bool = False
    ) -> tuple[Flags, Floats, Floats]:
        """Which of several seem to have an optimum, with its values and its multipliers."""
        count, (height, width) = len(problems.row_lower), self._matrix.shape
        if compiled and suits(self._matrix):
            return self._by_pivots(problems, 2 if parallel and count > tuning.POINTS_FOR_TWO_THREADS else 1)
        proofs = [self._by_backend(problems.one(index)) for index in range(count)]
        return (
            np.array([proof.status is Status.OPTIMAL for proof in proofs], bool),
            np.array([proof.values for proof in proofs]).reshape(count, width),
            np.array([proof.multipliers for proof in proofs]).reshape(count, height),
        )

    def _by_pivots(self, problems: LinearProblem, threads: int) -> tuple[Flags, Floats, Floats]:
        (rows, columns), sides = self._scales, problems.row_lower
        cost, equality = problems.cost * columns, np.isfinite(problems.row_upper[0])
        unit = _middle_cost(cost)
        system = System(
            self._matrix.scaled(rows, columns),
            sides[0],
            equality,
            problems.lower / columns,
            problems.upper / columns,
        )

        variables = problems.cost, problems.lower, problems.upper
        if not self._pivoting or any(new is not old for new, old in zip(variables, self._pivoting[0])):
            self._pivoting = variables, []
        simplices = self._pivoting[1]
        simplices += [
            DualSimplex(system, np.atleast_2d(cost)[0] / unit) for _ in range(threads - len(simplices))
        ]

        def solve(simplex: DualSimplex, half: Indices) -> Answers:
            objectives = cost[half] / unit if cost.ndim > 1 else np.zeros((0, 0))
            return simplex.solve(sides[half] * rows, 0 * half, Deadline(self.deadline.remaining), objectives)

        found = in_parallel(
            [partial(solve, *pair) for pair in zip(simplices, np.array_split(np.arange(len(sides)), threads))]
        )
        values = cancelled(np.vstack([answers.values for answers in found]), 1.0, SCALED_ZERO) * columns
        duals = cancelled(np.vstack([answers.duals for answers in found]), 1.0, SCALED_ZERO) * (rows * unit)
        return (
            np.concatenate([answers.solved for answers in found]),
            np.clip(values, problems.lower, problems.upper),
            duals,
        )

    def _by_backend(self, problem: LinearProblem) -> Proof:
        """The backend's answer, not yet verified. The status LIMIT stands for a failure."""
        (rows, columns), program = self._scales, self._program
        variables = [problem.cost, problem.lower, problem.upper]
        if len(self._loaded) != 3 or any(new is not old for new, old in zip(variables, self._loaded)):
            self._loaded = variables
            everything, cost = np.arange(len(columns)), problem.cost * columns
            self._cost_unit = _middle_cost(cost)
            program.set_costs(everything, cost / self._cost_unit)
            program.set_variable_bounds(
                everything, *_without_far_bounds(problem.lower / columns, problem.upper / columns)
            )
        program.set_row_bounds(
            np.arange(len(rows)), *_without_far_bounds(problem.row_lower * rows, problem.row_upper * rows)
        )
        status = Status.LIMIT
        with ignoring_solver_errors():
            solution = solve_in_time(program, self.deadline)
            if solution.values is not None and solution.duals is not None:
                values = np.clip(solution.values * columns, problem.lower, problem.upper)
                return Proof(solution.status, values, solution.duals * rows * self._cost_unit)
            status = solution.status
        return Proof(status, np.clip(0.0, problem.lower, problem.upper), np.zeros(len(rows)))

    def _candidates(self, problem: LinearProblem) -> Iterator[tuple[LinearProblem, Proof]]:
        """Yields answers, the cheapest first, each with the program on which to test it."""
        first = self._by_backend(problem)
        if first.status is Status.OPTIMAL:
            yield problem, first
        # Rays come before fractions, in which two rows that are parallel but for rounding meet far out.
        with ignoring_solver_errors():
            if first.status is Status.INFEASIBLE:
                yield problem, self._ray(problem)
            elif first.status is Status.UNBOUNDED:
                yield problem, self._direction(problem)
        entries = (problem.matrix.shape[0] + 2) * problem.matrix.shape[1]
        if entries > tuning.FRACTIONS_FIRST_ENTRIES:
            with ignoring_solver_errors():
                yield from ((problem, proof) for proof in self._refinements(problem, first))
        if entries <= tuning.FRACTIONS_MOST_ENTRIES:
            # Rows that conflict by rounding alone have no optimum until they are loosened, and no ray counts.
            for version in (problem, problem.loosened(2 * ROUNDING * problem.side_sizes)):
                try:
                    proof = solve_in_fractions(version, self.deadline.within(tuning.FRACTIONS_MOST_WORK))
                except Stopped:
                    self.deadline.check()
                    return
                yield version if proof.status is Status.OPTIMAL else problem, proof

    def _verified(self, problem: LinearProblem, proof: Proof) -> Proof | None:
        if proof.status is Status.INFEASIBLE:
            ray = self.clean_multipliers(problem, proof.multipliers, with_costs=False)
            # Infeasibility that rounding explains does not count: some solution passes the test of the rows.
            return replace(proof, multipliers=ray) if problem.loosened().is_refuted_by(ray) else None
        if proof.status is Status.UNBOUNDED:
            falls = problem.falls_along(proof.values)
            return proof if falls and not problem.directions().broken_rows(proof.values).any() else None
        if problem.is_optimal(proof.values, proof.multipliers):
            return proof
        values = self._clean_values(problem, proof.values)
        multipliers = self.clean_multipliers(problem, proof.multipliers)
        return Proof(Status.OPTIMAL, values, multipliers) if problem.is_optimal(values, multipliers) else None

    def _clean_values(self, problem: LinearProblem, values: Floats) -> Floats:
        def involved(cleaned: Floats) -> Flags:
            return abs(problem.matrix.T) @ (1.0 * problem.broken_rows(cleaned)) > 0

        may_vanish = (problem.lower <= 0) & (problem.upper >= 0)
        return _without_noise(values, values / self._scales[1], may_vanish, involved)

    def clean_multipliers(
        self, problem: LinearProblem, multipliers: Floats, with_costs: bool = True
    ) -> Floats:
        """Zeroes the tiny multipliers that cause dual infeasibility, in one vector or in several."""

        def involved(cleaned: Floats) -> Flags:
            broken = np.isinf(problem.from_bounds(problem.reduced_costs(cleaned, with_costs)))
            return (abs(problem.matrix) @ (1.0 * broken.T)).T > 0

        multipliers = problem.signed(multipliers)
        if not involved(multipliers).any():
            return multipliers
        rows, columns = self._scales
        costs = np.abs(problem.cost * columns)
        floor = costs[costs > 0].min() if with_costs and costs.any() else 0.0
        return _without_noise(multipliers, multipliers / rows, True, involved, floor)

    @cached_property
    def _elastic(self) -> tuple[PreciseSolver, Floats]:
        """A solver for the least sum of the scaled rows' violations, and those costs."""
        matrix, (count, width) = self._matrix, self._matrix.shape
        row, unit = np.arange(count), 1 / self._scales[0]
        widened = matrix.placed(
            (count, width + 2 * count), (row, width + row, unit), (row, width + count + row, -unit)
        )
        cost = np.repeat([0.0, 1.0], [width, 2 * count])
        solver = PreciseSolver(replace(self._first, cost=cost, matrix=widened), self._backend, self.deadline)
        solver._scales = self._scales[0], np.append(self._scales[1], np.ones(2 * count))
        return solver, cost

    def _ray(self, problem: LinearProblem) -> Proof:
        solver, cost = self._elastic
        solver.deadline = self.deadline
        added = np.zeros(2 * problem.matrix.shape[0])
        bounds = {"lower": np.append(problem.lower, added), "upper": np.append(problem.upper, added + np.inf)}
        least = solver._by_backend(replace(problem, cost=cost, matrix=solver._matrix, **bounds))
        return Proof(Status.INFEASIBLE, np.zeros(0), least.multipliers)

    def _direction(self, problem: LinearProblem) -> Proof:
        steepest = self._by_backend(problem.directions())
        direction = self._clean_values(problem.directions(), steepest.values)
        feasible = self.solve(replace(problem, cost=0 * problem.cost))
        unbounded = Proof(Status.UNBOUNDED, direction, np.zeros(0))
        return unbounded if feasible.status is Status.OPTIMAL else feasible

    def _refinements(self, problem: LinearProblem, start: Proof) -> Iterator[Proof]:
        """Iterative refinement (Gleixner, Steffy and Wolter): solve for the error, magnified.

        The correction's variables are the program's and the rows' activities, so that shifting the costs by
        the multipliers leaves the optimum where it is.
        """
        (rows, columns), (count, width) = self._scales, self._matrix.shape
        scaled, row = self._matrix.scaled(rows, columns), np.arange(count)
        matrix = scaled.placed((count, width + count), (row, width + row, -1.0))
        program, everything = self._backend.linear_program(), np.arange(width + count)
        program.add_variables(*np.zeros((3, width + count)))
        program.add_rows(matrix, np.zeros(count), np.zeros(count))
        unit = np.append(columns, 1 / rows)
        lower = np.append(problem.lower, problem.row_lower)
        upper = np.append(problem.upper, problem.row_upper)
        values, multipliers = start.values, start.multipliers
        for _ in range(tuning.PRECISE_REFINEMENTS):
            point = np.append(values, problem.matrix @ values)
            below, above = (lower - point) / unit, (upper - point) / unit
            # A row that passes its test is left as it is: its rounding may be impossible to remove.
            holds = np.append(np.ones(width, bool), ~problem.broken_rows(values))
            below = np.where(holds, np.minimum(below, 0), below)
            above = np.where(holds, np.maximum(above, 0), above)
            cost = np.append(problem.reduced_costs(multipliers), multipliers) * unit
            room = np.maximum(np.where(cost > 0, -below, above), 0.0)
            primal, dual = _errors(np.maximum(below, -above), np.abs(cost), room)
            with np.errstate(over="ignore"):  # what overflows is clipped
                cost, limits = cost / dual, np.array([below, above]) / primal
            program.set_costs(everything, np.clip(cost, -_REACH, _REACH))
            program.set_variable_bounds(everything, *np.clip(limits, -_REACH, _REACH))
            solution = solve_in_time(program, self.deadline)
            if solution.values is None or solution.duals is None:
                return
            step = solution.values[:width] * primal * columns
            values = np.clip(
                cancelled(values + step, np.abs(values), SOLUTION_NOISE), problem.lower, problem.upper
            )
            multipliers = cancelled(
                multipliers + solution.duals * dual * rows, np.abs(multipliers), SOLUTION_NOISE
            )
            yield Proof(Status.OPTIMAL, values, multipliers)


def solve_precisely(problem: LinearProblem, backend: Backend, deadline: Deadline) -> Proof:
    """Solves a single program."""
    return PreciseSolver(problem, backend, deadline).solve(problem)


def solve_in_fractions(problem: LinearProblem, deadline: Deadline) -> Proof:
    """Solves a single program exactly, and rounds the answer."""
    one_sided, above, below = problem.one_sided()
    matrix, sides = exactly(one_sided.matrix.dense()), exactly(one_sided.row_lower)
    rest = matrix, np.zeros(len(sides), bool), problem.lower, problem.upper, deadline
    program = RationalProgram(exactly(problem.cost), *rest)
    if (direction := program.direction) is not None:
        program = RationalProgram(zeros(len(problem.cost)), *rest)
    ray = program.optimise(sides)
    weights = program.multipliers() if ray is None else ray
    multipliers = zeros(problem.matrix.shape[0])
    multipliers[above] += weights[: len(above)]
    multipliers[below] -= weights[len(above) :]
    if ray is not None:
        return Proof(Status.INFEASIBLE, np.zeros(0), rounded(multipliers))
    if direction is not None:
        return Proof(Status.UNBOUNDED, rounded(direction), np.zeros(0))
    return Proof(Status.OPTIMAL, rounded(program.solution(sides)), rounded(multipliers))


def _errors(violations: Floats, costs: Floats, room: Floats) -> tuple[float, float]:
    """The primal and dual errors, which scale a correction. `room` is how far each variable can improve."""
    gains = np.where(costs > 0, np.minimum(room, _FAR), 0.0) * costs
    worst = int(gains.argmax())
    if (primal := violations.max()) > 0:
        return primal, max(costs[room > primal].max(initial=0.0), costs.max() / _REACH, TINY)
    reach = np.clip(finite(room)[worst], TINY, 1.0) if room[worst] < 1 else 1.0
    return float(reach), max(costs[worst], TINY)


def _middle_cost(cost: Floats) -> float:
    """A unit between the smallest and largest costs, so that neither is lost in the solver's tolerance."""
    sizes = np.abs(cost[cost != 0])
    return 2.0 ** round(math.log2(sizes.min() * sizes.max()) / 2) if len(sizes) else 1.0


def _without_far_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)


def _without_noise(
    values: Floats,
    scaled: Floats,
    may_vanish: Flags | bool,
    involved: Callable[[Floats], Flags],
    floor: float = 1.0,
) -> Floats:
    """Zero the tiny entries that take part in a failing test, until none does. `floor` is not tiny."""
    tiny = may_vanish & (
        np.abs(scaled) <= SOLUTION_NOISE * np.abs(scaled).max(axis=-1, keepdims=True, initial=floor)
    )
    while (noise := tiny & (values != 0) & involved(values)).any():
        values = np.where(noise, 0.0, values)
    return values
