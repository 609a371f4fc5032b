"""Builds the policy of a checked decision, and keeps only the pieces that the checker accepts."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro_spec.ambiguity import Distribution
from dro_spec.arrays import Floats, with_one
from dro_spec.baselines.paper import AuditedPolicy
from dro_spec.checker import Witness, judge
from dro_spec.checker.answers import check_answers
from dro_spec.checker.pieces import block_checks
from dro_spec.checker.upper_bound import FEW_CORNERS, corner_points
from dro_spec.deadline import Deadline, OutOfTime
from dro_spec.epg.decomposition import decompose
from dro_spec.epg.policy import BlockPolicy, complete_policy
from dro_spec.errors import despite_rounding
from dro_spec.methods.attempts import GRACE, Found
from dro_spec.methods.cleaning import without_noise
from dro_spec.methods.finishing import coverage, paying, stored_bytes, with_starts
from dro_spec.methods.recovery import PRECAUTION, sizes_at
from dro_spec.methods.run import Run
from dro_spec.methods.second_stage import second_stage
from dro_spec.model import Outcome
from dro_spec.model.fingerprint import problem_hash
from dro_spec.policy import Policy
from dro_spec.policy.parts import Block, Certificate, Evidence
from dro_spec.reductions import Reduced
from dro_spec.statement.sampling import random_points

# Without `max_pieces`, the pieces get a share of the solve's work, within these limits, and so many bytes.
_LEAST_WORK, _MOST_WORK = 1.5, 5.0
_MOST_BYTES = 10_000_000
_FRESH_POINTS = 1000


def build_policy(
    run: Run, found: Found, max_pieces: int | None, on_progress: Callable[[int], None]
) -> Policy | None:
    """None unless the decision is proven to have a recourse, and the method is exact."""
    outcome = found.outcome
    if outcome.status == "approximate" or math.isinf(outcome.upper_bound):
        return None
    if outcome.worst_case is None:  # the run was stopped before it had one; the centres are always in the set
        dual = run.problem.dual
        found = replace(found, outcome=replace(outcome, worst_case=Distribution(dual.centres, dual.weights)))
    return _Assembly(run, found, max_pieces, on_progress).policy()


class _Assembly:
    def __init__(
        self, run: Run, found: Found, max_pieces: int | None, on_progress: Callable[[int], None]
    ) -> None:
        outcome, ambiguity = found.outcome, run.statement.form.ambiguity
        assert outcome.first_stage is not None and outcome.worst_case is not None
        self._run, self._found, self._on_progress = run, found, on_progress
        self._decision, self._seeds = outcome.first_stage, outcome.worst_case
        if ambiguity.samples is not None and ambiguity.weights is not None and not ambiguity.sample_only:
            self._seeds = Distribution(
                np.vstack([self._seeds.points, ambiguity.samples]),
                np.append(self._seeds.probabilities, ambiguity.weights),
            )
        self._most, self._solving = (
            sys.maxsize if max_pieces is None else max_pieces,
            run.settings.deadline.work,
        )
        self._thrifty = max_pieces is None and not run.options.printed
        self._work = min(max(self._solving / 2, _LEAST_WORK), _MOST_WORK) if self._thrifty else math.inf
        # Checking the pieces can take as long as finding them.
        seconds = GRACE if outcome.status == "limit" else max(run.settings.deadline.remaining / 2, GRACE)
        self._clock, self._problem = Deadline(seconds), run.problem.until(Deadline(2 * seconds + 4 * GRACE))
        self._program, self._ties = second_stage(self._problem, self._decision)
        self._exact_counts: list[int] = []
        self._cut_short = False  # by a limit, so that a missing piece is no sign of trouble

    def policy(self) -> Policy:
        policy = self._with_pieces(self._frame())
        if policy.complete:
            return replace(policy, coverage=1.0)
        # The centre, and then in turn points that are likely and points that are merely possible.
        seeds = self._seeds.points[np.argsort(-self._seeds.probabilities, kind="stable")]
        count, centre = min(len(seeds), _FRESH_POINTS), self._seeds.probabilities @ self._seeds.points
        points = np.vstack(
            [centre / self._seeds.probabilities.sum(), np.insert(self._fresh, range(count), seeds[:count], 0)]
        )
        stopped = self._found.outcome.status == "limit"
        program = with_starts(policy, points, 0.0 if stopped else self._solving, self._problem.deadline)
        fresh = (
            random_points(self._problem.support, _FRESH_POINTS, self._problem.backend, 1)
            if policy.pieces
            else None
        )
        return replace(policy, program=program, coverage=0.0 if fresh is None else coverage(policy, fresh))

    @cached_property
    def _fresh(self) -> Floats:
        return random_points(self._problem.support, _FRESH_POINTS, self._problem.backend)

    def _with_pieces(self, frame: Policy) -> Policy:
        best = None
        with suppress(KeyboardInterrupt):
            for way in self._ways() if self._most else ():
                with despite_rounding(), suppress(OutOfTime):
                    found = way()
                    if self._lacks_pieces(found):
                        continue
                    if self._thrifty:
                        found = self._worth_keeping(found, frame)
                    cleaned = without_noise(self._problem.form, self._decision, found)
                    policy, sound = self._checked(replace(frame, blocks=cleaned))
                    # Under a steep penalty, what looked like noise may count.
                    if not sound and self._problem.wide:
                        policy, sound = self._checked(replace(frame, blocks=found))
                    if sound and (policy.complete or self._cut_short or policy.pieces >= self._most):
                        return policy
                    best = policy if best is None or policy.pieces > best.pieces else best
                if not self._clock.remaining:
                    break
        return best or replace(frame, blocks=self._empty_blocks())

    def _worth_keeping(self, blocks: tuple[Block, ...], frame: Policy) -> tuple[Block, ...]:
        if sum(map(stored_bytes, blocks)) > _MOST_BYTES:
            share, self._cut_short = _MOST_BYTES / len(blocks), True
            blocks = tuple(
                replace(own, complete=own.complete and stored_bytes(own) <= share) for own in blocks
            )
        if all(own.complete for own in blocks):
            return blocks
        return tuple(paying(own, frame, self._fresh, self._seeds.points[:_FRESH_POINTS]) for own in blocks)

    def _lacks_pieces(self, blocks: tuple[Block, ...]) -> bool:
        """A walk that calls a block complete with fewer pieces than fractions found has missed a thin
        region."""
        return any(
            block.complete and len(block.pieces) < count for block, count in zip(blocks, self._exact_counts)
        )

    def _ways(self) -> Iterator[Callable[[], tuple[Block, ...]]]:
        found, problem = self._found, self._problem
        # On wide numbers the walk's tolerances can hide a region, which no test of the other pieces would
        # show.
        exact_first = problem.wide or found.exact_decision is not None
        yield from [self._in_fractions] * exact_first
        yield lambda: self._walked(found.reduced)
        yield from [self._in_fractions] * (not exact_first)
        yield lambda: self._walked(found.reduced.rescaled(sizes_at(problem, found.outcome, by_rows=True)))

    def _walked(self, reduced: Reduced) -> tuple[Block, ...]:
        backend, units, problem = self._run.settings.backend, reduced.units, self._found.decomposition
        if problem is None or reduced is not self._found.reduced:
            problem = decompose(reduced.form, backend, 1)
        block_type = AuditedPolicy if self._run.options.printed else BlockPolicy
        # The walk writes values in the user's sense.
        signed = replace(units, cost=units.cost * reduced.statement.sign)
        policies = [
            block_type(
                self._ties.held(block),
                self._decision / units.first_stage,
                (self._ties.tiebreak * units.second_stage)[block.outputs],
                signed,
                partial=not problem.dual.reaches_support,
            )
            for recourse in problem.recourses
            for block in recourse.blocks()
        ]
        seeds, deadline = (
            Distribution(units.inward(self._seeds.points), self._seeds.probabilities),
            self._clock.within(self._work),
        )
        blocks, self._cut_short = complete_policy(
            policies, seeds, self._most, backend, deadline, self._on_progress
        )
        return blocks

    def _in_fractions(self) -> tuple[Block, ...]:
        from dro_spec.exact.policy import exact_blocks, expected_work
        from dro_spec.precise.rational import exactly

        if expected_work(self._problem) > PRECAUTION:
            raise OutOfTime
        decision = self._found.exact_decision
        decision = exactly(self._decision) if decision is None else decision
        blocks = exact_blocks(
            self._problem,
            [self._ties.held(own) for part in self._problem.parts for own in part.blocks()],
            decision,
            self._ties.tiebreak,
            self._seeds,
            self._most,
            self._clock.within(PRECAUTION),
        )
        self._exact_counts = [len(block.pieces) * self._problem.wide for block in blocks]
        return blocks

    def _checked(self, policy: Policy) -> tuple[Policy, bool]:
        """Without what fails, and whether nothing did."""
        problem = self._problem
        blocks = tuple(check.sound() for check in block_checks(problem, self._decision, policy.blocks))
        sound, policy = (
            all(new is old for new, old in zip(blocks, policy.blocks)),
            replace(policy, blocks=blocks),
        )
        points = policy.certificate.worst_points
        if problem.wide:
            points = np.vstack([points, problem.dual.centres, corner_points(problem, FEW_CORNERS)])
        check_answers(problem, replace(policy, program=None), self._decision, points)
        return policy, sound

    def _empty_blocks(self) -> tuple[Block, ...]:
        return tuple(
            Block.empty(block.outputs, block.rows) for part in self._problem.parts for block in part.blocks()
        )

    def _frame(self) -> Policy:
        """All but the blocks."""
        statement, decision = self._run.statement, self._decision
        compiled = statement.compiled
        return Policy(
            name=compiled.name,
            problem_hash=problem_hash(compiled),
            sense=compiled.sense,
            first_stage=dict(zip(compiled.first_stage.names, decision.tolist())),
            first_stage_cost=float(compiled.c @ decision + compiled.c0),
            uncertain_names=compiled.support.variables.names,
            decision_names=compiled.second_stage.names,
            support=statement.domain,
            offset=compiled.offset @ with_one(decision),
            blocks=(),
            transforms=self._problem.substitution.transforms,
            certificate=self._certificate(),
            program=self._program,
        )

    def _certificate(self) -> Certificate:
        outcome, gap = self._found.outcome, self._run.settings.gap
        evidence: tuple[Evidence, ...] = ()
        with despite_rounding():
            evidence = tuple(self._found.witness.evidence())
        if not self._found.own_evidence:
            outcome = self._proven_by(Witness(lambda: evidence))
        worst = outcome.worst_case
        assert worst is not None
        bounds = self._run.statement.bounds(outcome.lower_bound, outcome.upper_bound)
        return Certificate(
            outcome.status, *bounds, worst.points, worst.probabilities, evidence, gap, outcome.cover
        )

    def _proven_by(self, witness: Witness) -> Outcome:
        """The file claims no more than its own evidence shows."""
        outcome, gap = self._found.outcome, self._run.settings.gap
        checker = self._problem.until(Deadline(self._clock.remaining + GRACE))
        with despite_rounding(), suppress(OutOfTime):
            return replace(outcome, lower_bound=judge(checker, outcome, witness, gap).outcome.lower_bound)
        bound = judge(checker, Outcome("limit", outcome.lower_bound), witness, gap).outcome.lower_bound
        return replace(outcome, status="limit", lower_bound=min(bound, outcome.upper_bound))
