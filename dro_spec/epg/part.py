"""One independent part of the second stage, with all that is kept about it from round to round."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_spec.ambiguity import Ambiguity
from dro_spec.ambiguity.penalty import Penalty
from dro_spec.ambiguity.separable import SeparablePenalty
from dro_spec.arrays import Floats, Indices, with_one
from dro_spec.epg.bases import Simplex
from dro_spec.epg.point_solver import RAY_TOLERANCE, PointSolver
from dro_spec.epg.pool import Pool
from dro_spec.polytope import Chart
from dro_spec.reductions import standard_form
from dro_spec.reductions.blocks import Recourse
from dro_spec.settings import Settings

# Beyond this many numbers the dense standard form is out of reach.
DENSE_LIMIT = 20_000_000
_MOST_POOLED = 500


@dataclass(frozen=True, eq=False)
class Assessment:
    """The worst that nature is known to do against one candidate."""

    values: Floats  # centres × places, best first: recourse value less the penalty
    vertices: Floats  # centres × places × dual
    points: Floats  # centres × places × inputs
    rays: Floats  # that the candidate violates, worst first
    ray_points: Floats


class Part:
    """`aim` sets the candidate that the other methods speak of."""

    def __init__(self, index: int, recourse: Recourse, ambiguity: Ambiguity, settings: Settings) -> None:
        self.index, self.recourse, self.ambiguity, self.settings = index, recourse, ambiguity, settings
        self.penalty: Penalty = ambiguity.penalty(recourse.inputs, recourse.support, settings.backend)
        self.centres = self.penalty.centres
        self.pool = Pool(len(recourse.rows) + 2)

    @cached_property
    def point_solver(self) -> PointSolver:
        return PointSolver(self.recourse, self.settings.backend)

    @cached_property
    def dense(self) -> bool:
        return standard_form.size(self.recourse) <= DENSE_LIMIT

    @cached_property
    def simplex(self) -> Simplex:
        return Simplex(standard_form.apply(self.recourse, self.settings.deadline), self.settings.deadline)

    @cached_property
    def chart(self) -> Chart:
        return self.recourse.support.chart(self.settings.backend)

    @cached_property
    def _unpenalised(self) -> Penalty:
        return SeparablePenalty(self.recourse.support, self.centres[:1], self.settings.backend)

    @property
    def needs_no_oracle(self) -> bool:
        """Whether `assess` is exact."""
        survey = self.pool.survey
        surveyed = (
            survey and survey.complete and np.abs(survey.sides - self.sides)[:-2].max(initial=0.0) <= 1e-12
        )
        return bool(surveyed) or self.pool.exhaustive or not self.ambiguity.reaches_support

    def aim(self, first_stage: Floats, prices: Floats) -> None:
        self.sides = self.recourse.sides(first_stage)
        self.penalty.set_prices(prices)

    def solve_at(self, points: Floats) -> Floats:
        return self.point_solver.solve(self.sides, points, self.settings.deadline)

    def violated(self, rays: Floats, most: int = 5) -> tuple[Floats, Floats]:
        """Those of the rays that show a realisation without recourse, and such a realisation for each."""
        if not len(rays):
            return rays, self.centres[:0]
        functions = rays @ self.sides
        if self.ambiguity.reaches_support:
            replies = self._unpenalised.best(
                functions, most, self.settings.deadline, np.array([RAY_TOLERANCE])
            )
            found = np.isfinite(replies.values[0])
            return rays[replies.functions[0, found]], replies.points[0, found]
        excess = functions @ with_one(self.centres).T
        worst: Indices = np.argsort(-excess.max(axis=1))[: 10 * most]
        worst = worst[excess[worst].max(axis=1) > RAY_TOLERANCE]
        return rays[worst], self.centres[excess[worst].argmax(axis=1)]

    def estimate(self, places: int) -> Assessment:
        """By the pool alone."""
        replies = self.penalty.best(self.pool.vertices @ self.sides, places, self.settings.deadline)
        vertices = self.pool.vertices[replies.functions]
        return Assessment(replies.values, vertices, replies.points, *self.violated(self.pool.rays))

    def assess(self, places: int) -> Assessment:
        """By the pool, or by a solve at each sample if only they can occur."""
        pool = self.pool
        if self.ambiguity.reaches_support or pool.exhaustive:
            return self.estimate(places)
        duals = self.solve_at(self.centres)
        infeasible = duals[:, -2] == 0
        pool.add(duals[infeasible])
        duals[infeasible] = pool.vertices[0]
        # The pool is only a shortcut here, and must stay cheaper to search than the samples are to solve.
        for chunk in np.array_split(duals, 1 + len(duals) // 200):
            if len(pool.vertices) < _MOST_POOLED:
                pool.add(chunk)
        values = ((duals @ self.sides) * with_one(self.centres)).sum(axis=1)
        return Assessment(values[:, None], duals[:, None], self.centres[:, None], *self.violated(pool.rays))
