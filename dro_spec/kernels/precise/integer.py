"""Mixed-integer programs whose numbers a solver might get wrong.

A small one is solved by branch and bound on verified relaxations, so its bound is proven by arithmetic. A
larger one is presolved and goes to the backend, and, if its numbers range widely, to a second solver too.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped
from dro_spec.core.tolerances import BACKWARD_ERROR, CANCELLATION, COST_ERROR, LARGE_COUNT, ROUNDING
from dro_spec.core.tuning import kernels as tuning
from dro_spec.errors import SolverError, ignoring_solver_errors
from dro_spec.kernels.precise.branch_and_bound import Relaxed, Tree
from dro_spec.kernels.precise.linear import PreciseSolver, Proof
from dro_spec.kernels.precise.presolve import Presolved, presolved
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.solvers import Backend, Solution, Status
from dro_spec.solvers.quiet import muted
from dro_spec.solvers.waiting import interruptible


class _Unbounded(Exception):
    pass


@dataclass(frozen=True, eq=False)
class MixedSolution:
    solution: Solution
    size: float = 0.0  # of the terms of its bound
    by_arithmetic: bool = True


class MixedSolver:
    """It stops within `gap` of the optimum, an absolute amount, or once the bound reaches `enough`."""

    def __init__(
        self,
        problem: LinearProblem,
        integer: Flags,
        backend: Backend,
        deadline: Deadline,
        gap: float = 0.0,
        enough: float = math.inf,
    ) -> None:
        self._problem, self._integer, self._backend, self._deadline = problem, integer, backend, deadline
        self._gap, self._enough = gap, enough
        self._linear = PreciseSolver(problem, backend, deadline)
        self._from_solvers = -math.inf

    def solve(self, ask_twice: bool = True) -> MixedSolution:
        """The status LIMIT also stands for a tree that grew too large."""
        problem, integers = self._problem, np.flatnonzero(self._integer)
        try:
            tree = Tree(
                self._relax, integers, problem.lower[integers], problem.upper[integers], self._settled
            )
        except _Unbounded:
            costless = replace(problem, cost=0 * problem.cost)
            found = MixedSolver(costless, self._integer, self._backend, self._deadline).solve(ask_twice)
            status = found.solution.status
            return replace(found, solution=Solution(Status.UNBOUNDED if status is Status.OPTIMAL else status))
        except Stopped:
            return MixedSolution(Solution(Status.LIMIT))
        # A dive that is cut short loses its node, so the bound is read between dives.
        weakest, nodes = tree.weakest, tuning.OWN_TREE_FIRST_NODES
        with suppress(Stopped):
            tree.grow(nodes if len(problem.matrix.values) <= tuning.OWN_TREE_ENTRIES else 0)
            weakest = tree.weakest
            if not tree.finished:
                self._ask_solvers(tree, ask_twice)
            for _ in range(tuning.OWN_TREE_MOST_NODES // nodes):
                if tree.finished or self._closed(self._from_solvers, tree):
                    break
                tree.grow(nodes)
                weakest = tree.weakest
        return self._answer(tree, weakest)

    def _answer(self, tree: Tree, weakest: Relaxed | None) -> MixedSolution:
        if weakest is None or (self._from_solvers == math.inf and tree.best is None):
            return MixedSolution(Solution(Status.INFEASIBLE), by_arithmetic=weakest is None)
        if self._is_refuted(self._from_solvers, tree):
            self._from_solvers = -math.inf
        bound = max(weakest.bound, self._from_solvers)
        closed = self._settled(replace(weakest, bound=bound), tree.objective)
        solution = Solution(
            Status.OPTIMAL if closed else Status.LIMIT,
            tree.objective,
            min(bound, tree.objective),
            tree.best.values if tree.best else None,
        )
        return MixedSolution(solution, weakest.size, weakest.bound >= self._from_solvers)

    def _terms(self, node: Relaxed) -> float:
        return float(np.abs(node.values) @ np.abs(self._problem.cost))

    def _settled(self, node: Relaxed, best: float) -> bool:
        slack = BACKWARD_ERROR * self._terms(node) + CANCELLATION * node.size
        return bool(node.bound + slack >= min(best - self._gap, self._enough))

    def _is_refuted(self, bound: float, tree: Tree) -> bool:
        """Whether a known solution costs less than the bound."""
        return tree.best is not None and bound > tree.objective + COST_ERROR * self._terms(tree.best)

    def _closed(self, bound: float, tree: Tree) -> bool:
        if self._is_refuted(bound, tree):
            return False
        node = tree.best or tree.root
        return node is not None and self._settled(replace(node, bound=bound), tree.objective)

    def _relax(self, lower: Floats, upper: Floats) -> Relaxed | None:
        problem = replace(self._problem, lower=self._problem.lower.copy(), upper=self._problem.upper.copy())
        problem.lower[self._integer], problem.upper[self._integer] = lower, upper
        proof = self._to_the_unit(problem, self._linear.solve(problem))
        if proof.status is Status.UNBOUNDED:
            raise _Unbounded
        if proof.status is Status.INFEASIBLE:
            return None
        # Values that are integers but for rounding need no branch, if they are still optimal once rounded.
        rounded = np.where(self._integer, np.round(proof.values), proof.values)
        values = proof.values
        if _only_rounding(problem, values, rounded) and problem.is_optimal(rounded, proof.multipliers):
            values = rounded
        bound, size = problem.dual_bound(proof.multipliers)
        return Relaxed(float(bound), float(values @ problem.cost), values, float(size))

    def _to_the_unit(self, problem: LinearProblem, proof: Proof) -> Proof:
        """Solves again from a nearby origin if an integer is so large that its tolerance hides a unit."""
        if proof.status is not Status.OPTIMAL:
            return proof
        values = proof.values
        if (largest := np.abs(values[self._integer]).max(initial=0.0)) <= LARGE_COUNT:
            return proof
        origin = values * (1 - LARGE_COUNT / largest)
        origin[self._integer] = origin[self._integer].round()
        if (near := problem.measured_from(origin)).broken_rows(values - origin).any():
            with ignoring_solver_errors():
                if (again := self._linear.solve(near)).status is Status.INFEASIBLE:
                    return again
                if again.status is Status.OPTIMAL:
                    return replace(again, values=np.clip(again.values + origin, problem.lower, problem.upper))
        return proof

    def _ask_solvers(self, tree: Tree, twice: bool) -> None:
        """The weaker of their bounds counts. Their solutions are only starts for finding verified ones."""
        assert tree.root is not None
        scaled = presolved(
            self._problem, self._integer, tree.root.values, tree.objective, self._backend, self._deadline
        )
        bounds = []
        solvers = [self._by_backend, self._by_highs] if twice else [self._by_backend]
        for solver in solvers:
            with ignoring_solver_errors(), muted():
                solution = solver(scaled)
                if solution.status is not Status.UNBOUNDED:
                    bounds.append(math.inf if solution.status is Status.INFEASIBLE else solution.bound)
                if solution.values is not None:
                    tree.complete(solution.values * scaled.units, scaled.integer[self._integer])
        if len(bounds) == len(solvers):
            self._from_solvers = min(bounds) * scaled.cost_unit

    def _by_backend(self, scaled: Presolved) -> Solution:
        problem, program = scaled.problem, self._backend.integer_program()
        program.add_variables(problem.lower, problem.upper, problem.cost, scaled.integer)
        program.add_rows(problem.matrix, problem.row_lower, problem.row_upper)
        return program.solve(self._deadline.remaining, self._gap / 2 / scaled.cost_unit)

    def _by_highs(self, scaled: Presolved) -> Solution:
        from scipy.optimize import milp
        from scipy.sparse import csc_array

        problem, matrix = scaled.problem, scaled.problem.matrix
        rows = csc_array((matrix.values, (matrix.rows, matrix.columns)), matrix.shape)
        options = {"mip_rel_gap": 0.0, "time_limit": self._deadline.remaining}
        found = interruptible(
            lambda: milp(
                problem.cost,
                integrality=scaled.integer,
                bounds=(problem.lower, problem.upper),
                constraints=(rows, problem.row_lower, problem.row_upper),
                options=options,
            ),
            stop=None,
        )
        if found.status == 2:
            return Solution(Status.INFEASIBLE)
        if found.status > 1 or found.x is None:
            raise SolverError(f"HiGHS stopped: {found.message}")
        bound = found.fun if found.mip_dual_bound is None else found.mip_dual_bound
        return Solution(Status.LIMIT if found.status else Status.OPTIMAL, found.fun, bound, found.x)


def _only_rounding(problem: LinearProblem, values: Floats, rounded: Floats) -> bool:
    """Under a big M, rounding an integer by 1e-10 can move a row by as much as its ordinary terms."""
    sizes, moves = abs(problem.matrix), np.abs(rounded - values)
    allowed = BACKWARD_ERROR * problem.side_sizes + ROUNDING * (sizes @ np.abs(values))
    is_whole = moves <= BACKWARD_ERROR * LARGE_COUNT + ROUNDING * np.abs(values)
    return bool(is_whole.all() and (sizes @ moves <= allowed).all())
