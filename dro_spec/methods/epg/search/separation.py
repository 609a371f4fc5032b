"""Finds cuts that a candidate violates, by the cheapest means that will; or proves what it costs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.certificate import ProofMethod, UpperBoundProof
from dro_spec.core.tolerances import GAP_FLOOR, RELAXED_GAP
from dro_spec.methods.epg.best_bounds import PIECES, SAMPLES, BestBounds
from dro_spec.methods.epg.master.strategy import Candidate, MasterStrategy
from dro_spec.methods.epg.oracles import oracle_for
from dro_spec.methods.epg.oracles.interface import SeparationProblem
from dro_spec.methods.epg.search.progress import Progress
from dro_spec.methods.epg.search.schedule import Schedule
from dro_spec.methods.epg.search.variant import Effort, Variant
from dro_spec.methods.epg.subproblem.part import Assessment, Part
from dro_spec.methods.settings import Settings

_MANY_SAMPLES = 100
_QUICK_PROOF = 0.05  # in work


def _values(found: Sequence[Assessment]) -> list[Floats]:
    return [own.values[:, 0] for own in found]


class Separator:
    def __init__(
        self,
        variant: Variant,
        parts: Sequence[Part],
        strategy: MasterStrategy,
        best_bounds: BestBounds,
        schedule: Schedule,
        progress: Progress,
        settings: Settings,
    ) -> None:
        self._variant, self._parts, self._strategy, self._best_bounds = (
            variant,
            parts,
            strategy,
            best_bounds,
        )
        self._schedule, self._progress, self._deadline = schedule, progress, settings.deadline
        self._dual = variant.problem.dual
        self._oracles = [oracle_for(part, settings.oracle) for part in parts if self._dual.reaches_support]
        self._slow_proofs = False
        self._discovery_share = 0.05  # of a long proof's work; it grows each time that discovery ends one
        self.proving = 0.0  # work, in all
        self._proof_methods: dict[
            tuple[str, int], ProofMethod
        ] = {}  # of the proof under way, by name and part
        self.gave_up = False  # an oracle ended without a proof

    def separate(self, candidate: Candidate, prove: bool) -> bool:
        """Add violated cuts, looking harder until some turn up. Returns whether any did."""
        parts, best_bounds, allowance = self._parts, self._best_bounds, self._best_bounds.allowance
        for part in parts:
            part.set_candidate(candidate.first_stage, candidate.prices)
        if self._refuted_by_pool(candidate):
            return True
        exact = {part: self._assess(part) for part in parts if part.needs_no_oracle}
        unproven = [part for part in parts if part not in exact]
        self._progress.source = (
            "discovery" if unproven else "list" if self._dual.reaches_support else "samples"
        )
        for effort in self._variant.efforts(self._slow_proofs) if unproven else [Effort.POOL]:
            for part in unproven:
                self._discover(candidate, part, effort)
            found = [exact.get(part) or self._assess(part) for part in parts]
            estimate = candidate.value_with(_values(found))
            feasible = not any(len(own.rays) for own in found)
            if feasible and candidate.admissible and not unproven:
                self._note(candidate, estimate, settled=False)
                best_bounds.offer(candidate.first_stage, estimate, self._upper_proof(candidate))
                return not best_bounds.closed and self._add_violated(candidate, found)
            # Whatever part of the gap is left unused here makes the proof cheaper.
            enough = allowance / (500 if self._slow_proofs or self._variant.slow else 20)
            enough = enough if candidate.admissible else max(allowance / 4, RELAXED_GAP * abs(estimate))
            if (not feasible or estimate - candidate.value > enough) and self._add_violated(candidate, found):
                # The pool alone says little of what a candidate costs.
                known = feasible and effort is not Effort.POOL
                self._note(candidate, estimate if known else math.inf, settled=False)
                return True
        self._note(candidate, estimate if feasible else math.inf, settled=True)
        if not (prove and candidate.admissible and feasible):
            return False

        self.gave_up, self._proof_methods = False, {}
        slack = max(allowance - (estimate - best_bounds.lower), allowance / 100) / 2 / len(unproven)
        bounds = [own + (0 if part in exact else np.inf) for part, own in zip(parts, _values(found))]
        for part in unproven:
            task = SeparationProblem(
                found[part.index].values[:, 0], slack, candidate.atoms[part.index].points
            )
            before = self._deadline.work
            self._prove(candidate, part, task, bounds)
            self.proving += self._deadline.work - before
            if best_bounds.closed:
                return False
            found[part.index] = self._assess(part)
        return self._add_violated(candidate, found)

    def _upper_proof(
        self, candidate: Candidate, proof_methods: Mapping[tuple[str, int], ProofMethod] = {}
    ) -> UpperBoundProof:
        """The parts that have no ground of their own needed no oracle."""
        merged: dict[str, list[ProofMethod]] = {}
        for (name, _), proof_method in proof_methods.items():
            merged.setdefault(name, []).append(proof_method)
        found = [
            replace(
                own[0],
                inputs=np.concatenate([each.inputs for each in own]),
                trends=np.concatenate([each.trends for each in own]),
            )
            for own in merged.values()
        ]
        if len({part for _, part in proof_methods}) < len(self._parts):
            found.append(PIECES if self._dual.reaches_support else SAMPLES)
        return UpperBoundProof(candidate.prices, tuple(found))

    def _note(self, candidate: Candidate, estimate: float, settled: bool) -> None:
        self._strategy.learn(candidate, estimate)
        self._schedule.notice(candidate, estimate, settled)

    def _refuted_by_pool(self, candidate: Candidate) -> bool:
        """Many samples share few vertices, so the pool usually refutes a candidate without a solve."""
        if self._dual.reaches_support or len(self._dual.centres) < _MANY_SAMPLES or self._strategy.region:
            return False
        found, self._progress.source = [part.estimate(1) for part in self._parts], "discovery"
        excess = candidate.value_with(_values(found)) - candidate.value
        return excess > self._best_bounds.allowance and self._add_violated(candidate, found)

    def _assess(self, part: Part) -> Assessment:
        return part.assess(self._variant.places(part))

    def _discover(self, candidate: Candidate, part: Part, effort: Effort) -> None:
        self._variant.discover(
            candidate, part, effort, self._progress.round + int(1000 * self._deadline.work)
        )

    def _add_violated(self, candidate: Candidate, found: list[Assessment]) -> bool:
        return self._strategy.add(
            [cut for part, own in zip(self._parts, found) for cut in self._variant.cuts(candidate, part, own)]
        )

    def _prove(self, candidate: Candidate, part: Part, task: SeparationProblem, bounds: list[Floats]) -> None:
        """Run the part's oracle to the end, or until what it finds makes the end pointless."""
        oracle, known, deadline = self._oracles[part.index], task.known, self._deadline
        start, searched = deadline.work, 0.0
        for result in oracle.search(task):
            self._progress.source = oracle.name
            if result.bounds is not None:
                # No oracle resolves so small an excess, yet over an optimum of zero it would be all the gap.
                reached = np.where(result.bounds <= task.known + GAP_FLOOR, task.known, np.inf)
                bounds[part.index] = np.min([bounds[part.index], result.bounds, reached], axis=0)
                self._proof_methods[oracle.name, part.index] = oracle.proof_method
                if (upper := candidate.value_with(bounds)) < self._best_bounds.upper:
                    self._best_bounds.offer(
                        candidate.first_stage, upper, self._upper_proof(candidate, self._proof_methods)
                    )
            spent = deadline.work - start
            self._slow_proofs |= bool(spent > _QUICK_PROOF) and not oracle.polynomial
            # A short search is worth finishing for its upper bound, and for the other pieces that it meets.
            refuted = self._dual.weights @ (task.known - known) > 2 * task.slack and spent > _QUICK_PROOF
            if result.final or result.infeasible or refuted or self._best_bounds.closed:
                return
            if (
                self._variant.assists_proof
                and oracle.wants_discovery
                and spent > 2 * _QUICK_PROOF
                and searched < spent * self._discovery_share
            ):
                # A long proof is wasted if it fails, so discovery gets a share of its time.
                before = deadline.work
                self._discover(candidate, part, Effort.RESTART)
                found = part.assess(1)
                task.known = np.maximum(task.known, found.values[:, 0])
                searched += deadline.work - before + 1e-3
                if len(found.rays) or self._dual.weights @ (found.values[:, 0] - known) > task.slack:
                    self._discovery_share = min(2 * self._discovery_share, 0.8)
                    if len(found.rays) or self._discovery_share > 0.1:
                        return
            self._schedule.tend()
            if self._best_bounds.closed:
                return
            self._progress.report_if_due(f"proving it with `{oracle.name}`{oracle.how_far}")
        self.gave_up = True
