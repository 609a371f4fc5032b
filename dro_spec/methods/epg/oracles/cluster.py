"""Runs an oracle on a cluster, with a group of centres for each task.

Unlike threads, the workers share no memory, so each builds a part of its own and sends back its best duals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from uuid import uuid4

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.deadline import Deadline
from dro_spec.core.tuning import oracles as tuning
from dro_spec.methods.epg.oracles.interface import Oracle, SeparationProblem, SeparationResult
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.epg.subproblem.samples import backend_on_worker
from dro_spec.methods.settings import Cluster, Settings
from dro_spec.model.ambiguity import Dual
from dro_spec.model.duals import Duals
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend


def distributed(oracle: Oracle) -> Oracle:
    """Make the oracle search on the cluster, if there is one and the centres can be split."""
    if (cluster := oracle.part.settings.cluster) and oracle.by_centre and len(oracle.part.centres) > 1:
        coordinator = _Coordinator(oracle, cluster)
        oracle.run_remotely, oracle.speedup = coordinator.run, len(coordinator.groups) / 2
    return oracle


class _Worker:
    """The oracle for one group of centres. If the cluster rebuilds it, its search starts again."""

    def __init__(
        self, kind: type[Oracle], recourse: Recourse, dual: Dual, backend: Callable[[], Backend]
    ) -> None:
        self.oracle, self.search = kind(Part(0, recourse, dual, Settings(backend()))), -1
        self.results: Iterator[SeparationResult] = iter(())


def _advance(
    search: int,
    candidate: tuple[Floats, Floats],
    task: SeparationProblem,
    worker: _Worker,
    deadline: Deadline,
) -> tuple[SeparationResult | None, Duals]:
    """Continue the numbered search. Returns the last result (None if it gave up) and the best duals."""
    part, clock = worker.oracle.part, worker.oracle.deadline
    clock.renew(deadline.remaining)
    if search != worker.search:
        part.set_candidate(*candidate)
        worker.search, worker.results = search, worker.oracle.search(task)
    end = clock.work + tuning.CLUSTER_SLICE
    ended = (each for each in worker.results if each.final or each.infeasible or clock.work > end)
    result = next(ended, None)
    best = part.estimate(1).vertices[:, 0] if len(part.pool.vertices) else part.pool.vertices
    return result, Duals.join([best, part.violated(part.pool.rays)[0]])


class _Coordinator:
    def __init__(self, oracle: Oracle, cluster: Cluster) -> None:
        self._oracle, self._cluster, self._name, self._searches = oracle, cluster, uuid4().hex, 0
        count = len(oracle.part.centres)
        self.groups = np.array_split(np.arange(count), min(count, 2 * cluster.threads, tuning.CLUSTER_GROUPS))

    def run(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        oracle, part, waiting = self._oracle, self._oracle.part, dict(enumerate(self.groups))
        bounds, backend = np.full(len(part.centres), np.inf), backend_on_worker(part.settings.backend)
        self._searches += 1
        while waiting:
            tasks = []
            for number, group in waiting.items():
                dual = replace(part.dual, centres=part.dual.centres[group], weights=part.dual.weights[group])
                build = partial(_Worker, type(oracle), part.recourse, dual, backend)
                subtask = replace(task, known=task.known[group])
                request = partial(_advance, self._searches, (part.first_stage, part.prices), subtask)
                tasks.append((f"{self._name}-{number}", build, request))
            oracle.deadline.check(tuning.CLUSTER_SLICE)
            for number, (result, duals) in zip(list(waiting), self._cluster.run(tasks, oracle.deadline)):
                oracle.add_duals(task, duals)
                if result is None or result.infeasible:
                    return
                if result.bounds is not None:
                    bounds[waiting[number]] = result.bounds
                if result.final:
                    del waiting[number]
            oracle.progress_note = f" ({len(waiting)} of {len(self.groups)} groups of samples left)"
            yield SeparationResult.of(bounds, final=not waiting)
