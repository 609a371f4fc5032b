"""Cheap searches for violated pieces. They prove nothing, but they find nearly all that the proof would."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.methods.epg.subproblem.part import Part

_RESTART_WORK = 0.1  # of one step of all climbs together


def climb(part: Part, points: Floats, centres: Indices, steps: int) -> None:
    """Alternate the best vertex for a point and the best point for a vertex, into the pool."""
    visited: set[bytes] = set()
    for left in reversed(range(steps)):
        fresh = {key: index for index, point in enumerate(points) if (key := point.tobytes()) not in visited}
        visited.update(fresh)
        points, centres = points[list(fresh.values())], centres[list(fresh.values())]
        if not len(points):
            return
        duals = part.solve_at(points, centres)
        if not part.pool.add(duals) or not duals.is_vertex.all() or not left:
            return
        points = part.penalty.maximise(duals.functions(part.terms), centres)[1]


def climb_to_infeasible(part: Part, seed: int) -> None:
    """Alternate the ray that is nearest to being violated at a point, and the worst point for that ray."""
    random, size = np.random.default_rng(seed), part.recourse.support.size
    slopes = part.pool.rays.functions(part.terms)
    starts = random.normal(size=(size, 1 + size))
    if len(slopes):
        known = slopes[random.integers(len(slopes), size=size)]
        starts = known + starts * random.random((size, 1)) * np.abs(known[:, 1:]).max(axis=1, keepdims=True)
    points, visited = part.farthest(starts), set[bytes]()
    for _ in range(6):
        fresh = {key: index for index, point in enumerate(points) if (key := point.tobytes()) not in visited}
        visited.update(fresh)
        if part.margins.ample or not len(
            rays := part.margins.solve(part.terms, points[list(fresh.values())], part.settings.deadline)
        ):
            return
        if len(violated := part.violated(rays)[0]):
            part.pool.add(violated)
            return
        points = part.farthest(rays.functions(part.terms))


def restart(part: Part, seed: int) -> None:
    """Climb from nature's replies to crosses of the leading vertices, with some slopes thrown to extremes."""
    random, recourse = np.random.default_rng(seed), part.recourse
    count = min(2 * recourse.support.size, 2 + int(_RESTART_WORK / recourse.work))
    leaders = part.assess(places=1 + count // len(part.centres))
    functions = leaders.vertices[np.isfinite(leaders.values)].functions(part.terms)
    slopes = part.pool.vertices.functions(part.terms[:, 1:])
    low, high = slopes.min(axis=0), slopes.max(axis=0)
    # Going past the known slopes reaches corners of the support that no known piece is drawn to.
    reach = high - low + np.abs(slopes).max(initial=0.0) + 1
    first, second = functions[random.integers(len(functions), size=(2, count))]
    crosses = np.where(random.random(first.shape) < random.random((count, 1)), first, second)
    thrown = random.random((count, len(low))) < random.random((count, 1)) ** 2
    extremes = np.where(random.random(thrown.shape) < 0.5, low - reach, high + reach)
    crosses[:, 1:] = np.where(thrown, extremes, crosses[:, 1:])
    centres = random.integers(len(part.centres), size=count)
    climb(part, part.penalty.maximise(crosses, centres)[1], centres, steps=6)
