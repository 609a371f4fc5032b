"""Where the support has rows: a linear program prices them over the chains met so far, and branching does the
rest.

The cost is convex, so a chain's bound holds for shares of moves too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, at_most
from dro_spec.core.tolerances import FLAT
from dro_spec.methods.epg.oracles.interface import SeparationProblem, SeparationResult
from dro_spec.methods.epg.oracles.network.chains import Chains, Lattice
from dro_spec.methods.epg.oracles.vertex_sweep import cell_vertices, resting_levels, vertex_count
from dro_spec.model.polytope import Polytope
from dro_spec.solvers import Status
from dro_spec.solvers.diagnosis import optimum, solve_in_time

_SMALL_FACE = 0.01  # work


@dataclass(frozen=True, eq=False)
class _Face:
    """At a vertex, each value rests at a level, but for at most one *loose* value for each row."""

    box: Floats  # lower and upper
    loose: tuple[int, ...]
    bound: float
    shares: Floats  # at which that is reached
    doubts: Floats | None = None  # None while the bound is that of a larger face


def search_with_rows(chains: Chains, task: SeparationProblem) -> Iterator[SeparationResult]:
    part, support = chains.oracle.part, chains.oracle.part.recourse.support
    bounds = np.full(len(part.centres), np.inf)
    for centre in range(len(bounds)):
        faces = [_Face(np.array([support.lower, support.upper]), (), np.inf, np.zeros(2 * support.size))]
        closed, levels = -np.inf, resting_levels(part, part.centres[centre])
        while faces:
            face = faces.pop()
            free = np.flatnonzero(face.box[0] < face.box[1])
            undecided = [value for value in free.tolist() if value not in face.loose]
            count = vertex_count([levels[value] for value in free], len(support.h))
            if face.bound <= task.known[centre] + task.slack:
                closed = max(closed, face.bound)
            elif not undecided or chains.screen.expected_work(count) <= _SMALL_FACE:
                points = _vertices(support, face.box, [levels[value] for value in free], free)
                if chains.screen.finds_no_reaction(task, centre, points):
                    yield SeparationResult(infeasible=True)
                    return
            elif face.doubts is None:
                bound, shares, doubts = _bound(chains, task, Lattice.of(part, centre, *face.box), face.shares)
                faces.append(_Face(face.box, face.loose, min(bound, face.bound), shares, doubts))
            else:
                value = undecided[face.doubts[undecided].argmax()]
                faces += [replace(face, loose=(*face.loose, value))] * (len(face.loose) < len(support.h))
                for level in levels[value]:
                    faces.append(
                        replace(
                            face, box=np.where(np.arange(support.size) == value, level, face.box), doubts=None
                        )
                    )
            bounds[centre] = max([closed, task.known[centre], *(own.bound for own in faces)])
            yield SeparationResult(bounds.copy() if np.isfinite(bounds).all() else None)
    yield SeparationResult(bounds, final=True)


def _vertices(support: Polytope, box: Floats, levels: list[Floats], free: Indices) -> Floats:
    fixed = np.where(box[0] < box[1], 0.0, box[0])
    face = Polytope(
        box[0, free],
        box[1, free],
        support.matrix.take(columns=np.arange(support.size)[free]),
        support.h - support.H @ fixed,
        support.equality,
    )
    found = np.vstack(list(cell_vertices(face, levels, 100_000)))
    points = np.tile(fixed, (len(found), 1))
    points[:, free] = found
    return points


def _bound(
    chains: Chains, task: SeparationProblem, lattice: Lattice, shares: Floats
) -> tuple[float, Floats, Floats]:
    """With the shares at which it is reached, and how much each value adds to its error."""
    oracle = chains.oracle
    part, support, size = oracle.part, oracle.part.recourse.support, len(lattice.steps)
    (moves,), program = lattice.steps.nonzero(), part.settings.backend.linear_program()
    met: list[Floats] = []
    program.add_variables(
        np.append(np.zeros(size), -np.inf),
        np.append(lattice.steps != 0, np.inf),
        -np.eye(1, size + 1, size)[0],
    )
    room = support.h - support.H @ lattice.lowest
    rows = np.column_stack([np.tile(support.H, 2) * lattice.steps, 0 * room])
    program.add_rows(Sparse.from_dense(rows), *at_most(room, support.equality))
    bound = np.inf
    while bound > (enough := task.known[lattice.centre] + task.slack):
        order, gains = moves[np.argsort(-shares[moves], kind="stable")], np.zeros(size)
        (values,) = chains.values(task, [(lattice, lattice.chain(np.zeros(size, bool), order))])
        gains[order] = np.diff(values)
        # No further chain can bring the bound below what this one gives at these shares.
        floor = values[0] + gains @ shares
        if met and bound - floor <= max((floor - enough) / 2, task.slack / 10):
            break
        met.append(gains)
        program.add_rows(Sparse.from_dense(np.append(gains, -1.0)[None]), -values[:1], np.full(1, np.inf))
        oracle.deadline.check(5e-4)
        if (solution := solve_in_time(program, oracle.deadline)).status is Status.INFEASIBLE:
            return -np.inf, shares, np.zeros(support.size)
        bound, (found, duals) = -solution.objective, optimum(solution)
        shares, weights = found[:size], np.abs(duals[len(room) :])
    if bound > enough:
        oracle.consider(
            task, part.solve_at(np.clip(lattice.reach(shares[None])[0], support.lower, support.upper))
        )
    spread = np.sqrt(weights @ (np.array(met) - weights @ met) ** 2) + FLAT * np.abs(lattice.steps)
    doubts = (
        (spread * np.minimum(shares, 1 - shares) * (np.abs(lattice.steps) > FLAT)).reshape(2, -1).sum(axis=0)
    )
    return bound, shares, np.maximum(doubts, 0.0)
