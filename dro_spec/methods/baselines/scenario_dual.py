"""Scenario-dual cutting planes: each cut holds one dual vertex at one realisation only."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.core.tolerances import SOLVER_TOLERANCE
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.master.strategy import Candidate
from dro_spec.methods.epg.subproblem.part import Assessment, Part
from dro_spec.methods.epg.vertices.variant import Variant
from dro_spec.model.duals import Duals


def at_worst_case(candidate: Candidate, part: Part) -> tuple[Duals, Floats]:
    """The best dual at each of the master's own scenarios, and how far it rises above the majorant there."""
    atoms = candidate.atoms[part.index]
    duals = part.solve_at(atoms.points)
    values = (duals.functions(part.terms) * with_one(atoms.points)).sum(axis=1)
    penalties = part.penalty.cost(atoms.points - part.centres[atoms.centres])
    return duals, values - (penalties + candidate.levels[part.index, atoms.centres])


class ScenarioDual(Variant):
    """It finds its realisations with the same discovery and oracles as EPG."""

    most_groups = None
    allows_support_cuts = False
    adapts = False

    def cuts(self, candidate: Candidate, part: Part, found: Assessment) -> list[Cut]:
        """The new realisations, and a fresh dual for each that carries the worst case."""
        cuts = super().cuts(candidate, part, found)
        if not self.problem.dual.reaches_support:
            return cuts
        atoms = candidate.atoms[part.index]
        duals, excess = at_worst_case(candidate, part)
        return cuts + [
            Cut("points", part.index, duals[[index]], atoms.points[[index]], int(atoms.centres[index]))
            for index in np.flatnonzero((excess > SOLVER_TOLERANCE) & duals.is_vertex)
        ]
