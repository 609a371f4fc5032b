"""Solves the recourse at every vertex of the cells on which the penalty is linear."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.epg import point_solver
from dro_spec.epg.oracles.interface import Finding, Oracle, Question
from dro_spec.polytope import Polytope


class Sweep(Oracle):
    """Exact for any support and a separable penalty: a convex function peaks at a vertex of each cell."""

    name = "sweep"

    def objection(self) -> str | None:
        if not self.part.ambiguity.separable:
            return (
                "it needs ambiguity that is a sum over coordinates: mad, robust, or wasserstein with norm 1"
            )
        return None

    def _levels(self, centre: Floats) -> list[Floats]:
        """Where each coordinate can rest. Without a price on deviation the centre is no kink."""
        support, spread = self.part.recourse.support, self.part.penalty.spread
        return [
            np.unique([low, middle, high] if price > 0 else [low, high])
            for low, middle, high, price in zip(support.lower, centre, support.upper, spread)
        ]

    def work(self) -> float:
        """An estimate for one search."""
        support = self.part.recourse.support
        grid = math.exp(
            min(200.0, sum(math.log(len(levels)) for levels in self._levels(self.part.centres[0])))
        )
        rows = len(support.h)
        edges = sum(
            math.comb(rows, tight) * math.comb(support.size, tight) / 12**tight
            for tight in range(min(rows, 8) + 1)
        )
        return len(self.part.centres) * grid * edges * point_solver.work(self.part.recourse)

    def search(self, question: Question) -> Iterator[Finding]:
        part = self.part
        for centre in part.centres:
            for points in cell_vertices(part.recourse.support, self._levels(centre), 500):
                self.deadline.check(1e-4)
                if self.consider(question, part.solve_at(points)):
                    yield Finding(infeasible=True)
                    return
                yield Finding()
        yield Finding(question.known)


def cell_vertices(support: Polytope, levels: list[Floats], most: int) -> Iterator[Floats]:
    """In chunks, possibly empty: at a vertex, as many coordinates lie between levels as rows are tight."""
    size, rows = support.size, len(support.h)
    for count in range(min(size, rows) + 1):
        for tight, loose in product(combinations(range(rows), count), combinations(range(size), count)):
            matrix = support.H[list(tight)]
            square = matrix[:, loose]
            if count and np.linalg.cond(square) > 1e11:
                yield np.zeros((0, size))
                continue
            inverse = np.linalg.inv(square)
            resting = [np.zeros(1) if index in loose else level for index, level in enumerate(levels)]
            for points in _grid(resting, most):
                points[:, loose] = (support.h[list(tight)] - points @ matrix.T) @ inverse.T
                yield np.clip(points[support.contains(points, 1e-10)], support.lower, support.upper)


def _grid(levels: list[Floats], most: int) -> Iterator[Floats]:
    """Every combination of levels, in reflected order: one step changes one coordinate, and few pivots."""
    inner, split = np.zeros((1, 0)), 0
    while split < len(levels) and len(inner) * len(levels[split]) <= most:
        runs = [inner[:: (-1) ** turn] for turn in range(len(levels[split]))]
        inner = np.column_stack([np.vstack(runs), np.repeat(levels[split], len(inner))])
        split += 1
    for turn, outer in enumerate(product(*levels[split:])):
        yield np.hstack([inner[:: (-1) ** turn], np.tile(outer, (len(inner), 1))])
