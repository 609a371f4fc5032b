"""The points of a box as sets of moves, on which the cost less the penalty is supermodular.

From the lowest corner, each value has one move to the centre and one from there to its other end. A set with
the second but not the first pays the second's penalty, so it never beats the point that it reaches. A chain
makes the moves one by one in some order. Its marginal gains are a vertex of the base polytope: their sum over
any set is at least the gain of that set.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, with_one
from dro_spec.core.tolerances import SAME_VALUE
from dro_spec.core.tuning import oracles as tuning
from dro_spec.errors import SolverError
from dro_spec.methods.epg.oracles.interface import Oracle, SeparationProblem
from dro_spec.methods.epg.oracles.screening import Screen
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.model.ambiguity.penalties import SeparablePenalty


@dataclass(frozen=True, eq=False)
class Lattice:
    """Move k and move N + k belong to value k."""

    centre: int
    lowest: Floats
    steps: Floats
    charges: Floats  # what each move adds to the penalty
    at_lowest: float  # the penalty at the lowest corner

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
        """The points that these fractions of each move lead to, and their penalties."""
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
        """The value of each set, and the gain of each move according to the subgradient there."""
        points, charged, centres, ends = _joined(requests)
        duals = self.oracle.part.solve_at(points, centres)
        if not duals.is_vertex.all():
            raise SolverError("a network has reactions at its extreme corners, yet none between them")
        functions = duals.functions(self.oracle.part.terms)
        values = (functions * with_one(points)).sum(axis=1) - charged
        if (better := values > task.known[centres]).any():
            self.oracle.add_duals(task, duals[better])
        return [
            (value, np.tile(piece[:, 1:], 2) * lattice.steps - lattice.charges)
            for (lattice, _), value, piece in zip(requests, np.split(values, ends), np.split(functions, ends))
        ]

    def values(self, task: SeparationProblem, requests: list[Request]) -> list[Floats]:
        points, charged, centres, ends = _joined(requests)
        self._solves += len(points)
        self.screen.prepare(self._solves + tuning.CHAINS_AHEAD * len(points))
        if not np.isfinite(values := self.screen.costs(points, centres) - charged).all():
            return [value for value, _ in self.gains(task, requests)]
        found: list[Floats] = np.split(values, ends)
        if best := [
            (lattice, sets[chain.argmax(), None])
            for (lattice, sets), chain in zip(requests, found)
            if chain.max() > task.known[lattice.centre] + SAME_VALUE
        ]:
            self.gains(task, best)
        return found


def _joined(requests: list[Request]) -> tuple[Floats, Floats, Indices, Indices]:
    """The points of all requests, their penalties and centres, and where each request ends."""
    points, charged = map(np.concatenate, zip(*(lattice.reach(sets) for lattice, sets in requests)))
    lengths = [len(sets) for _, sets in requests]
    centres = np.repeat([lattice.centre for lattice, _ in requests], lengths)
    return points, charged, centres, np.cumsum(lengths)[:-1]
