"""Passes a stored program to a pywraplp solver."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any

import numpy as np
from ortools.linear_solver import pywraplp
from ortools.linear_solver.pywraplp import Solver

from dro_spec.arrays import Flags, Floats, Indices
from dro_spec.core.stopping import Stopped
from dro_spec.errors import SolverError
from dro_spec.solvers.stored import StoredProgram

_CHUNK = 50_000  # calls between two looks at the clock


class Calls:
    """`Variable_SetBounds` is `pywraplp.Variable.SetBounds`, and likewise for every other method.

    Where the private module behind those methods has the function, that is called directly. The public
    wrappers make a whole small solve 3% to 40% slower.
    """

    def __init__(self, private: object) -> None:
        self._private = private

    def __getattr__(self, name: str) -> Any:
        owner, _, method = name.partition("_")
        function = getattr(self._private, name, None) or getattr(getattr(pywraplp, owner), method)
        setattr(self, name, function)
        return function


def _pointers(objects: Iterable[Any]) -> list[Any]:
    """Calls are quicker on the bare pointer inside an object, where it has one."""
    return [getattr(each, "this", each) for each in objects]


def failure(program: StoredProgram) -> SolverError:
    return SolverError(
        f"OR-Tools could not solve a program of {len(program.cost)} variables and {len(program.row_lower)} "
        "rows; look for coefficients of very different sizes, or try another backend"
    )


def milliseconds(seconds: float) -> int:
    """A time limit that is never zero, which would mean none."""
    return 2 + int(1000 * min(max(seconds, 0.0), 1e9))


class Handles:
    """A solver, with the bare pointers to its variables and rows. Loading past `end` raises Stopped."""

    calls = Calls(getattr(pywraplp, "_pywraplp", None))

    def __init__(self, kind: int, end: float = math.inf) -> None:
        self.solver = Solver("", kind)
        self.end = end
        (self.objective,) = _pointers([self.solver.Objective()])
        self.variables: list[Any] = []
        self.rows: list[Any] = []

    def _chunks(self, *arrays: np.ndarray) -> Iterator[list[list[Any]]]:
        for start in range(0, len(arrays[0]), _CHUNK):
            if start and time.perf_counter() >= self.end:
                raise Stopped
            yield [array[start : start + _CHUNK].tolist() for array in arrays]

    def add_variables(self, lower: Floats, upper: Floats, integer: Flags) -> None:
        for chunk in self._chunks(lower, upper, integer):
            self.variables += _pointers(map(self.calls.Solver_Var, repeat(self.solver), *chunk, repeat("")))

    def add_rows(self, lower: Floats, upper: Floats) -> None:
        for chunk in self._chunks(lower, upper):
            self.rows += _pointers(map(self.calls.Solver_Constraint, repeat(self.solver), *chunk))

    def set_entries(self, rows: Indices, columns: Indices, values: Floats) -> None:
        for chunk in self._chunks(rows, columns, values):
            handles = map(self.rows.__getitem__, chunk[0]), map(self.variables.__getitem__, chunk[1])
            deque(map(self.calls.Constraint_SetCoefficient, *handles, chunk[2]), maxlen=0)

    def set_costs(self, variables: Indices, cost: Floats) -> None:
        handles = map(self.variables.__getitem__, variables.tolist())
        deque(map(self.calls.Objective_SetCoefficient, repeat(self.objective), handles, cost.tolist()), 0)

    def load(self, program: StoredProgram, with_costs: bool = True) -> None:
        """Loads the whole program into a solver that is still empty."""
        self.add_variables(program.lower, program.upper, program.integer)
        self.add_rows(program.row_lower, program.row_upper)
        for batch in program.batches:
            self.set_entries(*batch)
        if with_costs:
            self.set_costs(np.flatnonzero(program.cost), program.cost[program.cost != 0])

    def values(self, count: int) -> Floats:
        return np.fromiter(map(self.calls.Variable_solution_value, self.variables), float, count)

    def duals(self) -> Floats:
        return np.fromiter(map(self.calls.Constraint_dual_value, self.rows), float, len(self.rows))
