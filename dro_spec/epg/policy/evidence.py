"""The cuts that prove a lower bound, as a policy file holds them."""

from __future__ import annotations

import numpy as np

from dro_spec.epg.decomposition import Decomposition
from dro_spec.epg.master.cuts import Cut, by_part
from dro_spec.model.duals import Duals
from dro_spec.policy.parts import Evidence
from dro_spec.reductions import Units


def evidence_of(problem: Decomposition, cuts: list[Cut], units: Units) -> tuple[Evidence, ...]:
    return tuple(_evidence(problem, index, own, units) for index, own in enumerate(by_part(problem, cuts)))


def _evidence(problem: Decomposition, part: int, cuts: list[Cut], units: Units) -> Evidence:
    recourse, dual = problem.recourses[part], problem.dual
    no_duals, no_points = Duals.none(len(recourse.rows)), np.zeros((0, len(recourse.inputs)))
    rays, pieces = [cut for cut in cuts if cut.kind == "ray"], [cut for cut in cuts if cut.kind != "ray"]
    duals = Duals.join([no_duals, *(cut.duals for cut in pieces)])
    numbers: dict[bytes, int] = {}
    vertex_of = np.array([numbers.setdefault(key, len(numbers)) for key in duals.identities()], int)
    vertices = duals[np.unique(vertex_of, return_index=True)[1]]
    samples, points = np.zeros(0, int), no_points
    if dual.centre_of_sample is not None and pieces:
        first_sample = np.unique(dual.centre_of_sample, return_index=True)[1]
        samples = first_sample[np.concatenate([problem.groups[cut.group] for cut in pieces])]
        points = np.vstack([cut.points for cut in pieces])
    # The cuts of a group mostly repeat each other, sample by sample.
    distinct = np.unique(
        np.column_stack([samples, vertex_of[: len(samples)], points]), axis=0, return_index=True
    )[1]
    scale = units.multipliers[recourse.rows]
    return Evidence(
        units.varying[recourse.inputs],
        recourse.rows,
        vertices.multipliers * scale,
        Duals.join([no_duals, *(cut.duals for cut in rays)]).multipliers * scale,
        units.local_points(np.vstack([no_points, *(cut.points for cut in rays)]), recourse.inputs),
        samples[distinct],
        vertex_of[distinct],
        units.local_points(points[distinct], recourse.inputs),
    )
