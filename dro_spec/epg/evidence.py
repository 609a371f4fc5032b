"""The cuts that prove a lower bound, as a policy file holds them."""

from __future__ import annotations

import numpy as np

from dro_spec.ambiguity.interface import SampledAmbiguity
from dro_spec.epg.layout import Cut, Layout, by_part
from dro_spec.epg.pool import dual_keys
from dro_spec.policy.parts import Evidence
from dro_spec.reductions import Units


def evidence_of(layout: Layout, cuts: list[Cut], units: Units) -> tuple[Evidence, ...]:
    return tuple(_evidence(layout, index, own, units) for index, own in enumerate(by_part(layout, cuts)))


def _evidence(layout: Layout, part: int, cuts: list[Cut], units: Units) -> Evidence:
    recourse, ambiguity = layout.recourses[part], layout.ambiguity
    no_duals, no_points = np.zeros((0, len(recourse.rows) + 2)), np.zeros((0, len(recourse.inputs)))
    rays, pieces = [cut for cut in cuts if cut.kind == "ray"], [cut for cut in cuts if cut.kind != "ray"]
    duals = np.vstack([no_duals, *(cut.duals for cut in pieces)])
    numbers: dict[bytes, int] = {}
    vertex_of = np.array([numbers.setdefault(key, len(numbers)) for key in dual_keys(duals)], int)
    vertices = duals[np.unique(vertex_of, return_index=True)[1]]
    samples, points = np.zeros(0, int), no_points
    if isinstance(ambiguity, SampledAmbiguity) and pieces:
        samples = ambiguity.first_sample[np.concatenate([layout.groups[cut.group] for cut in pieces])]
        points = np.vstack([cut.points for cut in pieces])
    # The cuts of a group mostly repeat each other, sample by sample.
    distinct = np.unique(
        np.column_stack([samples, vertex_of[: len(samples)], points]), axis=0, return_index=True
    )[1]
    scale = units.multipliers[recourse.rows]
    return Evidence(
        units.varying[recourse.inputs],
        recourse.rows,
        vertices[:, :-2] * scale,
        np.vstack([no_duals, *(cut.duals for cut in rays)])[:, :-2] * scale,
        units.local_points(np.vstack([no_points, *(cut.points for cut in rays)]), recourse.inputs),
        samples[distinct],
        vertex_of[distinct],
        units.local_points(points[distinct], recourse.inputs),
    )
