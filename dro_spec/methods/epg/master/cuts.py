"""The master's cuts, and how nature's best known replies become cuts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dro_spec.arrays import Flags, Floats, with_one
from dro_spec.core.tolerances import NEGLIGIBLE, POINT_DIGITS
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.subproblem.part import Assessment, Part
from dro_spec.model.duals import Duals

_FEW_VERTICES = 4
_MANY_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Cut:
    """A `support` cut holds one vertex on all of Ξ, and a `ray` one ray at one point. `points` holds a vertex
    at a point for each centre of a group, and bounds their weighted mean.

    A `copy` holds the whole recourse, and so every dual at once. It has a point for each centre of the groups
    that it `covers`, and stands at their weighted mean, where by convexity the cost is no higher. If it
    covers none, it only asks for a reaction at its one point.
    """

    kind: Literal["support", "points", "ray", "copy"]
    part: int
    duals: Duals
    points: Floats
    group: int = 0
    covers: tuple[int, ...] = ()
    rows: Flags | None = None  # those that a copy holds, if not all

    @staticmethod
    def copy(part: Part, points: Floats, covers: Sequence[int]) -> Cut:
        none = Duals.none(len(part.recourse.rows))
        return Cut("copy", part.index, none, points, covers=tuple(covers), rows=_rows_that_matter(part))

    @cached_property
    def identity(self) -> tuple[object, ...]:
        """Its last entry alone tells apart copies at one point, of which the later has more rows."""
        places = b"" if self.kind == "support" else (self.points.round(POINT_DIGITS) + 0.0).tobytes()
        rows = None if self.rows is None else self.rows.tobytes()
        return self.kind, self.part, self.group, self.covers, b"".join(self.keys), places, rows

    @cached_property
    def keys(self) -> list[bytes]:
        return self.duals.identities()


def _rows_that_matter(part: Part) -> Flags | None:
    """A large copy does without the fixed limits on free variables, such as a grid's lines, until they have
    had a multiplier. They are many and mostly idle, and dual cuts make up for them."""
    recourse, pool = part.recourse, part.pool
    if len(recourse.rows) < _MANY_ROWS:
        return None
    used = pool.vertices.multipliers.any(axis=0) | pool.rays.multipliers.any(axis=0)
    bounded = abs(recourse.C) @ (np.isfinite(recourse.lower) | np.isfinite(recourse.upper)).astype(float) > 0
    return used | bounded | recourse.equality | recourse.moved


def by_part(problem: Decomposition, cuts: Sequence[Cut]) -> list[list[Cut]]:
    own: list[list[Cut]] = [[] for _ in problem.recourses]
    for cut in cuts:
        own[cut.part].append(cut)
    return own


def violated_cuts(
    problem: Decomposition, part: Part, found: Assessment, levels: Floats, on_support: bool
) -> list[Cut]:
    """The cuts that the levels, one for each group, do not meet."""
    cuts = [
        Cut("ray", part.index, found.rays[index, None], point[None])
        for index, point in enumerate(found.ray_points)
    ]
    thresholds = levels * (1 + NEGLIGIBLE * np.sign(levels)) + NEGLIGIBLE
    if on_support:
        chosen = np.flatnonzero(found.values[0] > thresholds[0]).tolist()
        return cuts + [Cut("support", part.index, found.vertices[:, place], part.centres) for place in chosen]
    for place, values in enumerate(found.values.T):
        if np.isfinite(values).all():
            means = np.add.reduceat(problem.shares * values, [members[0] for members in problem.groups])
            for group in np.flatnonzero(means > thresholds).tolist():
                own = problem.groups[group], place
                cuts.append(Cut("points", part.index, found.vertices[own], found.points[own], group))
    return cuts


def first_cuts(problem: Decomposition, part: Part, on_support: bool) -> list[Cut]:
    """A cut at the centres for every level.

    A tiny pool goes in whole. Otherwise a master over many parts learns of one part's limits in each round.
    """
    vertices, count = part.pool.vertices, len(part.centres)
    chosen = (with_one(part.centres) @ vertices.functions(part.terms).T).argmax(axis=1)[:, None]
    if part.pool.exhaustive and len(vertices) <= _FEW_VERTICES and len(problem.recourses) > 1:
        chosen = np.tile(np.arange(len(vertices)), (count, 1))
    points = np.repeat(part.centres[:, None], chosen.shape[1], axis=1)
    found = Assessment(np.zeros(chosen.shape), vertices[chosen], points, vertices[:0], part.centres[:0])
    return violated_cuts(problem, part, found, np.full(len(problem.groups), -np.inf), on_support)
