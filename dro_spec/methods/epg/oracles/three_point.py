"""Nature makes at most one of a few moves in each coordinate: a mixed-integer program.

On a box they lead from the centre to either end. On a budget set they lead from the origin of the budgets to
the shares that a vertex can have.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, with_one
from dro_spec.certificate import ProofMethod
from dro_spec.methods.epg.oracles.dual_program import DualCone, GlobalOracle, GlobalProblem, Incumbent
from dro_spec.methods.epg.oracles.interface import DENSE, SEPARABLE, Requirement
from dro_spec.methods.epg.subproblem.part import Part

_LAST_RESORT = 1e6
_FIRST_TURN = 0.3  # work: on a budget set it ends within seconds, or hardly at all


@dataclass(frozen=True, eq=False)
class _Choices:
    """Values and gains are functions of (z, weight)."""

    start: Floats  # the objective without any move
    coordinates: Indices
    gains: Floats
    least: Floats
    most: Floats
    rows: Floats  # over the moves
    limits: Floats  # of the rows: lower and upper


def _has_few_levels(part: Part) -> bool:
    return part.recourse.support.is_box or bool(part.dual.is_robust and part.budgets and part.budgets.uniform)


class ThreePoint(GlobalOracle):
    name = "milp"
    requirements = (
        SEPARABLE,
        DENSE,
        Requirement(
            _has_few_levels,
            "it needs a support with bounds only, or under robust a budget set with equal weights",
        ),
    )
    rests_on = "an integer program over the corners of the support"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self.foreseeable = self._on_box = part.recourse.support.is_box

    @property
    def proof_method(self) -> ProofMethod:
        inputs = self.part.recourse.inputs[: 0 if self._on_box else None]
        return replace(super().proof_method, inputs=inputs, trends=np.zeros(len(inputs)))

    def expected_work(self) -> float:
        count, size = self.part.centres.shape
        return count * 0.002 * (2 + size) if self._on_box else _FIRST_TURN

    def hidden_work(self) -> float:
        """On the normalised cone its bounds are loose, and any other oracle does better."""
        return _LAST_RESORT if self._slopes_unbounded else 0.0

    @cached_property
    def _slopes_unbounded(self) -> bool:
        return DualCone.of(self.part).normalised

    def maximise(self, problem: GlobalProblem) -> Iterator[Incumbent]:
        cone, own = problem.cone, self._box(problem) if self._on_box else self._budgets(problem)
        # After (z, weight) come what each move is credited with, and whether it is made.
        count, size = len(own.gains), len(cone.plane)
        program = cone.load(self.part.settings.backend.integer_program(), -own.start)
        program.add_variables(np.minimum(own.least, 0.0), np.maximum(own.most, 0.0), -np.ones(count))
        program.add_variables(np.zeros(count), np.ones(count), np.zeros(count), np.ones(count, bool))
        together = np.unique(own.coordinates)[:, None] == own.coordinates
        matrix = np.block(
            [
                [np.zeros((count, size)), np.eye(count), -np.diag(own.most)],
                [-own.gains, np.eye(count), -np.diag(own.least)],
                [np.zeros((len(together), size + count)), together],
                [np.zeros((len(own.rows), size + count)), own.rows],
            ]
        )
        upper = np.concatenate([np.zeros(count), -own.least, np.ones(len(together)), own.limits[1]])
        lower = np.append(np.full(len(upper) - len(own.rows), -np.inf), own.limits[0])
        program.add_rows(Sparse.from_dense(matrix), lower, upper)
        return self.solved(program, problem)

    def _box(self, problem: GlobalProblem) -> _Choices:
        _, gains, least, most = self.moves(problem)
        useful = most > 0
        return _Choices(
            self.at_centre(problem),
            np.nonzero(useful)[1],
            gains[useful],
            least[useful],
            most[useful],
            np.zeros((0, int(useful.sum()))),
            np.zeros((2, 0)),
        )

    def _budgets(self, problem: GlobalProblem) -> _Choices:
        cone, corners = problem.cone, self.part.budgets
        assert corners is not None
        table = [
            (number, value, share)
            for number, budget in enumerate(corners.budgets)
            for value in budget.values.tolist()
            for share in sorted(corners.shares(value) - {0.0})
        ]
        owners, values, shares = map(np.array, zip(*table))
        steps, members = shares * corners.steps[values], np.arange(len(corners.budgets))[:, None] == owners
        start = cone.functions @ with_one(corners.origin)
        start[-1] -= problem.level
        limits = [(own.low, own.high) for own in corners.budgets] + [(-np.inf, 1.0)] * len(members)
        least, most = np.sort(cone.slopes[:, values] * steps, axis=0)
        return _Choices(
            start,
            values,
            steps[:, None] * cone.functions[:, 1 + values].T,
            least,
            most,
            np.vstack([members * shares, members & (shares < 1)]),  # one fraction for each budget
            np.array(limits).T,
        )
