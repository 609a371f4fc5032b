"""Column-and-constraint generation: the master gets a copy of the recourse for each worst realisation."""

from __future__ import annotations

from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.master.strategy import Candidate
from dro_spec.methods.epg.subproblem.part import Assessment, Part
from dro_spec.methods.epg.vertices.variant import Variant


class ColumnAndConstraint(Variant):
    """It finds its realisations with the same discovery and oracles as EPG."""

    most_groups = None
    allows_support_cuts = False
    adapts = False

    def cuts(self, candidate: Candidate, part: Part, found: Assessment) -> list[Cut]:
        return [
            Cut.copy(part, cut.points, [cut.group] * (cut.kind != "ray"))
            for cut in super().cuts(candidate, part, found)
        ]
