"""The oracle for a supermodular cost: submodular minimisation, with branching if the support has rows."""

from __future__ import annotations

from collections.abc import Iterator

from dro_spec.core.tuning import oracles as tuning
from dro_spec.methods.epg.oracles.interface import (
    SEPARABLE,
    Oracle,
    Requirement,
    SeparationProblem,
    SeparationResult,
)
from dro_spec.methods.epg.oracles.network.box import search_box
from dro_spec.methods.epg.oracles.network.chains import Chains
from dro_spec.methods.epg.oracles.network.rows import search_with_rows
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.model.network import extreme_corners


class Network(Oracle):
    name = "network"
    requirements = (
        SEPARABLE,
        Requirement(
            lambda part: part.network_signs is not None,
            "it needs a second stage that is a network: each variable in at most two rows, whose signs agree",
        ),
    )
    by_centre = structural = True
    rests_on = "submodular minimisation, which is exact because the second stage is a network"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._chains = Chains(self)
        self.predictable = self.polynomial = part.recourse.support.is_box
        self.wants_discovery = not self.polynomial

    def expected_work(self) -> float:
        support = self.part.recourse.support
        if not support.is_box:
            return tuning.NETWORK_ROWS_WORK if support.size > tuning.WALK_HOPELESS else tuning.UNKNOWN_WORK
        return 1e-4 if support.size > tuning.WALK_QUICKER_ON_BOX else 0.02 + 1e-3 * len(self.part.centres)

    def run(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        part, support = self.part, self.part.recourse.support
        assert part.network_signs is not None
        corners = part.solve_at(extreme_corners(support, part.network_signs))
        self.add_duals(task, corners)
        if corners.is_vertex.all():  # the bounds evaluate points of the box that the support's rows exclude
            yield from (search_box if support.is_box else search_with_rows)(self._chains, task)
