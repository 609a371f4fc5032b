"""Nature's choices as a set of *moves*, on which cost less penalty is supermodular.

From the lowest corner, each value has a move to the centre and one from there to its other end. A set that
has the second without the first is charged for both, so it never beats the point that it reaches. Making the
moves one by one, in any order, is a *chain*. What they add on the way, summed over any set, is at least what
that set adds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_spec.ambiguity.penalties import SeparablePenalty
from dro_spec.arrays import Flags, Floats, Indices, with_one
from dro_spec.epg.oracles.interface import Oracle, SeparationProblem
from dro_spec.epg.subproblem.part import Part
from dro_spec.errors import SolverError


@dataclass(frozen=True, eq=False)
class Lattice:
    """Move k and move N + k belong to value k."""

    centre: int
    lowest: Floats
    steps: Floats
    charges: Floats  # what each move adds to the penalty
    at_lowest: float  # the penalty

    @staticmethod
    def of(part: Part, centre: int, lower: Floats, upper: Floats) -> Lattice:
        penalty, signs, origin = part.penalty, part.network_signs, part.centres[centre]
        assert isinstance(penalty, SeparablePenalty) and signs is not None
        low, high = np.where([signs > 0, signs < 0], lower, upper)
        levels = np.array([low, np.where(penalty.spread > 0, np.clip(origin, lower, upper), high), high])
        charged = (levels - origin) * penalty.slope + np.abs(levels - origin) * penalty.spread
        return Lattice(
            centre, low, np.diff(levels, axis=0).ravel(), np.diff(charged, axis=0).ravel(), charged[0].sum()
        )

    def reach(self, shares: Floats | Flags) -> tuple[Floats, Floats]:
        """The points after these shares of each move, and what they are charged."""
        moved, size = shares * self.steps, len(self.lowest)
        return self.lowest + moved[:, :size] + moved[:, size:], self.at_lowest + shares @ self.charges

    def chain(self, made: Flags, order: Indices) -> Flags:
        sets = np.tile(made, (1 + len(order), 1))
        sets[:, order] = np.tri(1 + len(order), len(order), -1, bool)
        return sets


def evaluate(
    oracle: Oracle, task: SeparationProblem, requests: list[tuple[Lattice, Flags]]
) -> list[tuple[Floats, Floats]]:
    """For each set its value, and the gain that its slopes promise each move. All are solved in one batch."""
    part, reached = oracle.part, [lattice.reach(sets) for lattice, sets in requests]
    points, charged = (np.concatenate(axis) for axis in zip(*reached))
    lengths = [len(sets) for _, sets in requests]
    centres = np.repeat([lattice.centre for lattice, _ in requests], lengths)
    duals = part.solve_at(points, centres)
    if not duals.is_vertex.all():
        raise SolverError("a network has reactions at its extreme corners, yet none between them")
    functions = duals.functions(part.terms)
    values, ends = (functions * with_one(points)).sum(axis=1) - charged, np.cumsum(lengths)[:-1]
    if (better := values > task.known[centres]).any():
        oracle.consider(task, duals[better])
    return [
        (own, np.tile(slopes[:, 1:], 2) * lattice.steps - lattice.charges)
        for (lattice, _), own, slopes in zip(requests, np.split(values, ends), np.split(functions, ends))
    ]
