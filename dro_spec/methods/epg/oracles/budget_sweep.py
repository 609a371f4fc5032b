"""Solves the recourse at the vertices of a budget set: only the maximal ones, if the cost is monotone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.certificate import ProofMethod
from dro_spec.core.tolerances import BACKWARD
from dro_spec.methods.epg.oracles.interface import (
    ROBUST,
    Oracle,
    Requirement,
    SeparationProblem,
    SeparationResult,
)
from dro_spec.methods.epg.oracles.screening import Screen
from dro_spec.model.budgets import Budgets
from dro_spec.model.directions import harmless_steps

_FEW_VERTICES = 20  # solving at all of them is quicker than finding which can be left out
_FAVOUR = 20  # the pieces that the walk must visit are, as a rule, many more than these vertices


class BudgetSweep(Oracle):
    name = "budget"
    requirements: Sequence[Requirement] = (
        ROBUST,
        Requirement(
            lambda part: part.budgets is not None,
            "it needs a support whose rows are budgets on separate values",
        ),
    )
    foreseeable = structural = True
    rests_on = "the best reaction at every corner of the budget set that can be the worst"
    _trends: Floats | None = None
    _terms: Floats = np.zeros(0)  # those in ξ, for which the trends were found

    @cached_property
    def screen(self) -> Screen:
        return Screen(self)

    @property
    def proof_method(self) -> ProofMethod:
        return (
            super().proof_method
            if self._trends is None
            else replace(super().proof_method, trends=self._trends)
        )

    def corners(self) -> Budgets:
        """Those that matter at the part's candidate."""
        part, budgets = self.part, self.part.budgets
        assert budgets is not None
        if budgets.count <= _FEW_VERTICES:
            return budgets
        if self._trends is None or not np.array_equal(self._terms, part.terms[:, 1:]):
            up, down = harmless_steps(
                part.recourse, part.first_stage, part.settings.backend, self.deadline, BACKWARD
            )
            self._trends, self._terms = np.where(down, 1.0, -1.0 * up), part.terms[:, 1:]
        return budgets.where_highest(self._trends)

    def expected_work(self) -> float:
        """At best, until the trends are known."""
        return 2 * self.part.recourse.support.size * self.part.recourse.work / _FAVOUR

    def hidden_work(self) -> float:
        work = self.screen.expected_work(self.corners().count)
        return work / (1 if self.part.recourse.support.is_box else _FAVOUR)

    def search(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        corners, visited = self.corners(), 0
        chunk = self.screen.prepare(count := corners.count)
        self.screen.coarsen(count)
        for points in corners.vertices(chunk):
            visited += len(points)
            self.how_far = f" ({visited:,} of {max(count, visited):,.0f} corners)"
            if self.screen.finds_no_reaction(task, 0, points):
                yield SeparationResult(infeasible=True)
                return
            yield SeparationResult()
        yield SeparationResult(task.known, final=True)
