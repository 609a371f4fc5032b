"""Maximises from all centres of a box at once: climbs settle most moves, and Wolfe's method the rest."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.epg.oracles.interface import Oracle, SeparationProblem, SeparationResult
from dro_spec.epg.oracles.network.chains import Lattice, evaluate
from dro_spec.epg.oracles.network.wolfe import NearestPoint

_MANY_SETTLED = 0.25  # of the open moves: enough to start again without them


def search_box(oracle: Oracle, task: SeparationProblem) -> Iterator[SeparationResult]:
    part, support = oracle.part, oracle.part.recourse.support
    bounds = np.full(len(part.centres), np.inf)
    lattices = [Lattice.of(part, centre, support.lower, support.upper) for centre in range(len(bounds))]
    searches = {lattice: _maximise(lattice, task, bounds) for lattice in lattices}
    requests = [(lattice, next(search)) for lattice, search in searches.items()]
    while requests:
        oracle.deadline.check(1e-4 * len(requests))
        answered, requests = zip(requests, evaluate(oracle, task, requests)), []
        for (lattice, _), answer in answered:
            try:
                requests.append((lattice, searches[lattice].send(answer)))
            except StopIteration as stop:
                if not stop.value:
                    return
        oracle.how_far = f" ({len(requests)} of {len(bounds)} samples left)" * (len(bounds) > 1)
        proven = np.maximum(bounds, task.known) if np.isfinite(bounds).all() else None
        yield SeparationResult(proven, final=not requests)


def _maximise(
    lattice: Lattice, task: SeparationProblem, bounds: Floats
) -> Generator[Flags, tuple[Floats, Floats], bool]:
    """Yields the sets that it wants evaluated, and lowers its centre's bound. False if rounding stalls it."""
    centre, made, possible = lattice.centre, np.zeros(len(lattice.steps), bool), lattice.steps != 0
    discarded, ranks = -np.inf, np.zeros(len(made))
    while True:
        # A move that pays after the fewest others always pays, and one that does not after the most never
        # does.
        values, gains = yield np.array([made, possible])
        before, made = (possible & ~made).sum(), made | (possible & (gains[0] > 0))
        possible = made | (possible & (gains[1] > 0))
        (moves,) = (possible & ~made).nonzero()
        if not before:
            bounds[centre] = min(bounds[centre], max(discarded, values[0]))
            return True
        if len(moves) < before:
            continue
        nearest, ranks[moves] = NearestPoint(), ranks[moves] if ranks.any() else gains.sum(axis=0)[moves]
        while True:
            order = np.argsort(-ranks[moves], kind="stable")
            values, _ = yield lattice.chain(made, moves[order])
            closer = nearest.add(np.diff(values)[np.argsort(order)])
            # Any mean of chains bounds every set, and the one nearest to zero does so exactly.
            ranks[moves] = mean = nearest.point
            bound, enough = values[0] + np.maximum(mean, 0.0).sum(), task.known[centre] + task.slack
            bounds[centre] = min(bounds[centre], max(discarded, bound))
            if bound <= enough:
                return True
            settled = bound - np.abs(mean) <= enough
            if settled.mean() >= _MANY_SETTLED or (settled.any() and not closer):
                discarded = max(discarded, bound - np.abs(mean[settled]).min())
                made[moves[settled & (mean > 0)]], possible[moves[settled & (mean <= 0)]] = True, False
                break
            if not closer:
                return False
