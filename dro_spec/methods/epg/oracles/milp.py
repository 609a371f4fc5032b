"""A mixed-integer program in which binaries choose at most one of a few moves for each coordinate.

On a box, the moves lead from the centre to either end. On a budget set, they lead from the origin of the
budgets to each level that a vertex can have.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, with_one
from dro_spec.certificate import ProofMethod
from dro_spec.core.tuning import oracles as tuning
from dro_spec.methods.epg.oracles.dual_program import DualCone, GlobalOracle, GlobalProblem, Step
from dro_spec.methods.epg.oracles.interface import DENSE, SEPARABLE, Requirement
from dro_spec.methods.epg.subproblem.part import Part


@dataclass(frozen=True, eq=False)
class _Moves:
    """The possible moves. `start` and `gains` are linear functions of (z, weight)."""

    start: Floats  # the objective without any move
    coordinates: Indices  # which each move changes
    gains: Floats
    least: Floats  # the bounds on each gain
    most: Floats
    rows: Floats  # constraints on the binaries
    limits: Floats  # the lower and upper limits of those rows


def _has_few_levels(part: Part) -> bool:
    return part.recourse.support.is_box or bool(part.dual.is_robust and part.budgets and part.budgets.uniform)


class Milp(GlobalOracle):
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
        self.predictable = self._on_box = part.recourse.support.is_box

    @property
    def proof_method(self) -> ProofMethod:
        inputs = self.part.recourse.inputs[: 0 if self._on_box else None]
        return replace(super().proof_method, inputs=inputs, trends=np.zeros(len(inputs)))

    def expected_work(self) -> float:
        count, size = self.part.centres.shape
        return count * 0.002 * (2 + size) if self._on_box else tuning.MILP_BUDGET_WORK

    def extra_work(self) -> float:
        """On the normalised cone its bounds are loose, and any other oracle does better."""
        return tuning.LAST_RESORT_WORK if self._slopes_unbounded else 0.0

    @cached_property
    def _slopes_unbounded(self) -> bool:
        return DualCone.of(self.part).normalised

    def maximise(self, problem: GlobalProblem) -> Iterator[Step]:
        cone, moves = problem.cone, self._box(problem) if self._on_box else self._budgets(problem)
        # The variables are (z, weight), the product of each gain and its binary, and the binaries.
        count, size = len(moves.gains), len(cone.plane)
        program = cone.load(self.part.settings.backend.integer_program(), -moves.start)
        program.add_variables(np.minimum(moves.least, 0.0), np.maximum(moves.most, 0.0), -np.ones(count))
        program.add_variables(np.zeros(count), np.ones(count), np.zeros(count), np.ones(count, bool))
        together = np.unique(moves.coordinates)[:, None] == moves.coordinates
        matrix = np.block(
            [
                [np.zeros((count, size)), np.eye(count), -np.diag(moves.most)],
                [-moves.gains, np.eye(count), -np.diag(moves.least)],
                [np.zeros((len(together), size + count)), together],
                [np.zeros((len(moves.rows), size + count)), moves.rows],
            ]
        )
        upper = np.concatenate([np.zeros(count), -moves.least, np.ones(len(together)), moves.limits[1]])
        lower = np.append(np.full(len(upper) - len(moves.rows), -np.inf), moves.limits[0])
        program.add_rows(Sparse.from_dense(matrix), lower, upper)
        return self.solved(program, problem)

    def _box(self, problem: GlobalProblem) -> _Moves:
        _, gains, least, most = self.moves(problem)
        useful = most > 0
        coordinates = np.nonzero(useful)[1]
        unconstrained = np.zeros((0, len(coordinates))), np.zeros((2, 0))
        return _Moves(
            self.at_centre(problem), coordinates, gains[useful], least[useful], most[useful], *unconstrained
        )

    def _budgets(self, problem: GlobalProblem) -> _Moves:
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
        limits = [(each.low, each.high) for each in corners.budgets] + [(-np.inf, 1.0)] * len(members)
        least, most = np.sort(cone.slopes[:, values] * steps, axis=0)
        rows = np.vstack([members * shares, members & (shares < 1)])  # one fractional move for each budget
        gains = steps[:, None] * cone.functions[:, 1 + values].T
        return _Moves(start, values, gains, least, most, rows, np.array(limits).T)
