"""Cuts a candidate off with the worst case that is found for it, or proves what it costs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.certificate import UpperBoundProof
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import NEGLIGIBLE
from dro_spec.errors import ProofTooLong
from dro_spec.methods.epg.bounds.extensive_form import RelaxedExtensiveForm
from dro_spec.methods.epg.bounds.interface import Bound, BoundResult, SearchState
from dro_spec.methods.epg.master.cuts import AffineCut, Cut
from dro_spec.methods.epg.master.strategy import Candidate
from dro_spec.methods.epg.scenarios.extensive_form import OverScenarios
from dro_spec.methods.epg.scenarios.scaling import MasterUnits
from dro_spec.methods.epg.scenarios.worst_case import WorstCaseSearch
from dro_spec.methods.epg.search.loop import Search, Separator
from dro_spec.methods.settings import Settings
from dro_spec.model.big_m import big_ms
from dro_spec.model.dualised import Dualised
from dro_spec.model.recession import recession


class ScenarioSeparator(Separator):
    def __init__(self, units: MasterUnits, worst_cases: WorstCaseSearch) -> None:
        super().__init__(units.master, worst_cases.settings)
        self.units, self.worst_cases = units, worst_cases

    def with_settings(self, settings: Settings, units: MasterUnits) -> ScenarioSeparator:
        return ScenarioSeparator(
            units, WorstCaseSearch(units.problem, settings, self.worst_cases.solve_robust)
        )

    def bounds(self) -> list[Bound]:
        def evaluate(first_stage: Floats, prices: Floats) -> BoundResult:
            return self.evaluate(first_stage, prices, False)[1]

        bounds, extensive = list[Bound]([CandidateProof(self)]), self.extensive_form()
        return [*bounds, RelaxedExtensiveForm(extensive, self.settings, evaluate)] if extensive else bounds

    def extensive_form(self) -> OverScenarios | None:
        # A copy would add a big M to the small terms beside it, which the cuts keep apart.
        return None if big_ms(self.units.problem.form) else OverScenarios(self.units, self.settings.backend)

    def first_cuts(self) -> Sequence[Cut]:
        units = self.units
        found = self.worst_cases.first_cuts(units.nominal.decision(self.problem.origin), 0 * units.prices)
        # With every centre in the tail, and with none, the cuts bound the threshold on both sides.
        cut = found.cuts[0]
        tails = [replace(cut, in_tail=np.full(len(cut.centres), flag)) for flag in (False, True)]
        return units.cuts([*tails, *found.cuts], found.rays, lasting=True)

    def evaluate(self, first_stage: Floats, prices: Floats, prove: bool) -> tuple[float, BoundResult]:
        """What a candidate is found to cost; and its cuts, with that cost as a bound if it is proven."""
        units = self.units
        decision = units.nominal.decision(first_stage, rounded=False)
        found = self.worst_cases.find(decision, prices * units.prices, prove)
        cost, cuts = found.cost / units.cost, list[Cut](units.cuts(found.cuts, found.rays))
        proof = UpperBoundProof(found.prices, ())
        scaled = decision / units.nominal.units.first_stage
        return cost, BoundResult(scaled, cost if found.proven else math.inf, cuts, proof)

    def separate(self, search: Search, candidate: Candidate, prove: bool) -> bool:
        search.progress.source, best_bounds, deadline = "points", search.best_bounds, self.settings.deadline
        first_stage = candidate.first_stage
        if candidate.integral:
            first_stage = np.where(self.problem.form.integer, first_stage.round(), first_stage)
        estimate, found = self.evaluate(first_stage, candidate.prices, False)
        proven = found.upper < math.inf and candidate.integral
        worthwhile = estimate - candidate.value > search.least_gain(candidate, estimate)
        search.note(candidate, estimate, settled=not worthwhile)
        if not proven:
            if worthwhile and search.strategy.add(self._violated(candidate, found.cuts)):
                return True
            if not (prove and candidate.integral) or math.isinf(estimate):
                return False
            before, self.gave_up = deadline.work, False
            search.progress.announce("proving the worst case")
            try:
                found = self.evaluate(first_stage, candidate.prices, True)[1]
            except ProofTooLong:
                self.gave_up = True
            self.proof_work += deadline.work - before
        best_bounds.improve_upper(found.first_stage, found.upper, found.upper_proof)
        return not best_bounds.closed and search.strategy.add(self._violated(candidate, found.cuts))

    def _violated(self, candidate: Candidate, cuts: Sequence[Cut]) -> list[Cut]:
        point, levels = with_one(np.append(candidate.first_stage, candidate.prices)), candidate.levels[0]
        thresholds = levels + NEGLIGIBLE * (1 + np.abs(levels))
        return [
            cut for cut in affine(cuts) if cut.kind == "ray" or cut.function @ point > thresholds[cut.group]
        ]

    def recession(self) -> ScenarioSeparator:
        units = self.units
        nominal = replace(units.nominal, form=recession(units.nominal.form))
        far = MasterUnits(Dualised(recession(units.problem.form)), nominal)
        far.master = replace(far.master, price_reach=1.0)
        # Only the sign of the optimum matters.
        return self.with_settings(replace(self.settings.silent, gap=0.5, constant=0.0), far)

    def adopt(self, cuts: Sequence[Cut]) -> list[Cut]:
        return [
            self.units.again(cut.source, None if cut.kind == "ray" else cut.group) for cut in affine(cuts)
        ]


def affine(cuts: Sequence[Cut]) -> list[AffineCut]:
    """For the type checker: a search by scenarios has no others."""
    return [cut for cut in cuts if isinstance(cut, AffineCut)]


class CandidateProof(Bound):
    """Proves what the most promising candidate costs, without waiting for the rounds to converge."""

    needs_good_candidate = True
    doing = "proving the cost of the best decision so far"

    def __init__(self, separator: ScenarioSeparator) -> None:
        super().__init__(separator.problem, (), separator.settings)
        self._separator = separator
        self._last: SearchState | None = None

    def applies(self) -> bool:
        return not self._separator.worst_cases.always_proves

    def expected_work(self, state: SearchState) -> float:
        """It waits until the rounds have cost as much as it would, or the time limit draws near."""
        work, deadline = self._separator.worst_cases.proof_work, self.settings.deadline
        due = deadline.work > work or deadline.remaining < 2 * max(work, deadline.elapsed)
        return work if due and state.integral and state is not self._last else math.inf

    def find(self, state: SearchState, deadline: Deadline) -> BoundResult | None:
        # It may run on another thread, so it has a separator of its own.
        self._last, settings = state, replace(self.settings.alone, deadline=deadline)
        separator = self._separator.with_settings(settings, self._separator.units)
        first_stage = np.where(self.problem.form.integer, state.first_stage.round(), state.first_stage)
        return separator.evaluate(first_stage, state.prices, True)[1]
