"""Branch and bound over the faces of a budget set. Decision rules give bounds, and small faces are swept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.tuning import oracles as tuning
from dro_spec.core.tuning.bounds import PROBING_WORK
from dro_spec.methods.decision_rules.moves import Moves
from dro_spec.methods.decision_rules.probing import Probe
from dro_spec.methods.decision_rules.problem import RuleProblem
from dro_spec.methods.decision_rules.sparse_program import SparseProgram
from dro_spec.methods.epg.oracles.branching import depth_first
from dro_spec.methods.epg.oracles.interface import Oracle, Requirement, SeparationProblem, SeparationResult
from dro_spec.methods.epg.oracles.sweeps import BudgetSweep
from dro_spec.model.budgets import Budgets


@dataclass(frozen=True, eq=False)
class _Face:
    corners: Budgets
    shares: Floats  # NaN where a value is free
    bound: float
    chunks: Iterator[Floats] | None = None  # its remaining vertices, once it is being swept


class RuleBranching(BudgetSweep):
    name = "branch"
    requirements = (
        *BudgetSweep.requirements,
        Requirement(
            lambda part: part.budgets is None or part.budgets.uniform,
            "it needs equal weights within each budget",
        ),
    )
    predictable = False
    rests_on = "branch and bound over the budget set, with decision rules as bounds"

    def expected_work(self) -> float:
        return tuning.BRANCH_WORK

    def extra_work(self) -> float:
        return 0.0

    def run(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        corners = self.corners()
        bounds = _RuleBounds(self, corners, task.starts)
        shares = np.zeros(len(corners.origin))
        for budget in corners.budgets:
            shares[budget.values] = np.nan
        self.screen.prepare(total := corners.count)
        done = 0.0

        def prune(face: _Face) -> bool:
            nonlocal done
            pruned = face.bound <= task.known[0] + task.slack
            done += face.corners.count if pruned else 0.0
            return pruned

        def expand(face: _Face) -> list[_Face]:
            nonlocal done
            if face.chunks is not None:
                if (points := next(face.chunks, None)) is None:
                    return []
                self.screen.evaluate(task, 0, points)
                done += len(points)
                return [face]
            count = face.corners.count
            if self.screen.expected_work(count) <= bounds.work or not np.isnan(face.shares).any():
                return [replace(face, chunks=face.corners.vertices(self.screen.prepare(count)))]
            if bounds.should_grow:
                bounds.grow()
                return [face]
            bound, mean, errors = bounds.on_face(face.shares)
            face = replace(face, bound=min(face.bound, bound))
            return [face] if face.bound <= task.known[0] + task.slack else _children(face, mean, errors)

        for bound in depth_first(_Face(corners, shares, np.inf), expand, prune):
            self.progress_note = f" ({min(done / total, 1):.0%} of the corners ruled out)"
            yield SeparationResult.of(np.maximum(task.known, bound))
        yield SeparationResult(np.maximum(task.known, bound), final=True)


def _children(face: _Face, mean: Floats, errors: Floats) -> list[_Face]:
    """Branch on the value with the largest error. The child nearest to the worst-case mean comes last."""
    (free,) = np.isnan(face.shares).nonzero()
    value, children = int(free[np.lexsort((np.minimum(mean, 1 - mean)[free], errors[free]))[-1]]), []
    for share in sorted(face.corners.shares(value), key=lambda each: (-abs(each - mean[value]), each)):
        if (corners := face.corners.fixed(value, share)).count:
            shares = np.where(np.arange(len(mean)) == value, share, face.shares)
            children.append(_Face(corners, shares, face.bound))
    return children


def _face_work(size: int) -> float:
    """These programs are so degenerate that even a warm solve grows steeply with their size."""
    return 2e-3 + 2e-6 * size * (1 + (size / 1e4) ** 1.5)


class _RuleBounds:
    """One program bounds all faces. Its rule grows once the faces have cost as much work as growing will."""

    def __init__(self, oracle: Oracle, corners: Budgets, worst: Floats) -> None:
        part, origin = oracle.part, corners.origin
        self._backend, self._deadline = part.settings.backend, oracle.deadline
        moves = Moves(origin, np.arange(len(origin)), corners.steps, part.recourse.support)
        self._problem = RuleProblem.at(part.first_stage, part.prices, part.recourse, moves, part.dual)
        probe = Probe(part.recourse, self._backend)
        probe.observe(part.first_stage, origin, worst, PROBING_WORK, self._deadline)
        self._rule = probe.rule(self._problem)
        self._rule.pattern.enforced[:] = True
        self._program: SparseProgram | None = None
        self._spent, self._feasible, self._size = 0.0, False, self._rule.size

    @property
    def work(self) -> float:
        return _face_work(self._size)

    @property
    def should_grow(self) -> bool:
        cost_of_growing = self._rule.expected_work + tuning.FACES_A_GROWTH * _face_work(2 * self._size)
        return not self._rule.exhausted and (not self._feasible or self._spent > cost_of_growing)

    def grow(self) -> None:
        if self._feasible and not self._rule.grow(self._problem):
            return
        self._feasible = self._rule.step(self._problem, self._backend, self._deadline) is not None
        self._program, self._spent, self._size = None, 0.0, self._rule.size

    def on_face(self, shares: Floats) -> tuple[float, Floats, Floats]:
        self._deadline.check(self.work)
        self._spent += self.work
        self._program = self._program or SparseProgram(self._problem, self._rule.pattern)
        return self._program.on_face(self._backend, shares, self._deadline)
