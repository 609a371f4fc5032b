"""Nature's choices as a set of *moves*, on which cost less penalty is supermodular.

From the lowest corner, each value has a move to the centre and one from there to its other end. A set that
has the second without the first is charged for both, so it never beats the point that it reaches. Making the
moves one by one, in any order, is a *chain*. What they add on the way, summed over any set, is at least what
that set adds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, with_one
from dro_spec.core.tolerances import SAME_VALUE
from dro_spec.errors import SolverError
from dro_spec.methods.epg.oracles.interface import Oracle, SeparationProblem
from dro_spec.methods.epg.oracles.screening import Screen
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.model.ambiguity.penalties import SeparablePenalty

_CHAINS_AHEAD = 20  # how many more one is taken to announce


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


Request = tuple[Lattice, Flags]


class Chains:
    """Evaluates sets of moves, many in one batch, and pools the duals of those that beat what is known."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle, self.screen, self._solves = oracle, Screen(oracle), 0

    def gains(self, task: SeparationProblem, requests: list[Request]) -> list[tuple[Floats, Floats]]:
        """For each set its value, and what its slopes promise that each move adds."""
        points, charged, centres, ends = _joined(requests)
        duals = self.oracle.part.solve_at(points, centres)
        if not duals.is_vertex.all():
            raise SolverError("a network has reactions at its extreme corners, yet none between them")
        functions = duals.functions(self.oracle.part.terms)
        values = (functions * with_one(points)).sum(axis=1) - charged
        if (better := values > task.known[centres]).any():
            self.oracle.consider(task, duals[better])
        return [
            (own, np.tile(slopes[:, 1:], 2) * lattice.steps - lattice.charges)
            for (lattice, _), own, slopes in zip(requests, np.split(values, ends), np.split(functions, ends))
        ]

    def values(self, task: SeparationProblem, requests: list[Request]) -> list[Floats]:
        points, charged, centres, ends = _joined(requests)
        self._solves += len(points)
        self.screen.prepare(self._solves + _CHAINS_AHEAD * len(points))
        if not np.isfinite(values := self.screen.costs(points, centres) - charged).all():
            return [own for own, _ in self.gains(task, requests)]
        found: list[Floats] = np.split(values, ends)
        if best := [
            (lattice, sets[own.argmax(), None])
            for (lattice, sets), own in zip(requests, found)
            if own.max() > task.known[lattice.centre] + SAME_VALUE
        ]:
            self.gains(task, best)
        return found


def _joined(requests: list[Request]) -> tuple[Floats, Floats, Indices, Indices]:
    """The points, their charges and centres, and where each request ends."""
    points, charged = (
        np.concatenate(axis) for axis in zip(*(lattice.reach(sets) for lattice, sets in requests))
    )
    lengths = [len(sets) for _, sets in requests]
    return (
        points,
        charged,
        np.repeat([lattice.centre for lattice, _ in requests], lengths),
        np.cumsum(lengths)[:-1],
    )
