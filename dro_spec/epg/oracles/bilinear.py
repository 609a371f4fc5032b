"""The paper's separation: hand slope × ξ to a solver of nonconvex programs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dro_spec.ambiguity.norms import EuclideanPenalty, InfinityPenalty
from dro_spec.ambiguity.separable import SeparablePenalty
from dro_spec.arrays import Floats, Sparse
from dro_spec.epg.oracles.dual_program import DualCone, GlobalOracle


class Bilinear(GlobalOracle):
    """Exact for any support and any polyhedral penalty."""

    name = "bilinear"

    def objection(self) -> str | None:
        if not self.part.settings.backend.solves_bilinear:
            return "it needs a backend that solves nonconvex programs: add --backend gurobi"
        if isinstance(self.part.penalty, EuclideanPenalty):
            return "it does not take the Euclidean norm"
        return None if self.part.dense else "the second stage is too large for dense elimination"

    def maximise(
        self, cone: DualCone, slopes: Floats, centre: int, level: float, gap: float
    ) -> Iterator[tuple[float, Floats | None]]:
        penalty, duals = self.part.penalty, len(cone.plane)
        support, size = penalty.support, penalty.support.size
        above, below = penalty.above[centre], penalty.below[centre]
        if isinstance(penalty, SeparablePenalty):
            lengths, tilt, rates = np.eye(size), penalty.slope, penalty.spread
        else:
            assert isinstance(penalty, InfinityPenalty)
            lengths, tilt, rates = 1 / penalty.metric[:, None], np.zeros(size), np.array([penalty.price])
        count, largest = len(rates), 2 * (np.abs(tilt).sum() + rates.sum())

        # After (z, weight) come the slopes, the step, the lengths that bound the step, and the penalty.
        program = self.part.settings.backend.bilinear_program()
        cone.load(program, -self.at_centre(cone, centre, level))
        lower = np.concatenate([slopes[0], -below, np.zeros(count), [-largest]])
        upper = np.concatenate([slopes[1], above, np.full(count, 2.0), [largest]])
        program.add_variables(lower, upper, np.append(np.zeros(len(lower) - 1), float(not cone.normalised)))
        slope, step = duals + np.arange(size), duals + size + np.arange(size)
        length, paid = duals + 2 * size + np.arange(count), duals + len(lower) - 1

        def add(sides: Floats, equality: np.ndarray, *blocks: tuple[np.ndarray, Floats]) -> None:
            matrix = np.zeros((len(sides), paid + 1))
            for columns, values in blocks:
                matrix[:, columns] = values
            program.add_rows(Sparse.from_dense(matrix), np.where(equality, sides, -np.inf), sides)

        zeros, identity = np.zeros(size), np.eye(size)
        add(zeros, zeros == 0, (np.arange(duals), cone.functions[:, 1:].T), (slope, -identity))
        add(penalty.slack[centre], support.equality, (step, support.H))
        for sign in (1, -1):
            add(zeros, zeros != 0, (step, sign * identity), (length, -lengths))
        add(np.zeros(1), np.ones(1, bool), (step, tilt), (length, rates), (np.array([paid]), -np.ones(1)))
        program.add_products(slope, step, -np.ones(size))
        if cone.normalised:
            program.add_products(np.array([duals - 1]), np.array([paid]), np.ones(1))
        return self.solved(program, duals, gap)
