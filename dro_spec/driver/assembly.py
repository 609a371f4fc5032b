"""Builds the policy of a checked decision, and keeps only the pieces that the checker accepts."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.certificate import Certificate
from dro_spec.checker import CheckedProblem
from dro_spec.checker.answers import check_answers
from dro_spec.checker.pieces import block_checks
from dro_spec.checker.upper_bound import corner_points
from dro_spec.core.deadline import Deadline
from dro_spec.core.logs import logger
from dro_spec.core.stopping import Stopped, stoppable
from dro_spec.core.tolerances import WIDE_RANGE
from dro_spec.core.tuning import checker as tuning
from dro_spec.core.tuning.search import FRACTIONS_BRIEF, GRACE
from dro_spec.driver.bare_policy import bare_policy
from dro_spec.driver.cleaning import within_zero_bounds, without_rounding_terms
from dro_spec.driver.finishing import coverage, stored_bytes, with_starts, worthwhile_pieces
from dro_spec.driver.recovery import sizes_at
from dro_spec.driver.second_stage import second_stage
from dro_spec.errors import SolverError, ignoring_solver_errors
from dro_spec.kernels.precise.rational import Rationals, exactly
from dro_spec.methods.baselines.paper import AuditedPolicy
from dro_spec.methods.epg.decomposition import Decomposition, decompose
from dro_spec.methods.epg.policy import BlockPolicy, complete_policy
from dro_spec.methods.settings import Settings
from dro_spec.model import Outcome
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.statement.sampling import random_points, rejection_walk
from dro_spec.policy import Policy
from dro_spec.policy.parts import Block
from dro_spec.policy.scaling import scaled
from dro_spec.reformulation import Reduced

log = logger(__name__)


@dataclass(frozen=True, eq=False)
class Stage:
    """The problem whose second stage the pieces solve, and what the search has already computed for it."""

    problem: CheckedProblem
    reduced: Reduced | None  # None with uncertain coefficients, where no reaction is affine
    decomposition: Decomposition | None = None
    exact_decision: Rationals | None = None
    printed: bool = False  # True to build the pieces by the paper's algorithm as printed


class Assembly:
    """Builds the policy of a decision that is proven feasible.

    Until the last step, its decisions include the auxiliary variables, and its support is a polytope.
    """

    def __init__(
        self,
        stage: Stage,
        outcome: Outcome,
        certificate: Certificate,
        settings: Settings,
        max_pieces: int | None,
        on_progress: Callable[[int], None],
    ) -> None:
        form, dual = stage.problem.statement.compiled, stage.problem.dual
        ambiguity = stage.problem.statement.form.ambiguity
        assert outcome.first_stage is not None
        self._stage, self._outcome, self._certificate = stage, outcome, certificate
        self._backend, self._on_progress = settings.backend, on_progress
        self._decision = form.decision(form.named(outcome.first_stage))
        worst, window = outcome.worst_case, stage.problem.support
        self._seeds = Distribution(dual.centres, dual.weights)
        if worst is not None:
            self._seeds = Distribution(np.clip(worst.points, window.lower, window.upper), worst.probabilities)
        if ambiguity.samples is not None and ambiguity.weights is not None and not ambiguity.sample_only:
            self._seeds = Distribution(
                np.vstack([self._seeds.points, ambiguity.samples]),
                np.append(self._seeds.probabilities, ambiguity.weights),
            )
        # A file cannot hold a change of auxiliary variables, nor pieces that need one.
        transforms, shown = stage.problem.substitution.transforms, len(form.second_stage.shown)
        self._changes_helpers = any(transform.outputs.max() >= shown for transform in transforms)
        max_pieces = 0 if self._changes_helpers else max_pieces
        self._most = sys.maxsize if max_pieces is None else max_pieces
        self._solve_work, self._limited = settings.deadline.work, max_pieces is None and not stage.printed
        work = min(max(self._solve_work / 2, tuning.MIN_PIECE_WORK), tuning.MAX_PIECE_WORK)
        self._work = work if self._limited else math.inf
        # Checking the pieces can take as long as finding them.
        seconds = GRACE if outcome.status == "limit" else max(settings.deadline.remaining / 2, GRACE)
        self._clock, self._problem = Deadline(seconds), stage.problem.until(Deadline(2 * seconds + 4 * GRACE))
        self._program, self._ties = second_stage(self._problem, self._decision, stage.exact_decision)
        # The walk cannot see a region as thin as a big M makes it.
        steepness = scaled(self._program, self._problem.statement.domain).steepness
        self._thin = self._problem.wide and steepness > WIDE_RANGE
        self._least_pieces: list[int] = []  # each block's count, if fractions have found it
        self._cut_short = False  # True if a limit was reached, which explains missing pieces

    def policy(self) -> Policy:
        policy, statement = self._with_pieces(self._without_blocks()), self._problem.statement
        if not statement.domain.is_bounded:
            # The pieces hold only within the window.
            policy = replace(policy, blocks=tuple(replace(block, complete=False) for block in policy.blocks))
        policy = self._finished(policy)
        shown = statement.compiled.second_stage.shown
        return replace(
            policy,
            decision_names=shown,
            support=statement.domain,
            blocks=tuple(block.with_helpers_from(len(shown)) for block in policy.blocks),
            transforms=() if self._changes_helpers else policy.transforms,
        )

    def _finished(self, policy: Policy) -> Policy:
        """Add the share of the support that is covered, and bases to pivot from where no piece applies."""
        if policy.complete:
            return replace(policy, coverage=1.0)
        # Take the mean, and then alternate between likely points and random ones.
        seeds = self._seeds.points[np.argsort(-self._seeds.probabilities, kind="stable")]
        count, centre = min(len(seeds), len(self._samples)), self._seeds.probabilities @ self._seeds.points
        alternating = np.insert(self._samples, range(count), seeds[:count], 0)
        points = np.vstack([centre / self._seeds.probabilities.sum(), alternating])
        stopped = self._outcome.status == "limit"
        program = with_starts(policy, points, 0.0 if stopped else self._solve_work, self._problem.deadline)
        share = coverage(policy, self._random_points(1)) if policy.pieces else 0.0
        return replace(policy, program=program, coverage=share)

    @cached_property
    def _samples(self) -> Floats:
        return self._random_points(0)

    def _random_points(self, seed: int) -> Floats:
        if (domain := self._problem.statement.domain).is_plain:
            return random_points(self._problem.support, tuning.RANDOM_POINTS, self._problem.backend, seed)
        return rejection_walk(domain, self._seeds.points, seed)

    def _with_pieces(self, empty: Policy) -> Policy:
        best = None
        with stoppable():
            for method in self._methods() if self._most else ():
                with ignoring_solver_errors(), suppress(Stopped):
                    blocks = self._worth_keeping(method(), empty) if self._limited else method()
                    policy, sound = self._cleaned_and_checked(replace(empty, blocks=blocks))
                    if sound and (policy.complete or self._cut_short or policy.pieces >= self._most):
                        return policy
                    best = policy if best is None or policy.pieces > best.pieces else best
                if not self._clock.remaining:
                    break
        return best or replace(empty, blocks=self._empty_blocks())

    def _worth_keeping(self, blocks: tuple[Block, ...], empty: Policy) -> tuple[Block, ...]:
        if sum(map(stored_bytes, blocks)) > tuning.MAX_POLICY_BYTES:
            share, self._cut_short = tuning.MAX_POLICY_BYTES / len(blocks), True
            blocks = tuple(
                replace(block, complete=block.complete and stored_bytes(block) <= share) for block in blocks
            )
        if all(block.complete for block in blocks):
            return blocks
        seeds = self._seeds.points[: tuning.RANDOM_POINTS]
        return tuple(worthwhile_pieces(block, empty, self._samples, seeds) for block in blocks)

    def _methods(self) -> Iterator[Callable[[], tuple[Block, ...]]]:
        problem, reduced = self._problem, self._stage.reduced
        if reduced is None:
            return
        methods = [lambda: self._walked(reduced), self._in_fractions]
        # On wide numbers the walk's tolerances can hide a region, which no test of the others would show.
        if problem.wide or self._stage.exact_decision is not None:
            log.info("Trying fractions first for the pieces, because floating point may miss a thin region.")
            methods.reverse()
        yield from methods
        log.info("Walking the regions again in other units, because the pieces so far are incomplete.")
        yield lambda: self._walked(reduced.rescaled(sizes_at(problem, self._outcome, by_rows=True)))

    def _walked(self, reduced: Reduced) -> tuple[Block, ...]:
        backend, units, problem = self._backend, reduced.units, self._stage.decomposition
        if problem is None or reduced is not self._stage.reduced:
            problem = decompose(reduced.form, backend, 1)
        block_type = AuditedPolicy if self._stage.printed else BlockPolicy
        # The walk writes values in the user's sense.
        signed = replace(units, cost=units.cost * reduced.statement.sign)
        policies = [
            block_type(
                self._ties.fix_unused(block),
                self._decision / units.first_stage,
                (self._ties.tiebreak * units.second_stage)[block.outputs],
                signed,
                partial=not problem.dual.reaches_support,
            )
            for recourse in problem.recourses
            for block in recourse.blocks()
        ]
        seeds = Distribution(units.inward(self._seeds.points), self._seeds.probabilities)
        deadline = self._clock.within(self._work)
        blocks, self._cut_short = complete_policy(
            policies, seeds, self._most, backend, deadline, self._on_progress
        )
        if any(
            block.complete and len(block.pieces) < least for block, least in zip(blocks, self._least_pieces)
        ):
            raise SolverError("the walk missed a thin region")
        if self._thin:
            blocks = tuple(
                replace(block, complete=block.complete and not len(block.inputs)) for block in blocks
            )
            self._cut_short = True
        return blocks

    def _in_fractions(self) -> tuple[Block, ...]:
        from dro_spec.methods.exact.policy import exact_blocks, expected_work

        work = FRACTIONS_BRIEF
        if expected_work(self._problem, 3.0) > work:
            # The pieces may still be few, and nothing else can find thin ones.
            work = tuning.HOPELESS_EXACT_WORK
            if not self._thin or expected_work(self._problem, 1.0) > work:
                raise Stopped
        decision = self._stage.exact_decision
        decision = exactly(self._decision) if decision is None else decision
        blocks = exact_blocks(
            self._problem,
            [self._ties.fix_unused(block) for part in self._problem.parts for block in part.blocks()],
            decision,
            self._ties.tiebreak,
            self._seeds,
            self._most,
            self._clock.within(work),
        )
        if self._problem.wide:
            self._least_pieces = [len(block.pieces) for block in blocks]
        return blocks

    def _cleaned_and_checked(self, policy: Policy) -> tuple[Policy, bool]:
        # Thin pieces that are complete come from fractions, so even their tiny terms are real.
        clean = within_zero_bounds if self._thin and policy.complete else without_rounding_terms
        cleaned = clean(self._problem.form, self._decision, policy.blocks)
        checked, sound = self._checked(replace(policy, blocks=cleaned))
        # Under a steep penalty, a term that looked like rounding error may be real.
        return self._checked(policy) if not sound and self._problem.wide else (checked, sound)

    def _checked(self, policy: Policy) -> tuple[Policy, bool]:
        """Return the policy without the pieces that fail, and whether all passed."""
        problem = self._problem
        blocks = tuple(check.sound() for check in block_checks(problem, self._decision, policy.blocks))
        sound = all(new is old for new, old in zip(blocks, policy.blocks))
        policy = replace(policy, blocks=blocks)
        points = policy.certificate.worst_points
        points = points[((points >= problem.support.lower) & (points <= problem.support.upper)).all(axis=1)]
        if problem.wide:
            points = np.vstack([points, problem.dual.centres, corner_points(problem, tuning.FEW_CORNERS)])
        check_answers(problem, replace(policy, program=None), self._decision, points)
        return policy, sound

    def _empty_blocks(self) -> tuple[Block, ...]:
        if self._stage.reduced is None:
            return (Block.empty(np.arange(len(self._program.cost)), np.arange(len(self._program.equality))),)
        return tuple(
            Block.empty(block.outputs, block.rows) for part in self._problem.parts for block in part.blocks()
        )

    def _without_blocks(self) -> Policy:
        statement = self._problem.statement
        return replace(
            bare_policy(statement, self._decision, self._certificate),
            decision_names=statement.compiled.second_stage.names,
            support=statement.domain.plain,
            transforms=self._problem.substitution.transforms,
            program=self._program,
        )
