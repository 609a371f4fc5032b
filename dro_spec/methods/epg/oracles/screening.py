"""Solves the recourse at very many points, and pools the duals of those that beat what is known."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from dro_spec.arrays import Floats, Indices, grouped, with_one
from dro_spec.core import jit as compiling
from dro_spec.core.tolerances import SAME_VALUE
from dro_spec.kernels import dual_simplex as pivoting
from dro_spec.methods.epg.oracles.interface import Oracle, SeparationProblem
from dro_spec.model.duals import right_hand_sides
from dro_spec.model.recourse import Recourse
from dro_spec.solvers.waiting import in_parallel

_LANES = 8  # whatever the number of threads, so that results repeat
_CHUNK_WORK, _LONG_SWEEP = 0.2, 2.0
_SAMPLES, _COLUMNS_PER_ROW = 1000, 5


class Screen:
    """Compiled code clears most points. The backend solves the rest, the worst first."""

    def __init__(self, oracle: Oracle, recourse: Recourse | None = None) -> None:
        """`recourse` stands in for the part's own."""
        self._oracle, self._part = oracle, oracle.part
        self._recourse = recourse = recourse or oracle.part.recourse
        self._coarse: Screen | None = None
        self._each, self._compiled = recourse.work, False
        self._quickest = (
            pivoting.screening_work(recourse.system) if pivoting.suits(recourse.system) else np.inf
        )

    def expected_work(self, count: float) -> float:
        return min(count * self._each, compiling.WORTHWHILE + count * self._quickest)

    def prepare(self, count: float) -> int:
        """For so many points. Returns how many to pass at a time."""
        if not self._compiled and self.expected_work(count) < count * self._each and self._part.can_pivot():
            self._each, self._compiled = self._quickest, True
        return int(np.clip(_CHUNK_WORK / self._each / (1 if self._compiled else 4), 3, 100_000))

    def coarsen(self, count: float) -> None:
        """Before a long sweep. With only its most used variables a reaction costs no less, is found several
        times sooner, and still clears most points."""
        part, recourse, (height, width) = self._part, self._recourse, self._recourse.C.shape
        if not self._compiled or count * self._each < _LONG_SWEEP or width < 2 * _COLUMNS_PER_ROW * height:
            return
        points = part.farthest(np.random.default_rng(0).normal(size=(_SAMPLES, 1 + recourse.support.size)))
        sides = with_one(points) @ right_hand_sides(part.terms).T
        found = pivoting.DualSimplex(recourse.system, recourse.b).solve(
            sides, np.zeros(_SAMPLES, int), self._oracle.deadline
        )
        uses = np.where(
            (recourse.lower == 0) & (recourse.upper >= 0), (found.values != 0).sum(axis=0), np.inf
        )
        kept = np.flatnonzero(uses >= max(np.sort(uses)[-_COLUMNS_PER_ROW * height], 1))
        fewer = replace(recourse.restricted(np.arange(height), kept), terms=recourse.terms)
        self._coarse = Screen(self._oracle, fewer)
        self._coarse.prepare(count)

    @cached_property
    def _pivoters(self) -> list[pivoting.DualSimplex]:
        return [pivoting.DualSimplex(self._recourse.system, self._recourse.b) for _ in range(_LANES)]

    def finds_no_reaction(self, task: SeparationProblem, centre: int, points: Floats) -> bool:
        part = self._part
        if self._coarse is not None:
            rough = self._coarse.costs(points) - part.penalty.cost(points - part.centres[centre])
            points = points[rough > task.known[centre] + SAME_VALUE]
            if 2 * len(points) > len(rough) > _SAMPLES:
                self._coarse = None
        excess = self.costs(points) - part.penalty.cost(points - part.centres[centre])
        while len(doubtful := np.flatnonzero(excess > task.known[centre] + SAME_VALUE)):
            chosen = doubtful[np.argsort(-excess[doubtful], kind="stable")[: 5 if self._compiled else None]]
            excess[chosen] = -np.inf
            if self._oracle.consider(task, part.solve_at(points[chosen])):
                return True
        return False

    def costs(self, points: Floats, centres: Indices | None = None) -> Floats:
        """Infinite where compiled code has no answer. Each of the `centres` keeps a basis of its own."""
        part, deadline, costs = self._part, self._oracle.deadline, np.full(len(points), np.inf)
        deadline.check(1e-4 + len(points) * self._each * self._compiled)
        if not self._compiled:
            return costs
        sides, offset = right_hand_sides(part.terms), part.terms[len(part.recourse.rows)]
        lanes = (
            np.arange(len(points)) * _LANES // max(len(points), 1) if centres is None else centres % _LANES
        )
        work = list(zip(self._pivoters, grouped(lanes, np.arange(_LANES))))

        def solve(share: list[tuple[pivoting.DualSimplex, Indices]]) -> None:
            for pivoter, places in (each for each in share if len(each[1])):
                own, owners = with_one(points[places]), 0 * places if centres is None else centres[places]
                costs[places] = pivoter.costs(own @ sides.T, owners) + own @ offset

        threads = min(part.settings.free_threads(), _LANES) if len(points) * self._each > 3e-3 else 1
        in_parallel([partial(solve, work[first::threads]) for first in range(threads)])
        return costs
