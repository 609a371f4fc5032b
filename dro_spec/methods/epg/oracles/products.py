"""Branch and bound on the product relaxation (level-one reformulation-linearisation).

Each coordinate is a mix of its upper end, its lower end and the centre. Multiplying a weight of that mix, or
the slack of a row of the support, by the dual gives another point of the dual cone: a *copy*. The relaxation
keeps only that the copies lie in the cone and add up as they must.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.core.tolerances import SINGULAR
from dro_spec.methods.epg.oracles.dual_program import GlobalOracle, GlobalProblem, Incumbent
from dro_spec.methods.epg.oracles.interface import DENSE, OUTSIDER, SEPARABLE, Requirement
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.model.ambiguity.penalties import SeparablePenalty
from dro_spec.solvers import Program, Status
from dro_spec.solvers.diagnosis import optimum, solve_in_time

_LARGEST = 300_000  # rows of the relaxation


@dataclass(frozen=True, eq=False)
class _Node:
    """A set of vertices of the sign cells. At one, the tight rows fix the coordinates that rest nowhere."""

    bound: float
    off: frozenset[int]  # copies that are zero
    tight: tuple[int, ...]
    undecided: tuple[int, ...]  # rows
    free: frozenset[int]  # coordinates
    loose: tuple[int, ...] = ()
    solution: Floats | None = None  # the parent's, if its program was the same


def _fits(part: Part) -> bool:
    support, recourse = part.recourse.support, part.recourse
    return (3 * support.size + len(support.h)) * (len(recourse.rows) + len(recourse.outputs)) <= _LARGEST


class Products(GlobalOracle):
    """Exact for any support and a separable penalty."""

    name = "products"
    requirements = (SEPARABLE, DENSE, Requirement(_fits, "its relaxation would be too large"))
    rests_on = "branch and bound over the corners of the support"

    def expected_work(self) -> float:
        """Separate blocks keep its relaxation tight."""
        return 1.0 if self.part.many_blocks else OUTSIDER

    def _program(self, problem: GlobalProblem) -> Program:
        """Over the dual, its copies for (up, down, centre) × coordinates, and its copies for the rows."""
        cone, penalty = problem.cone, self.part.penalty
        (steps, gains, _, _), support = self.moves(problem), penalty.support
        size, count, extra = len(cone.plane), support.size, len(support.h)
        program = cone.load(self.part.settings.backend.linear_program(), -self.at_centre(problem))
        cost = np.append(-gains.ravel(), np.zeros((count + extra) * size))
        program.add_variables(np.zeros(len(cost)), np.full(len(cost), np.inf), cost)
        copies = np.eye(1 + 3 * count + extra)
        sums = copies[1 : 1 + 3 * count].reshape(3, count, len(copies)).sum(axis=0) - copies[0]
        slacks = copies[1 + 3 * count :] - np.outer(penalty.slack[problem.centre], copies[0])
        slacks[:, 1 : 1 + 2 * count] = np.hstack([support.H * steps[0], support.H * steps[1]])
        inside = _kronecker(copies[1:], cone.rows)
        linked = _kronecker(np.vstack([sums, slacks]), np.eye(size))
        program.add_rows(inside, np.full(inside.shape[0], -np.inf), np.zeros(inside.shape[0]))
        program.add_rows(linked, np.zeros(linked.shape[0]), np.zeros(linked.shape[0]))
        return program

    def maximise(self, problem: GlobalProblem) -> Iterator[Incumbent]:
        support, size = self.part.recourse.support, len(problem.cone.plane)
        program, count = self._program(problem), support.size
        variables = np.arange(size, size * (1 + 3 * count + len(support.h)))
        equalities, others = (
            tuple(np.flatnonzero(flags).tolist()) for flags in (support.equality, ~support.equality)
        )
        penalty = self.part.penalty
        assert isinstance(penalty, SeparablePenalty)
        # The centre is a place to rest only where it is a kink, and not also an end.
        kinked = (
            (penalty.spread > 0) & (penalty.above[problem.centre] > 0) & (penalty.below[problem.centre] > 0)
        )
        off = [*(2 * count + np.flatnonzero(~kinked)).tolist(), *(3 * count + row for row in equalities)]
        nodes = [_Node(np.inf, frozenset(off), equalities, others, frozenset(range(count)))]
        closed = -np.inf  # the largest bound of a node that needs no more work
        work = 1e-5 * (3 * count + len(support.h)) * (len(problem.cone.rows) + size)
        self.deadline.check(10 * work)
        while nodes:
            node, dual = nodes.pop(), None
            if node.solution is None and node.bound > problem.reached + problem.gap:
                self.deadline.check(work)
                upper = np.repeat(
                    np.where(np.isin(np.arange(len(variables) // size), list(node.off)), 0, np.inf), size
                )
                program.set_variable_bounds(variables, np.zeros(len(variables)), upper)
                solution = solve_in_time(program, self.deadline)
                if solution.status is Status.INFEASIBLE:
                    continue
                node = replace(
                    node, bound=-solution.objective, solution=optimum(solution)[0].reshape(-1, size)
                )
                dual = None if node.solution is None else node.solution[0]
            children = self._children(node, problem) if node.bound > problem.reached + problem.gap else []
            if not children:
                closed = max(closed, node.bound)
            nodes += children
            yield max(closed, *(waiting.bound for waiting in nodes), problem.reached), dual
        yield max(closed, problem.reached), None

    def _children(self, node: _Node, problem: GlobalProblem) -> list[_Node]:
        """None once the node is a single point, where the relaxation is exact."""
        assert node.solution is not None
        support = self.part.recourse.support
        count, fresh = support.size, replace(node, solution=None)
        if node.undecided:
            row, rest = node.undecided[0], node.undecided[1:]
            tightened = replace(
                fresh, undecided=rest, tight=(*node.tight, row), off=node.off | {3 * count + row}
            )
            return [replace(node, undecided=rest), tightened]
        if not node.free:
            return []
        copies = node.solution[1 : 1 + 3 * count].reshape(3, count, -1)
        shares, gains = copies @ problem.cone.plane, self.moves(problem)[1]
        errors = (gains * (copies[:2] - shares[:2, :, None] * node.solution[0])).sum(axis=(0, 2))
        chosen = max(sorted(node.free), key=lambda coordinate: abs(errors[coordinate]))
        free, own = node.free - {chosen}, {chosen, count + chosen, 2 * count + chosen}
        children = [
            replace(fresh, free=free, off=node.off | own - {int(place) * count + chosen})
            for place in np.argsort(shares[:, chosen])
            if int(place) * count + chosen not in node.off
        ]
        loose = (*node.loose, chosen)
        if len(loose) <= len(node.tight) and np.linalg.matrix_rank(
            support.H[np.ix_(node.tight, loose)], SINGULAR
        ) == len(loose):
            children.insert(0, replace(node, free=free, loose=loose))
        return children


def _kronecker(outer: Floats, inner: Floats) -> Sparse:
    first, second = Sparse.from_dense(outer), Sparse.from_dense(inner)
    height, width = inner.shape
    return Sparse(
        (len(outer) * height, outer.shape[1] * width),
        np.add.outer(first.rows * height, second.rows).ravel(),
        np.add.outer(first.columns * width, second.columns).ravel(),
        np.outer(first.values, second.values).ravel(),
    )
