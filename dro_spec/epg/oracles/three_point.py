"""On a box, nature leaves each coordinate at the centre or moves it to an end: a mixed-integer program."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dro_spec.arrays import Sparse
from dro_spec.epg.oracles.dual_program import DualCone, GlobalOracle, GlobalProblem, Incumbent
from dro_spec.epg.oracles.interface import BOX, DENSE, SEPARABLE

_LAST_RESORT = 1e6


class ThreePoint(GlobalOracle):
    """Exact for a box and a separable penalty."""

    name = "milp"
    requirements = (SEPARABLE, DENSE, BOX)
    foreseeable = True
    rests_on = "an integer program over the corners of the support"

    def expected_work(self) -> float:
        return len(self.part.centres) * 0.002 * (2 + self.part.recourse.support.size)

    def hidden_work(self) -> float:
        """On the normalised cone its bounds are loose, and any other oracle does better."""
        return _LAST_RESORT if self._slopes_unbounded else 0.0

    @cached_property
    def _slopes_unbounded(self) -> bool:
        return DualCone.of(self.part).normalised

    def maximise(self, problem: GlobalProblem) -> Iterator[Incumbent]:
        cone, (_, gains, least, most) = problem.cone, self.moves(problem)
        useful = most > 0
        gains, least, most, coordinates = gains[useful], least[useful], most[useful], np.nonzero(useful)[1]

        # After (z, weight) come what each move is credited with, and whether it is made.
        count, size = len(gains), len(cone.plane)
        program = cone.load(self.part.settings.backend.integer_program(), -self.at_centre(problem))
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
        return self.solved(program, problem)
