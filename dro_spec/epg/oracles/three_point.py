"""On a box, nature leaves each coordinate at the centre or moves it to an end: a mixed-integer program."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dro_spec.ambiguity.separable import SeparablePenalty
from dro_spec.arrays import Floats, Sparse
from dro_spec.epg.oracles.dual_program import DualCone, GlobalOracle


class ThreePoint(GlobalOracle):
    """Exact for a box and a separable penalty."""

    name = "milp"

    def objection(self) -> str | None:
        if not self.part.ambiguity.separable:
            return (
                "it needs ambiguity that is a sum over coordinates: mad, robust, or wasserstein with norm 1"
            )
        if not self.part.recourse.support.is_box:
            return "it needs a support with bounds only"
        return None if self.part.dense else "the second stage is too large for dense elimination"

    def maximise(
        self, cone: DualCone, slopes: Floats, centre: int, level: float, gap: float
    ) -> Iterator[tuple[float, Floats | None]]:
        penalty, size = self.part.penalty, len(cone.plane)
        assert isinstance(penalty, SeparablePenalty)
        steps = np.concatenate([penalty.above[centre], -penalty.below[centre]])
        coordinates = np.tile(np.arange(penalty.support.size), 2)
        charges = steps * penalty.slope[coordinates] + np.abs(steps) * penalty.spread[coordinates]
        # What each move gains, as a function of (z, weight), and the range of that.
        gains = (cone.functions[:, 1 + coordinates] * steps).T
        gains[:, -1] -= charges
        least, most = np.sort(slopes[:, coordinates] * steps, axis=0)
        least -= np.maximum(charges, 0) if cone.normalised else charges
        most -= np.minimum(charges, 0) if cone.normalised else charges
        useful = most > 0
        gains, least, most, coordinates = gains[useful], least[useful], most[useful], coordinates[useful]

        count = len(gains)
        backend = self.part.settings.backend
        program = cone.load(backend.integer_program(), -self.at_centre(cone, centre, level))
        program.add_variables(np.zeros(count), most, -np.ones(count))
        program.add_variables(np.zeros(count), np.ones(count), np.zeros(count), np.ones(count, bool))
        together = np.unique(coordinates)[:, None] == coordinates
        matrix = np.block(
            [
                [np.zeros((count, size)), np.eye(count), -np.diag(most)],
                [-gains, np.eye(count), -np.diag(least)],
                [np.zeros((len(together), size + count)), together],
            ]
        )
        sides = np.concatenate([np.zeros(count), -least, np.ones(len(together))])
        program.add_rows(Sparse.from_dense(matrix), np.full(len(sides), -np.inf), sides)
        return self.solved(program, size, gap)
