"""What a search found on a reduced problem, in the units of the statement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, cancelled
from dro_spec.certificate import Copy, DualSolution, Evidence, FeasibleRule, UpperBoundProof
from dro_spec.core.tolerances import DUAL_FEASIBLE, DUAL_NOISE, NEGLIGIBLE, SCALED_ZERO
from dro_spec.core.tuning import search as tuning
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.master.copies import shares_of
from dro_spec.methods.epg.master.cuts import Cut, by_part
from dro_spec.methods.epg.master.multipliers import Multipliers
from dro_spec.model import Outcome
from dro_spec.model.ambiguity import Distribution, Dual
from dro_spec.model.duals import Duals
from dro_spec.model.recourse import Recourse
from dro_spec.reformulation import Reduced


def _without_noise(recourse: Recourse, vertices: Floats) -> Floats:
    """Beside a steep penalty a real multiplier is as small as noise, and dual feasibility needs it."""
    cleaned = cancelled(vertices, np.abs(vertices).max(axis=1, keepdims=True, initial=0.0), DUAL_NOISE)
    if len(changed := np.flatnonzero((cleaned != vertices).any(axis=1))):
        before, after = (recourse.duals(duals[changed], 1.0)[1] for duals in (vertices, cleaned))
        needed = changed[after > before + DUAL_FEASIBLE]
        cleaned[needed] = vertices[needed]
    return cleaned


class Translation:
    """Values that are within rounding of zero, a bound or a centre are put exactly there."""

    def __init__(self, reduced: Reduced, scaled: Dual, stated: Dual) -> None:
        self._reduced, self._units, self._scaled, self._stated = reduced, reduced.units, scaled, stated

    @cached_property
    def _centre(self) -> Indices:
        """Which of the statement's centres each of the reduced problem's is."""
        return self._stated.sample_centres[self._scaled.first_samples]

    def outcome(self, outcome: Outcome) -> Outcome:
        lower, upper = (
            0.0 if abs(bound) <= NEGLIGIBLE else float(bound * self._units.cost)
            for bound in (outcome.lower_bound, outcome.upper_bound)
        )
        decision = None if outcome.first_stage is None else self._reduced.decision(outcome.first_stage)
        worst_case = outcome.worst_case and self._distribution(outcome.worst_case)
        return replace(
            outcome,
            lower_bound=lower,
            upper_bound=upper,
            first_stage=decision,
            worst_case=worst_case,
            upper_proof=self._upper_proof(outcome.upper_proof) if outcome.upper_proof else None,
        )

    @cached_property
    def _price_map(self) -> Sparse:
        """From the reduced problem's prices to the statement's."""
        units, scaled, stated = self._units, self._scaled, self._stated
        entries: list[tuple[Any, Any, Any]] = [([], [], [])]
        for ours, theirs in ((scaled.slopes, stated.slopes), (scaled.spreads, stated.spreads)):
            if ours is not None and theirs is not None:
                entries.append((theirs[units.varying], ours, units.cost / units.uncertain))
        if scaled.distance and stated.distance and len(units.varying):
            ratio = scaled.distance.metric[0] / units.uncertain[0] / stated.distance.metric[units.varying[0]]
            entries.append((stated.distance.price, scaled.distance.price, units.cost * ratio))
        return Sparse.assemble((len(stated.price_cost), len(scaled.price_cost)), *entries)

    def scaled_prices(self, prices: Floats) -> Floats:
        scaled, mapping = np.zeros(len(self._scaled.price_cost)), self._price_map
        scaled[mapping.columns] = prices[mapping.rows] / mapping.values
        return np.maximum(scaled, self._scaled.price_lower)

    def _upper_proof(self, upper_proof: UpperBoundProof) -> UpperBoundProof:
        units, scaled = self._units, self._scaled
        every, size = np.arange(len(units.varying)), len(units.origin)

        def slopes(matrix: Sparse) -> Sparse:
            matrix = matrix.scaled(units.second_stage, 1 / units.uncertain)
            return Sparse((matrix.shape[0], size), matrix.rows, units.varying[matrix.columns], matrix.values)

        rules, directions = [], upper_proof.directions
        for number, rule in enumerate(upper_proof.rules):
            anchor = self._reduced.statement.form.support.variables.lower.copy()
            centre = np.array([(upper_proof.rule_of_sample == number).argmax()])
            anchor[units.varying] = self._points(rule.anchor[None], every, centre)[0]
            rules.append(
                FeasibleRule(slopes(rule.up), slopes(rule.down), anchor, rule.base * units.second_stage)
            )
        if directions is not None:
            steps = directions.steps.scaled(units.second_stage, 1 / units.uncertain[directions.values])
            directions = replace(directions, steps=steps, values=units.varying[directions.values])
        proof_methods = tuple(
            replace(method, inputs=units.varying[method.inputs]) for method in upper_proof.grounds
        )
        owners = scaled.centre_of_sample
        of_sample = (
            upper_proof.rule_of_sample[:1]
            if owners is None or not rules
            else upper_proof.rule_of_sample[owners]
        )
        return UpperBoundProof(
            self._price_map @ upper_proof.prices, proof_methods, tuple(rules), of_sample, directions
        )

    def _distribution(self, distribution: Distribution) -> Distribution:
        if not self._stated.reaches_support:
            return self._reduced.statement.form.ambiguity.worst_case(self._stated, ())
        plan, origins = distribution.sources, np.zeros(len(distribution.points), int)
        if plan is not None:
            origins[plan.columns] = plan.rows
            plan = Sparse(
                (len(self._stated.weights), plan.shape[1]), self._centre[plan.rows], plan.columns, plan.values
            )
        points = np.tile(self._reduced.statement.form.support.variables.lower, (len(origins), 1))
        points[:, self._units.varying] = self._points(
            distribution.points, np.arange(len(self._units.varying)), origins
        )
        return Distribution(points, distribution.probabilities, plan)

    def _points(self, points: Floats, inputs: Indices, centres: Indices | None = None) -> Floats:
        found = self._reduced.local_points(points, inputs)
        if centres is None or not len(self._stated.price_cost):
            return found
        still = np.abs(points - self._scaled.centres[:, inputs][centres]) <= SCALED_ZERO / 100
        return np.where(
            still, self._stated.centres[:, self._units.varying[inputs]][self._centre[centres]], found
        )

    def _evidence(
        self,
        recourse: Recourse,
        rays: Duals,
        ray_points: Floats,
        vertices: Duals,
        cuts: tuple[Indices, Indices, Floats],
    ) -> Evidence:
        scale, (centres, vertex_of, points) = self._units.multipliers[recourse.rows], cuts
        return Evidence(
            self._units.varying[recourse.inputs],
            recourse.rows,
            _without_noise(recourse, vertices.multipliers) * scale,
            rays.multipliers * scale,
            self._points(ray_points, recourse.inputs),
            self._scaled.first_samples[centres],
            vertex_of,
            self._points(points, recourse.inputs, centres),
        )

    def dual_solution(self, problem: Decomposition, found: Multipliers) -> DualSolution:
        evidence, multipliers = [], [found.first_rows * self._units.first_multipliers]
        for recourse, cuts_of_part in zip(problem.recourses, found.parts):
            cuts = cuts_of_part.centres, np.arange(len(cuts_of_part.centres)), cuts_of_part.points
            evidence.append(
                self._evidence(
                    recourse, cuts_of_part.rays, cuts_of_part.ray_points, cuts_of_part.vertices, cuts
                )
            )
            multipliers += [
                cuts_of_part.ray_weights * np.abs(evidence[-1].rays).max(axis=1, initial=0.0),
                cuts_of_part.weights * problem.shares[cuts_of_part.centres],
            ]
        return DualSolution(evidence, np.concatenate(multipliers), found.integers)

    def evidence(self, problem: Decomposition, cuts: Sequence[Cut]) -> list[Evidence]:
        """As a policy file holds it."""
        return [self._of_part(problem, *pair) for pair in zip(problem.recourses, by_part(problem, cuts))]

    def _of_part(self, problem: Decomposition, recourse: Recourse, cuts: list[Cut]) -> Evidence:
        no_duals, no_points = Duals.none(len(recourse.rows)), np.zeros((0, len(recourse.inputs)))
        rays = [cut for cut in cuts if cut.kind == "ray"]
        pieces = [cut for cut in cuts if cut.kind in ("support", "points")]
        # Without samples a vertex holds on all of the support. With prices, or with many vertices, that makes
        # a far larger program, so a cut at a point stays one.
        scaled = self._scaled
        keeps_points = (
            scaled.centre_of_sample is not None
            or len(scaled.price_cost) > 0
            or len(pieces) > tuning.MOST_SUPPORT_CUTS
        )
        at_points = [cut for cut in pieces if cut.kind == "points" and keeps_points]
        pieces = at_points + [cut for cut in pieces if cut.kind != "points" or not keeps_points]
        duals = Duals.join([no_duals, *(cut.duals for cut in pieces)])
        centres = np.concatenate([np.zeros(0, int), *(problem.groups[cut.group] for cut in at_points)])
        points = np.vstack([no_points, *(cut.points for cut in at_points)])
        numbers: dict[tuple[bool, bytes], int] = {}
        keys = ((place < len(points), key) for place, key in enumerate(duals.identities()))
        vertex_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
        # The cuts of a group mostly repeat each other, sample by sample.
        table = np.column_stack([self._scaled.first_samples[centres], vertex_of[: len(centres)], points])
        distinct = np.unique(table, axis=0, return_index=True)[1]
        evidence = self._evidence(
            recourse,
            Duals.join([no_duals, *(cut.duals for cut in rays)]),
            np.vstack([no_points, *(cut.points for cut in rays)]),
            duals[np.unique(vertex_of, return_index=True)[1]],
            (centres[distinct], vertex_of[distinct], points[distinct]),
        )
        return replace(evidence, copies=tuple(self._copy(problem, cut) for cut in cuts if cut.kind == "copy"))

    def _copy(self, problem: Decomposition, cut: Cut) -> Copy:
        members, inputs = shares_of(problem, cut)[0], problem.recourses[cut.part].inputs
        return Copy(
            self._scaled.first_samples[members],
            self._points(cut.points, inputs, members if len(members) else None),
        )
