"""Oracles that enumerate the vertices at which the worst case can lie, and solve the recourse at each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, product

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.certificate import ProofMethod
from dro_spec.core.tolerances import BACKWARD_ERROR, SINGULAR, VERTEX_INSIDE
from dro_spec.core.tuning import oracles as tuning
from dro_spec.methods.epg.oracles.interface import (
    ROBUST,
    SEPARABLE,
    Oracle,
    Requirement,
    SeparationProblem,
    SeparationResult,
)
from dro_spec.methods.epg.oracles.screening import Screen
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.model.ambiguity.penalties import SeparablePenalty
from dro_spec.model.budgets import Budgets
from dro_spec.model.directions import nonincreasing_steps
from dro_spec.model.polytope import Polytope


class VertexSweep(Oracle):
    """A separable penalty is linear on each sign cell, so the convex objective peaks at a cell's vertex."""

    name = "sweep"
    requirements: Sequence[Requirement] = (SEPARABLE,)
    predictable = by_centre = True
    rests_on = "the best reaction at every point where the worst case can lie"

    @cached_property
    def screen(self) -> Screen:
        return Screen(self)

    def count(self) -> float:
        """An estimate of the number of points, over all centres."""
        part = self.part
        return len(part.centres) * vertex_count(breakpoints(part, part.centres[0]), part.recourse.support)

    def vertices(self, centre: Floats, chunk: int) -> Iterator[Floats]:
        """The points for one centre, about `chunk` at a time."""
        return cell_vertices(self.part.recourse.support, breakpoints(self.part, centre), chunk)

    def expected_work(self) -> float:
        return self.screen.expected_work(self.count())

    def run(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        visited, chunk = 0, self.screen.prepare(count := self.count())
        for index, centre in enumerate(self.part.centres):
            for points in self.vertices(centre, chunk):
                visited += len(points)
                self.progress_note = f" ({visited:,} of about {max(count, visited):.2g} points)"
                self.screen.evaluate(task, index, points)
                yield SeparationResult()
        yield SeparationResult(task.known, final=True)


class BudgetSweep(VertexSweep):
    """Lists the vertices of a budget set directly, and skips those that a monotone cost rules out."""

    name = "budget"
    requirements: Sequence[Requirement] = (
        ROBUST,
        Requirement(
            lambda part: part.budgets is not None,
            "it needs a support whose rows are budgets on separate values",
        ),
    )
    structural, by_centre = True, False
    rests_on = "the best reaction at every corner of the budget set that can be the worst"
    _trends: Floats | None = None  # 1 where the cost never falls as a value rises, −1 where it never rises
    _terms: Floats = np.zeros(0)  # the coefficients of ξ for which the trends were found

    @property
    def proof_method(self) -> ProofMethod:
        method = super().proof_method
        return method if self._trends is None else replace(method, trends=self._trends)

    def corners(self) -> Budgets:
        """The vertices that can be the worst for the current candidate."""
        part, budgets = self.part, self.part.budgets
        assert budgets is not None
        if budgets.count <= tuning.FEW_VERTICES:
            return budgets
        if self._trends is None or not np.array_equal(self._terms, part.terms[:, 1:]):
            up, down = nonincreasing_steps(
                part.recourse, part.first_stage, part.settings.backend, self.deadline, BACKWARD_ERROR
            )
            self._trends, self._terms = np.where(down, 1.0, -1.0 * up), part.terms[:, 1:]
        return budgets.where_highest(self._trends)

    def count(self) -> float:
        return self.corners().count

    def vertices(self, centre: Floats, chunk: int) -> Iterator[Floats]:
        return self.corners().vertices(chunk)

    def expected_work(self) -> float:
        """The work of finding the trends. The sweep itself is the `extra_work`."""
        return 2 * self.part.recourse.support.size * self.part.recourse.work / tuning.BUDGET_PRIORITY

    def extra_work(self) -> float:
        work = self.screen.expected_work(self.count())
        return work / (1 if self.part.recourse.support.is_box else tuning.BUDGET_PRIORITY)


def breakpoints(part: Part, centre: Floats) -> list[Floats]:
    """The ends of each coordinate's range, and the centre if the penalty has a kink there."""
    support, penalty = part.recourse.support, part.penalty
    assert isinstance(penalty, SeparablePenalty)
    return [
        np.array([low, middle, high] if price > 0 and low < middle < high else [low, high])
        for low, middle, high, price in zip(support.lower, centre, support.upper, penalty.spread)
    ]


def vertex_count(levels: list[Floats], support: Polytope) -> float:
    """An estimate of how many points `cell_vertices` tries."""
    grid, rows = math.exp(min(200.0, sum(math.log(len(level)) for level in levels))), len(support.h)
    return grid * sum(
        math.comb(rows, tight) * math.comb(len(levels), tight) / 6**tight for tight in range(min(rows, 8) + 1)
    )


def cell_vertices(support: Polytope, levels: list[Floats], most: int) -> Iterator[Floats]:
    """Yield chunks, which may be empty. At a vertex, each tight row lets one coordinate leave its levels."""
    size, rows = support.size, len(support.h)
    for count in range(min(size, rows) + 1):
        for tight, loose in product(combinations(range(rows), count), combinations(range(size), count)):
            matrix = support.H[list(tight)]
            square = matrix[:, loose]
            if count and np.linalg.cond(square) > 1 / SINGULAR:
                yield np.zeros((0, size))
                continue
            inverse = np.linalg.inv(square)
            fixed = [np.zeros(1) if index in loose else level for index, level in enumerate(levels)]
            for points in _grid(fixed, most):
                points[:, loose] = (support.h[list(tight)] - points @ matrix.T) @ inverse.T
                yield np.clip(points[support.contains(points, VERTEX_INSIDE)], support.lower, support.upper)


def _grid(levels: list[Floats], most: int) -> Iterator[Floats]:
    """Every combination of levels, in Gray-code order, so that a warm solve needs few pivots."""
    inner, split = np.zeros((1, 0)), 0
    while split < len(levels) and len(inner) * len(levels[split]) <= most:
        runs = [inner[:: (-1) ** turn] for turn in range(len(levels[split]))]
        inner = np.column_stack([np.vstack(runs), np.repeat(levels[split], len(inner))])
        split += 1
    for turn, outer in enumerate(product(*levels[split:])):
        yield np.hstack([inner[:: (-1) ** turn], np.tile(outer, (len(inner), 1))])
