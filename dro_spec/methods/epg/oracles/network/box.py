"""Maximises from all centres of a box at once: climbs settle most moves, and Wolfe's method the rest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.methods.epg.oracles.interface import SeparationProblem, SeparationResult
from dro_spec.methods.epg.oracles.network.chains import Chains, Lattice
from dro_spec.methods.epg.oracles.network.wolfe import NearestPoint

_MANY_CLEAR = 0.25  # of the open moves: enough to start again without them


def search_box(chains: Chains, task: SeparationProblem) -> Iterator[SeparationResult]:
    oracle, part, support = chains.oracle, chains.oracle.part, chains.oracle.part.recourse.support
    left = [
        _Maximum(Lattice.of(part, centre, support.lower, support.upper))
        for centre in range(len(part.centres))
    ]
    every = list(left)
    while left:
        oracle.deadline.check(1e-4 * len(left))
        if climbing := [own for own in left if own.nearest is None]:
            requests = [(own.lattice, np.array([own.made, own.possible])) for own in climbing]
            for own, answer in zip(climbing, chains.gains(task, requests)):
                own.climb(*answer)
        else:
            requests = [(own.lattice, own.lattice.chain(own.made, own.order)) for own in left]
            for own, values in zip(left, chains.values(task, requests)):
                if not own.learn(values, task.known[own.lattice.centre] + task.slack):
                    return
        left = [
            own for own in left if own.bound > task.known[own.lattice.centre] + task.slack and not own.settled
        ]
        oracle.how_far = f" ({len(left)} of {len(every)} samples left)" * (len(every) > 1)
        bounds = np.maximum([own.bound for own in every], task.known)
        yield SeparationResult(bounds if np.isfinite(bounds).all() else None, final=not left)


class _Maximum:
    """From one centre. Some best set lies between the moves that are `made` and those that are `possible`."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self.made = np.zeros(len(lattice.steps), bool)
        self.possible = lattice.steps != 0
        self.nearest: NearestPoint | None = None  # None while it climbs
        self.bound, self.settled = np.inf, False
        self._discarded = -np.inf  # a bound on the sets that were ruled out as not good enough
        self._ranks: Floats | None = None

    @property
    def _open(self) -> Indices:
        return np.flatnonzero(self.possible & ~self.made)

    @property
    def order(self) -> Indices:
        assert self._ranks is not None
        return self._open[np.argsort(-self._ranks[self._open], kind="stable")]

    def climb(self, values: Floats, gains: Floats) -> None:
        """A move that pays after the fewest others always pays, and one that does not after the most never
        does."""
        if not (before := len(self._open)):
            self.bound, self.settled = min(self.bound, max(self._discarded, values[0])), True
            return
        self.made = self.made | (self.possible & (gains[0] > 0))
        self.possible = self.made | (self.possible & (gains[1] > 0))
        if len(self._open) == before:
            self.nearest = NearestPoint()
            self._ranks = gains.sum(axis=0) if self._ranks is None else self._ranks

    def learn(self, values: Floats, enough: float) -> bool:
        """From the chain in `order`. False if rounding has stalled it."""
        assert self.nearest is not None and self._ranks is not None
        moves, closer = self._open, self.nearest.add(np.diff(values)[np.argsort(self.order)])
        # Any mean of chains bounds every set, and the one nearest to zero does so exactly.
        self._ranks[moves] = mean = self.nearest.point
        bound = values[0] + np.maximum(mean, 0.0).sum()
        self.bound, clear = min(self.bound, max(self._discarded, bound)), bound - np.abs(mean) <= enough
        if bound > enough and clear.any() and (clear.mean() >= _MANY_CLEAR or not closer):
            self._discarded, self.nearest = max(self._discarded, bound - np.abs(mean[clear]).min()), None
            self.made[moves[clear & (mean > 0)]], self.possible[moves[clear & (mean <= 0)]] = True, False
        return closer or bool(clear.any())
