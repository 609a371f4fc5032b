"""The recourse at many points that each belong to a centre, on several threads or on a cluster."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from uuid import uuid4

import numpy as np

from dro_spec.arrays import Floats, Indices, grouped
from dro_spec.core import jit as compiling
from dro_spec.core.deadline import Deadline
from dro_spec.kernels.precise.backend import PreciseBackend
from dro_spec.methods.epg.subproblem.point_solver import PointSolver
from dro_spec.methods.settings import Settings
from dro_spec.model.duals import Duals
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend, load_backend
from dro_spec.solvers.waiting import in_parallel

_LANE_WORK, _MOST_LANES = 0.02, 64
_LONG_SOLVE = 5e-4  # work
_FEW_CHANGES = 0.05
_ROUNDS_AHEAD = 5  # how many like it a batch of solves is taken to announce


class SampleSolver:
    """The centres are split into *lanes*, each with a warm program and a basis for each of its centres.

    The lanes depend on the problem alone, so the answers are the same on any number of threads or workers.
    """

    def __init__(self, recourse: Recourse, centres: Floats, settings: Settings) -> None:
        self._recourse, self._settings, self._name = recourse, settings, uuid4().hex
        self._count = int(
            np.clip(len(centres) * recourse.work / _LANE_WORK, 1, min(len(centres), _MOST_LANES))
        )
        self._lane_of = np.arange(len(centres)) * self._count // len(centres)
        self._lanes: dict[int, PointSolver] = {}
        self._work, self._compiled = 0.0, False
        # Where a centre differs from the last in few values, that one's basis is nearer than its own old one.
        self._in_a_row = np.count_nonzero(centres[1:] != centres[:-1]) < _FEW_CHANGES * centres[1:].size

    def solve(self, terms: Floats, points: Floats, centres: Indices, deadline: Deadline) -> Duals:
        """For each point the optimal vertex, or a ray if no recourse exists there."""
        settings, recourse, work = self._settings, self._recourse, len(points) * self._recourse.work
        self._work += work
        if self._work + _ROUNDS_AHEAD * work > compiling.WORTHWHILE:
            self.can_pivot(deadline)
        owners = centres * (not self._in_a_row)
        if self._count == 1:
            return self._lane(0).solve(terms, points, deadline, owners if self._compiled else None)
        members = grouped(self._lane_of[centres], np.arange(self._count))
        tasks = {
            lane: partial(_solved, terms, points[own], owners[own] if self._compiled else None)
            for lane, own in enumerate(members)
            if len(own)
        }
        deadline.check(work / (5 if self._compiled else 1))
        if settings.cluster is not None:
            build = partial(_lane_on_worker, recourse, backend_on_worker(settings.backend))
            found = settings.cluster.run(
                [(f"{self._name}-{lane}", build, task) for lane, task in tasks.items()], deadline
            )
        else:
            found = self._on_threads(
                [
                    partial(task, self._lane(lane), Deadline(deadline.remaining))
                    for lane, task in tasks.items()
                ]
            )
        return Duals.join(found)[np.argsort(np.concatenate(members))]

    def can_pivot(self, deadline: Deadline) -> bool:
        """If so, it does from now on."""
        self._compiled = self._compiled or self._lane(0).can_pivot(deadline)
        return self._compiled

    def _lane(self, lane: int) -> PointSolver:
        if lane not in self._lanes:
            self._lanes[lane] = PointSolver(self._recourse, self._settings.backend)
        return self._lanes[lane]

    def _on_threads(self, works: list[partial[Duals]]) -> list[Duals]:
        # A backend's solve of a small program is mostly Python, in which threads only wait for each other.
        shared = self._settings.backend.concurrent and (self._compiled or self._recourse.work > _LONG_SOLVE)
        threads = min(self._settings.threads if shared else 1, len(works))
        found = in_parallel([partial(_in_turn, works[first::threads]) for first in range(threads)])
        return [found[place % threads][place // threads] for place in range(len(works))]


def backend_on_worker(backend: Backend) -> Callable[[], Backend]:
    """A backend itself cannot travel."""
    return partial(_loaded, backend.name, backend.careful)


def _loaded(name: str, careful: bool) -> Backend:
    return PreciseBackend(load_backend(name)) if careful else load_backend(name)


def _lane_on_worker(recourse: Recourse, backend: Callable[[], Backend]) -> PointSolver:
    return PointSolver(recourse, backend())


def _solved(
    terms: Floats, points: Floats, owners: Indices | None, solver: PointSolver, deadline: Deadline
) -> Duals:
    # A worker may lack the compiled code that this process has.
    return solver.solve(
        terms, points, deadline, owners if owners is not None and solver.can_pivot(deadline) else None
    )


def _in_turn(works: list[partial[Duals]]) -> list[Duals]:
    return [work() for work in works]
