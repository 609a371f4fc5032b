"""On a box, nature leaves each coordinate at the centre or moves it to an end: a mixed-integer program."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dro_spec.arrays import Sparse
from dro_spec.epg.oracles.dual_program import GlobalOracle, Progress, Separation


class ThreePoint(GlobalOracle):
    """Exact for a box and a separable penalty."""

    name = "milp"
    needs_separable = True

    def objection(self) -> str | None:
        boxed = self.part.recourse.support.is_box
        return super().objection() or (None if boxed else "it needs a support with bounds only")

    def maximise(self, task: Separation) -> Iterator[Progress]:
        cone, (_, gains, least, most) = task.cone, self.moves(task)
        useful = most > 0
        gains, least, most, coordinates = gains[useful], least[useful], most[useful], np.nonzero(useful)[1]

        # After (z, weight) come what each move is credited with, and whether it is made.
        count, size = len(gains), len(cone.plane)
        program = cone.load(self.part.settings.backend.integer_program(), -self.at_centre(task))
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
        return self.solved(program, task)
