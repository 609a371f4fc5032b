"""Branch and bound for a support with rows. The bound is a linear program with a cut for each chain.

The cost is convex, so a chain's bound also holds for fractions of moves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, Sparse, at_most
from dro_spec.core.tuning import oracles as tuning
from dro_spec.methods.epg.oracles.branching import depth_first
from dro_spec.methods.epg.oracles.interface import SeparationProblem, SeparationResult
from dro_spec.methods.epg.oracles.network.chains import Chains, Lattice
from dro_spec.methods.epg.oracles.sweeps import breakpoints, cell_vertices, vertex_count
from dro_spec.model.polytope import Polytope
from dro_spec.solvers import Status
from dro_spec.solvers.diagnosis import optimum, solve_in_time


@dataclass(frozen=True, eq=False)
class _Face:
    """At a vertex, each value is at a breakpoint, except for at most one basic value for each row."""

    box: Floats  # the lower and upper bounds of the values
    basic: tuple[int, ...]
    bound: float
    shares: Floats  # the fraction of each move at which the bound is attained
    solved: bool = False  # otherwise the bound is inherited


def search_with_rows(chains: Chains, task: SeparationProblem) -> Iterator[SeparationResult]:
    bounds = np.full(len(task.known), np.inf)
    for centre in range(len(bounds)):
        for bound in _search_from(chains, task, centre):
            bounds[centre] = max(bound, task.known[centre])
            yield SeparationResult.of(bounds)
    yield SeparationResult(bounds, final=True)


def _search_from(chains: Chains, task: SeparationProblem, centre: int) -> Iterator[float]:
    part, support = chains.oracle.part, chains.oracle.part.recourse.support
    levels = breakpoints(part, part.centres[centre])

    def expand(face: _Face) -> list[_Face]:
        free = np.flatnonzero(face.box[0] < face.box[1]).tolist()
        undecided = [value for value in free if value not in face.basic]
        open_levels = [levels[value] for value in free]
        work = chains.screen.expected_work(vertex_count(open_levels, support))
        if not undecided or work <= tuning.SMALL_FACE_WORK:
            chains.screen.evaluate(task, centre, _vertices(support, face.box, open_levels))
            return []
        lattice = Lattice.of(part, centre, *face.box)
        if not face.solved:
            bound, shares = _bound(chains, task, lattice, face.shares)
            return [_Face(face.box, face.basic, min(bound, face.bound), shares, solved=True)]
        # Branch on the most fractional value.
        fractional = np.abs(lattice.steps) * np.minimum(face.shares, 1 - face.shares)
        value = undecided[fractional.reshape(2, -1).sum(axis=0)[undecided].argmax()]
        boxes = [np.where(np.arange(support.size) == value, level, face.box) for level in levels[value]]
        basic = [replace(face, basic=(*face.basic, value))] * (len(face.basic) < len(support.h))
        return basic + [replace(face, box=box, solved=False) for box in boxes]

    root = _Face(np.array([support.lower, support.upper]), (), np.inf, np.zeros(2 * support.size))
    return depth_first(root, expand, lambda face: face.bound <= task.known[centre] + task.slack)


def _vertices(support: Polytope, box: Floats, levels: list[Floats]) -> Floats:
    free, fixed = np.flatnonzero(box[0] < box[1]), np.where(box[0] < box[1], 0.0, box[0])
    rows, sides = support.matrix.take(columns=free), support.h - support.H @ fixed
    face = Polytope(box[0, free], box[1, free], rows, sides, support.equality)
    found = np.vstack(list(cell_vertices(face, levels, tuning.MOST_CHUNK_POINTS)))
    points = np.tile(fixed, (len(found), 1))
    points[:, free] = found
    return points


def _bound(chains: Chains, task: SeparationProblem, lattice: Lattice, shares: Floats) -> tuple[float, Floats]:
    """Kelley's cutting-plane method on the concave closure. Returns the bound and where it is attained."""
    oracle = chains.oracle
    part, support, size = oracle.part, oracle.part.recourse.support, len(lattice.steps)
    (moves,), program = lattice.steps.nonzero(), part.settings.backend.linear_program()
    lower, upper = np.append(np.zeros(size), -np.inf), np.append(lattice.steps != 0, np.inf)
    program.add_variables(lower, upper, -np.eye(1, size + 1, size)[0])
    room = support.h - support.H @ lattice.lowest
    rows = np.column_stack([np.tile(support.H, 2) * lattice.steps, 0 * room])
    program.add_rows(Sparse.from_dense(rows), *at_most(room, support.equality))
    bound = np.inf
    while bound > (cutoff := task.known[lattice.centre] + task.slack):
        order, gains = moves[np.argsort(-shares[moves], kind="stable")], np.zeros(size)
        (values,) = chains.values(task, [(lattice, lattice.chain(np.zeros(size, bool), order))])
        gains[order] = np.diff(values)
        # No further chain can bring the bound below what this one gives at these shares.
        floor = values[0] + gains @ shares
        if bound - floor <= max((floor - cutoff) / 2, task.slack / 10):
            point = np.clip(lattice.reach(shares[None])[0], support.lower, support.upper)
            oracle.add_duals(task, part.solve_at(point))
            break
        program.add_rows(Sparse.from_dense(np.append(gains, -1.0)[None]), -values[:1], np.full(1, np.inf))
        oracle.deadline.check(5e-4)
        if (solution := solve_in_time(program, oracle.deadline)).status is Status.INFEASIBLE:
            return -np.inf, shares
        bound, shares = -solution.objective, optimum(solution)[0][:size]
    return bound, shares
