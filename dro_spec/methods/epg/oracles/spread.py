"""Runs an oracle that searches centre by centre on a cluster, each worker with some of the centres."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from uuid import uuid4

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.certificate import ProofMethod
from dro_spec.core.deadline import Deadline
from dro_spec.methods.epg.oracles.interface import Oracle, SeparationProblem, SeparationResult
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.epg.subproblem.samples import backend_on_worker
from dro_spec.methods.settings import Settings
from dro_spec.model.ambiguity import Dual
from dro_spec.model.duals import Duals
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend

_MOST_LANES = 64
_SLICE = 0.5  # work, after which all lanes report


def spread(oracle: Oracle) -> Oracle:
    part = oracle.part
    return _Spread(oracle) if part.settings.cluster and oracle.by_centre and len(part.centres) > 1 else oracle


@dataclass(frozen=True, eq=False)
class _Request:
    search: int
    first_stage: Floats
    prices: Floats
    task: SeparationProblem


class _Lane:
    """On a worker. One that is built anew starts its search again."""

    def __init__(
        self, kind: type[Oracle], recourse: Recourse, dual: Dual, backend: Callable[[], Backend]
    ) -> None:
        self._oracle, self._search = kind(Part(0, recourse, dual, Settings(backend()))), -1

    def advance(self, request: _Request, deadline: Deadline) -> tuple[SeparationResult | None, Duals]:
        """The latest result, or None if the oracle gives up; and the best duals that it has met."""
        part, clock = self._oracle.part, self._oracle.deadline
        clock.renew(deadline.remaining)
        if request.search != self._search:
            part.set_candidate(request.first_stage, request.prices)
            self._search, self._results = request.search, self._oracle.search(request.task)
        end = clock.work + _SLICE
        while (result := next(self._results, None)) and not (
            result.final or result.infeasible or clock.work > end
        ):
            pass
        leaders = part.estimate(1).vertices[:, 0] if len(part.pool.vertices) else part.pool.vertices
        return result, Duals.join([leaders, part.violated(part.pool.rays)[0]])


def _advance(request: _Request, lane: _Lane, deadline: Deadline) -> tuple[SeparationResult | None, Duals]:
    return lane.advance(request, deadline)


class _Spread(Oracle):
    def __init__(self, oracle: Oracle) -> None:
        super().__init__(oracle.part)
        cluster = self.part.settings.cluster
        assert cluster is not None
        self._oracle, self._cluster, self._name, self._searches = oracle, cluster, uuid4().hex, 0
        self.name, self.foreseeable, count = oracle.name, oracle.foreseeable, len(self.part.centres)
        self._lanes = np.array_split(np.arange(count), min(count, 2 * cluster.threads, _MOST_LANES))

    @property
    def polynomial(self) -> bool:
        return self._oracle.polynomial

    @property
    def favour(self) -> float:
        return self._oracle.favour

    @property
    def proof_method(self) -> ProofMethod:
        return self._oracle.proof_method

    def failure(self) -> str | None:
        return self._oracle.failure()

    def expected_work(self) -> float:
        return 2 * self._oracle.expected_work() / len(self._lanes)

    def hidden_work(self) -> float:
        return self._oracle.hidden_work()

    def search(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        part, waiting = self.part, dict(enumerate(self._lanes))
        bounds, self._searches = np.full(len(part.centres), np.inf), self._searches + 1
        while waiting:
            tasks = []
            for number, own in waiting.items():
                dual = replace(part.dual, centres=part.dual.centres[own], weights=part.dual.weights[own])
                build = partial(
                    _Lane, type(self._oracle), part.recourse, dual, backend_on_worker(part.settings.backend)
                )
                request = _Request(
                    self._searches, part.first_stage, part.prices, replace(task, known=task.known[own])
                )
                tasks.append((f"{self._name}-{number}", build, partial(_advance, request)))
            self.deadline.check(_SLICE)
            for number, (result, duals) in zip(list(waiting), self._cluster.run(tasks, self.deadline)):
                if self.consider(task, duals):
                    yield SeparationResult(infeasible=True)
                    return
                if result is None or result.infeasible:
                    return
                if result.bounds is not None:
                    bounds[waiting[number]] = result.bounds
                if result.final:
                    del waiting[number]
            self.how_far = f" ({len(waiting)} of {len(self._lanes)} groups of samples left)"
            yield SeparationResult(bounds.copy() if np.isfinite(bounds).all() else None, final=not waiting)
