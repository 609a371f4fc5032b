"""Solves the recourse at every vertex of the cells on which the penalty is linear."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from dro_spec.ambiguity.penalties import SeparablePenalty
from dro_spec.arrays import Floats
from dro_spec.epg.oracles.interface import (
    SEPARABLE,
    Oracle,
    SeparationProblem,
    SeparationResult,
)
from dro_spec.parametric import compiled
from dro_spec.polytope import Polytope
from dro_spec.tolerances import SAME_VALUE, SINGULAR, VERTEX_INSIDE


class VertexSweep(Oracle):
    """Exact for any support and a separable penalty: a convex function peaks at a vertex of each cell."""

    name = "sweep"
    requirements = (SEPARABLE,)
    foreseeable = by_centre = True

    def _levels(self, centre: Floats) -> list[Floats]:
        """Where each coordinate can rest. Without a price on deviation the centre is no kink."""
        support, penalty = self.part.recourse.support, self.part.penalty
        assert isinstance(penalty, SeparablePenalty)
        return [
            np.array([low, middle, high] if price > 0 and low < middle < high else [low, high])
            for low, middle, high, price in zip(support.lower, centre, support.upper, penalty.spread)
        ]

    def _works(self) -> tuple[float, float, float]:
        """Estimates of the number of points, and of the work for each by the backend and compiled."""
        part, (size, rows) = self.part, self.part.recourse.support.H.T.shape
        grid = math.exp(min(200.0, sum(math.log(len(levels)) for levels in self._levels(part.centres[0]))))
        edges = sum(
            math.comb(rows, tight) * math.comb(size, tight) / 6**tight for tight in range(min(rows, 8) + 1)
        )
        # Rows with one entry are mostly bounds, which the standard form does not keep.
        height = np.count_nonzero(np.bincount(part.recourse.C.rows) > 1)
        dense = 3e-7 + 6e-10 * height * (size + len(part.recourse.outputs)) if part.dense else math.inf
        return len(part.centres) * grid * edges, part.recourse.work, dense

    def expected_work(self) -> float:
        count, by_backend, dense = self._works()
        return min(count * by_backend, compiled.WORTHWHILE + count * dense)

    def search(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        part, (count, by_backend, dense) = self.part, self._works()
        fast = None
        if (
            self.expected_work() < count * by_backend
            and part.simplex.height
            and compiled.available(self.deadline)
        ):
            from dro_spec.parametric.compiled.drivers import CompiledSweep

            fast = CompiledSweep(part.simplex, part.terms, part.settings.free_threads)
        visited, chunk = 0, int(np.clip(0.05 / (dense if fast else by_backend), 3, 100_000))
        for index, centre in enumerate(part.centres):
            for points in cell_vertices(part.recourse.support, self._levels(centre), chunk):
                self.deadline.check(1e-4)
                visited += len(points)
                self.how_far = f" ({visited:,} of about {count:.0e} points)"
                # The kernel clears most points. The backend solves the rest, the worst first.
                excess = np.full(len(points), np.inf)
                if fast:
                    excess = fast.values(points, dense, self.deadline) - part.penalty.cost(points - centre)
                while len(doubtful := np.flatnonzero(excess > task.known[index] + SAME_VALUE)):
                    chosen = doubtful[np.argsort(-excess[doubtful], kind="stable")[: 5 if fast else chunk]]
                    excess[chosen] = -np.inf
                    if self.consider(task, part.solve_at(points[chosen])):
                        yield SeparationResult(infeasible=True)
                        return
                yield SeparationResult()
        yield SeparationResult(task.known, final=True)


def cell_vertices(support: Polytope, levels: list[Floats], most: int) -> Iterator[Floats]:
    """In chunks, possibly empty: at a vertex, as many coordinates lie between levels as rows are tight."""
    size, rows = support.size, len(support.h)
    for count in range(min(size, rows) + 1):
        for tight, loose in product(combinations(range(rows), count), combinations(range(size), count)):
            matrix = support.H[list(tight)]
            square = matrix[:, loose]
            if count and np.linalg.cond(square) > 1 / SINGULAR:
                yield np.zeros((0, size))
                continue
            inverse = np.linalg.inv(square)
            resting = [np.zeros(1) if index in loose else level for index, level in enumerate(levels)]
            for points in _grid(resting, most):
                points[:, loose] = (support.h[list(tight)] - points @ matrix.T) @ inverse.T
                yield np.clip(points[support.contains(points, VERTEX_INSIDE)], support.lower, support.upper)


def _grid(levels: list[Floats], most: int) -> Iterator[Floats]:
    """Every combination of levels, in reflected order: one step changes one coordinate, and few pivots."""
    inner, split = np.zeros((1, 0)), 0
    while split < len(levels) and len(inner) * len(levels[split]) <= most:
        runs = [inner[:: (-1) ** turn] for turn in range(len(levels[split]))]
        inner = np.column_stack([np.vstack(runs), np.repeat(levels[split], len(inner))])
        split += 1
    for turn, outer in enumerate(product(*levels[split:])):
        yield np.hstack([inner[:: (-1) ** turn], np.tile(outer, (len(inner), 1))])
