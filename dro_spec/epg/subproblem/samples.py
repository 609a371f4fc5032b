"""The recourse at many points that each belong to a centre, on several threads or on a cluster."""

from __future__ import annotations

from functools import partial
from uuid import uuid4

import numpy as np

from dro_spec.arrays import Floats, Indices, grouped
from dro_spec.deadline import Deadline
from dro_spec.epg.subproblem.point_solver import PointSolver
from dro_spec.model.duals import Duals
from dro_spec.model.recourse import Recourse
from dro_spec.settings import Settings
from dro_spec.solvers.waiting import side_by_side

_LANE, _MOST_LANES = 12, 64  # centres in a lane, at least
_WORTH_A_BASIS = 1500  # entries of a recourse; a smaller one is quicker from the last point's basis


class SampleSolver:
    """The centres are split into *lanes*, each with a warm program and a basis for each of its centres.

    The lanes depend on the problem alone, so the answers are the same on any number of threads or workers.
    """

    def __init__(self, recourse: Recourse, centres: Floats, settings: Settings) -> None:
        self._recourse, self._settings, self._name = recourse, settings, uuid4().hex
        self._large = len(recourse.C.values) > _WORTH_A_BASIS
        count = len(centres) // (_LANE if self._large else 20 * _LANE)
        self._count = int(np.clip(count, 1 + (self._large and len(centres) > 1), _MOST_LANES))
        self._lane_of = np.arange(len(centres)) * self._count // len(centres)
        self._lanes: dict[int, PointSolver] = {}

    def solve(self, terms: Floats, points: Floats, centres: Indices, deadline: Deadline) -> Duals:
        """For each point the optimal vertex, or a ray if no recourse exists there."""
        settings, members = self._settings, grouped(self._lane_of[centres], np.arange(self._count))
        build = partial(PointSolver, self._recourse, settings.backend, self._large and len(self._lane_of) > 1)
        if self._count == 1:
            return self._lane(0, build).solve(terms, points, deadline, centres)
        tasks = {
            lane: partial(_solved, terms, points[own], centres[own])
            for lane, own in enumerate(members)
            if len(own)
        }
        deadline.check(len(points) * self._recourse.work)
        if settings.cluster is not None:
            found = settings.cluster.run(
                [(f"{self._name}-{lane}", build, task) for lane, task in tasks.items()], deadline
            )
        else:
            found = self._on_threads(
                [
                    partial(task, self._lane(lane, build), Deadline(deadline.remaining))
                    for lane, task in tasks.items()
                ]
            )
        return Duals.join(found)[np.argsort(np.concatenate(members))]

    def _lane(self, lane: int, build: partial[PointSolver]) -> PointSolver:
        if lane not in self._lanes:
            self._lanes[lane] = build()
        return self._lanes[lane]

    def _on_threads(self, works: list[partial[Duals]]) -> list[Duals]:
        # A small solve is mostly Python, which threads would only make wait for each other.
        threads = min(self._settings.usable_threads if self._large else 1, len(works))
        found = side_by_side([partial(_in_turn, works[first::threads]) for first in range(threads)])
        return [found[place % threads][place // threads] for place in range(len(works))]


def _solved(
    terms: Floats, points: Floats, centres: Indices, solver: PointSolver, deadline: Deadline
) -> Duals:
    return solver.solve(terms, points, deadline, centres)


def _in_turn(works: list[partial[Duals]]) -> list[Duals]:
    return [work() for work in works]
