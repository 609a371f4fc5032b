"""Copies of the second stage inside a program that starts with the first stage."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import TINY, Flags, Floats, Indices, with_one
from dro_spec.epg.decomposition import Decomposition
from dro_spec.epg.master.cuts import Cut
from dro_spec.model.recourse import Recourse
from dro_spec.solvers.batch import RowBatch
from dro_spec.tolerances import LIGHT_MASS, NEGLIGIBLE


def add_copy(
    recourse: Recourse, point: Floats, batch: RowBatch, weight: float = 0.0, held: Flags | None = None
) -> tuple[Indices, Indices, Floats]:
    """The recourse at one realisation, with the rows that are `held`.

    Returns those rows, its variables, and its offset as an affine function of the linking variables.
    """
    terms, count = recourse.terms.at(with_one(point)), len(recourse.rows)
    own = np.arange(count) if held is None else np.flatnonzero(held)
    C, sides = recourse.C.take(rows=own), terms.take(rows=own)
    copy = batch.variables(recourse.lower, recourse.upper, weight * recourse.b)
    rows, linked = batch.rows(sides @ np.eye(1, sides.shape[1])[0], recourse.equality[own]), sides.columns > 0
    batch.enter(rows[C.rows], copy[C.columns], C.values)
    batch.enter(rows[sides.rows[linked]], recourse.linking[sides.columns[linked] - 1], -sides.values[linked])
    return rows, copy, terms.take(rows=np.array([count])).dense()[0]


def shares_of(problem: Decomposition, cut: Cut) -> tuple[Indices, Floats]:
    """The centres that a copy covers, and the share of each in its mean."""
    if not cut.covers:
        return np.zeros(0, int), np.ones(1)
    members = np.concatenate([problem.groups[group] for group in cut.covers])
    weights = np.concatenate(
        [
            (problem.group_weights[group] + TINY) * problem.shares[problem.groups[group]]
            for group in cut.covers
        ]
    )
    return members, weights / weights.sum()


def as_dual_cuts(
    problem: Decomposition, cut: Cut, multipliers: Floats, mass: float
) -> list[tuple[Cut, float]]:
    """With their masses. A copy's multipliers, divided by its mass, are a vertex; without mass they are a
    ray."""
    recourse, shares = problem.recourses[cut.part], shares_of(problem, cut)[1]
    if cut.rows is not None:
        multipliers = np.bincount(np.flatnonzero(cut.rows), multipliers, len(cut.rows)) + 0.0
    if mass > LIGHT_MASS / 1000:
        vertex, cuts = recourse.duals(multipliers[None] / mass, 1.0)[0], []
        ends = np.cumsum([0, *(len(problem.groups[group]) for group in cut.covers)])
        for group, own in zip(cut.covers, map(slice, ends, ends[1:])):
            points = cut.points[own]
            cuts.append(
                (
                    Cut("points", cut.part, vertex[np.zeros(len(points), int)], points, group),
                    mass * shares[own].sum(),
                )
            )
        return cuts
    if (length := np.abs(multipliers).max(initial=0.0)) <= NEGLIGIBLE:
        return []
    ray = recourse.duals(multipliers[None] / length, 0.0)[0]
    return [
        (Cut("ray", cut.part, ray, point[None]), length * share) for point, share in zip(cut.points, shares)
    ]
