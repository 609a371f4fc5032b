"""Turns nature's best known replies into cuts for the master."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.epg.layout import Cut, Layout
from dro_spec.epg.part import Assessment, Part

_FEW_VERTICES = 4


def violated_cuts(layout: Layout, part: Part, found: Assessment, levels: Floats, blocks: bool) -> list[Cut]:
    """The cuts that the levels, one for each group, do not meet."""
    cuts = [
        Cut("ray", part.index, ray[None], point[None]) for ray, point in zip(found.rays, found.ray_points)
    ]
    thresholds = levels * (1 + 1e-13 * np.sign(levels)) + 1e-13
    if blocks:
        chosen = found.vertices[0, found.values[0] > thresholds[0]]
        return cuts + [Cut("block", part.index, vertex[None], part.centres) for vertex in chosen]
    for place, values in enumerate(found.values.T):
        if np.isfinite(values).all():
            means = np.add.reduceat(layout.shares * values, [members[0] for members in layout.groups])
            for group in np.flatnonzero(means > thresholds).tolist():
                members = layout.groups[group]
                cuts.append(
                    Cut(
                        "points",
                        part.index,
                        found.vertices[members, place],
                        found.points[members, place],
                        group,
                    )
                )
    return cuts


def first_cuts(layout: Layout, part: Part, blocks: bool) -> list[Cut]:
    """A cut at the centres for every level.

    A tiny pool goes in whole. Otherwise a master over many parts learns of one part's limits in each round.
    """
    vertices, count = part.pool.vertices, len(part.centres)
    chosen = (with_one(part.centres) @ (vertices @ part.sides).T).argmax(axis=1)[:, None]
    if part.pool.exhaustive and len(vertices) <= _FEW_VERTICES and len(layout.recourses) > 1:
        chosen = np.tile(np.arange(len(vertices)), (count, 1))
    points = np.repeat(part.centres[:, None], chosen.shape[1], axis=1)
    found = Assessment(np.zeros(chosen.shape), vertices[chosen], points, vertices[:0], part.centres[:0])
    return violated_cuts(layout, part, found, np.full(len(layout.groups), -np.inf), blocks)
