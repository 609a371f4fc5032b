"""Solves the recourse at every vertex of the cells on which the penalty is linear."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, product

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.tolerances import SINGULAR, VERTEX_INSIDE
from dro_spec.methods.epg.oracles.interface import (
    SEPARABLE,
    Oracle,
    SeparationProblem,
    SeparationResult,
)
from dro_spec.methods.epg.oracles.screening import Screen
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.model.ambiguity.penalties import SeparablePenalty
from dro_spec.model.polytope import Polytope


class VertexSweep(Oracle):
    """Exact for any support and a separable penalty: a convex function peaks at a vertex of each cell."""

    name = "sweep"
    requirements = (SEPARABLE,)
    foreseeable = by_centre = True
    rests_on = "the best reaction at every point where the worst case can lie"

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self)

    def _count(self) -> float:
        part = self.part
        return len(part.centres) * vertex_count(
            resting_levels(part, part.centres[0]), len(part.recourse.support.h)
        )

    def expected_work(self) -> float:
        return self._screen.expected_work(self._count())

    def search(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        part, count = self.part, self._count()
        visited, chunk = 0, self._screen.prepare(count)
        for index, centre in enumerate(part.centres):
            for points in cell_vertices(part.recourse.support, resting_levels(part, centre), chunk):
                visited += len(points)
                self.how_far = f" ({visited:,} of about {count:.0e} points)"
                if self._screen.finds_no_reaction(task, index, points):
                    yield SeparationResult(infeasible=True)
                    return
                yield SeparationResult()
        yield SeparationResult(task.known, final=True)


def resting_levels(part: Part, centre: Floats) -> list[Floats]:
    """Where each coordinate can rest. Without a price on deviation the centre is no kink."""
    support, penalty = part.recourse.support, part.penalty
    assert isinstance(penalty, SeparablePenalty)
    return [
        np.array([low, middle, high] if price > 0 and low < middle < high else [low, high])
        for low, middle, high, price in zip(support.lower, centre, support.upper, penalty.spread)
    ]


def vertex_count(levels: list[Floats], rows: int) -> float:
    """An estimate."""
    grid, size = math.exp(min(200.0, sum(math.log(len(own)) for own in levels))), len(levels)
    return grid * sum(
        math.comb(rows, tight) * math.comb(size, tight) / 6**tight for tight in range(min(rows, 8) + 1)
    )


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
