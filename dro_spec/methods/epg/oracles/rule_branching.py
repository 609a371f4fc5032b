"""Branch and bound over the faces of a budget set. A sparse rule bounds a face, and a small one is swept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.methods.decision_rules.growth import GrowingRule
from dro_spec.methods.decision_rules.moves import Moves
from dro_spec.methods.decision_rules.probing import Probe
from dro_spec.methods.decision_rules.setting import FirstStage, Setting
from dro_spec.methods.decision_rules.sparse_program import SparseProgram
from dro_spec.methods.epg.oracles.budget_sweep import BudgetSweep
from dro_spec.methods.epg.oracles.interface import Oracle, Requirement, SeparationProblem, SeparationResult
from dro_spec.model.budgets import Budgets
from dro_spec.solvers import Program

_PROBING = 0.1  # work
_LEAST_WORK = 0.5
_PATIENCE = 50


@dataclass(frozen=True, eq=False)
class _Face:
    corners: Budgets
    shares: Floats  # NaN where a value is free
    bound: float


class RuleBranching(BudgetSweep):
    name = "branch"
    requirements = (
        *BudgetSweep.requirements,
        Requirement(
            lambda part: part.budgets is None or part.budgets.uniform,
            "it needs equal weights within each budget",
        ),
    )
    foreseeable = False
    rests_on = "branch and bound over the budget set, with decision rules as bounds"
    _rule: GrowingRule | None = None

    def expected_work(self) -> float:
        return _LEAST_WORK

    def hidden_work(self) -> float:
        return 0.0

    def search(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        corners, closed = self.corners(), -np.inf
        bounds = _RuleBounds(self, corners, task.witnesses, self._rule)
        self._rule, shares = bounds.rule, np.zeros(len(corners.origin))
        for budget in corners.budgets:
            shares[budget.values] = np.nan
        faces, total, done = [_Face(corners, shares, np.inf)], corners.count, 0.0
        self.screen.prepare(total)
        while faces:
            face, enough = faces[-1], task.known[0] + task.slack
            count = face.corners.count
            if face.bound <= enough:
                closed, done = max(closed, faces.pop().bound), done + count
            elif self.screen.expected_work(count) <= bounds.work or not np.isnan(face.shares).any():
                for points in faces.pop().corners.vertices(self.screen.prepare(count)):
                    if self.screen.finds_no_reaction(task, 0, points):
                        yield SeparationResult(infeasible=True)
                        return
                    yield SeparationResult()
                done += count
            elif bounds.should_grow:
                bounds.grow()
            else:
                bound, mean, errors = bounds.on_face(face.shares)
                face = replace(face, bound=min(face.bound, bound))
                faces[-1:] = [face] if face.bound <= enough else _children(face, mean, errors)
            self.how_far = f" ({min(done / total, 1):.0%} of the corners ruled out)"
            bound = max([closed, task.known[0], *(own.bound for own in faces)])
            yield SeparationResult(np.array([bound]) if bound < np.inf else None, final=not faces)


def _children(face: _Face, mean: Floats, errors: Floats) -> list[_Face]:
    """The one that nature seems to prefer comes last."""
    (free,) = np.isnan(face.shares).nonzero()
    value, children = int(free[np.lexsort((np.minimum(mean, 1 - mean)[free], errors[free]))[-1]]), []
    for share in sorted(face.corners.shares(value), key=lambda each: (-abs(each - mean[value]), each)):
        if (corners := face.corners.fixed(value, share)).count:
            children.append(
                _Face(corners, np.where(np.arange(len(mean)) == value, share, face.shares), face.bound)
            )
    return children


def _face_work(size: int) -> float:
    """These programs are so degenerate that even a warm solve grows steeply with their size."""
    return 2e-3 + 2e-6 * size * (1 + (size / 1e4) ** 1.5)


class _RuleBounds:
    """One rule's program serves all faces. It gains terms once those have taken as much work as that will."""

    def __init__(self, oracle: Oracle, corners: Budgets, worst: Floats, earlier: GrowingRule | None) -> None:
        part, origin, none = oracle.part, corners.origin, np.zeros(0)
        self._backend, self._deadline = part.settings.backend, oracle.deadline
        moves = Moves(origin, np.arange(len(origin)), corners.steps, part.recourse.support)
        first = FirstStage.fixed(part.first_stage)
        self._setting = Setting(
            first, part.recourse, moves, False, part.dual, origin, (none, none), np.ones(len(origin))
        )
        probe = Probe(part.recourse, self._backend)
        probe.look(part.first_stage, np.tile(origin, (len(worst), 1)), worst, _PROBING, self._deadline)
        self.rule = GrowingRule(probe.pattern(self._setting), probe.promise, earlier)
        self.rule.pattern.enforced[:] = True
        self._programs: tuple[SparseProgram, Program] | None = None
        self._spent, self._feasible, self._size = 0.0, False, self.rule.size

    @property
    def work(self) -> float:
        return _face_work(self._size)

    @property
    def should_grow(self) -> bool:
        dearer = self.rule.expected_work + _PATIENCE * _face_work(2 * self._size)
        return not self.rule.exhausted and (not self._feasible or self._spent > dearer)

    def grow(self) -> None:
        if self._feasible and not self.rule.grow(self._setting):
            return
        self._feasible = self.rule.step(self._setting, self._backend, self._deadline) is not None
        self._programs, self._spent, self._size = None, 0.0, self.rule.size

    def on_face(self, shares: Floats) -> tuple[float, Floats, Floats]:
        self._deadline.check(self.work)
        self._spent += self.work
        if self._programs is None:
            sparse = SparseProgram(self._setting, self.rule.pattern)
            self._programs = sparse, sparse.load(self._backend)
        return self._programs[0].on_face(self._programs[1], shares, self._deadline)
