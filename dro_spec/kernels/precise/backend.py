"""A backend that wraps another, and verifies or corrects each of its answers."""

from __future__ import annotations

import math

import numpy as np

from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped
from dro_spec.errors import SolverError
from dro_spec.kernels.precise.integer import MixedSolver
from dro_spec.kernels.precise.linear import PreciseSolver
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.solvers import Backend, Program, Solution, Status
from dro_spec.solvers.stored import StoredProgram


class PreciseBackend(Backend):
    """With `linear` false, only integer programs are verified. Solvers get those wrong more often."""

    def __init__(self, plain: Backend, linear: bool = True) -> None:
        super().__init__(plain.threads)
        self.plain: Backend = plain.plain if isinstance(plain, PreciseBackend) else plain
        self.name, self.solves_bilinear = plain.name, plain.solves_bilinear
        self.concurrent, self.careful = plain.concurrent, linear

    def linear_program(self) -> Program:
        return _PreciseProgram(self.plain) if self.careful else self.plain.linear_program()

    def one_off_program(self) -> Program:
        return _PreciseProgram(self.plain) if self.careful else self.plain.one_off_program()

    def integer_program(self) -> Program:
        return _PreciseProgram(self.plain)

    def bilinear_program(self) -> Program:
        return self.plain.bilinear_program()


class _PreciseProgram(StoredProgram):
    def __init__(self, backend: Backend) -> None:
        super().__init__()
        self._backend = backend
        self._solver: PreciseSolver | None = None
        self._loaded = -1  # the size that the solver was made for

    def solve(self, time_limit: float = math.inf, gap: float = 0.0) -> Solution:
        deadline = Deadline(time_limit)
        if (self.lower > self.upper).any() or (self.row_lower > self.row_upper).any():
            return Solution(Status.INFEASIBLE)
        if self._loaded != self.size:
            self._loaded, self._matrix, self._solver = self.size, self.matrix(), None
        limits = (self.row_lower, self.row_upper, self.lower, self.upper)
        problem = LinearProblem(self.cost.copy(), self._matrix, *map(np.copy, limits))
        if self.integer.any():
            # The checker asks a second solver about the bound that counts.
            solver = MixedSolver(problem, self.integer, self._backend, deadline, gap)
            solution = solver.solve(ask_twice=False).solution
            if solution.status is Status.LIMIT and deadline.remaining:
                raise SolverError("an integer program could not be solved to the precision of its own terms")
            return solution
        self._solver = self._solver or PreciseSolver(problem, self._backend, deadline)
        self._solver.deadline = deadline
        try:
            proof = self._solver.solve(problem)
        except Stopped:
            return Solution(Status.LIMIT)
        if proof.status is not Status.OPTIMAL:
            return Solution(proof.status)
        objective = float(proof.values @ problem.cost)
        return Solution(Status.OPTIMAL, objective, objective, proof.values, proof.multipliers)
