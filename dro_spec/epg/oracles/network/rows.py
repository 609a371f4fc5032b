"""Where the support has rows: a linear program prices them over the chains met so far, and boxes are split.

The cost is convex, so a chain's bound holds for shares of moves too.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.epg.oracles.interface import SeparationProblem, SeparationResult
from dro_spec.epg.oracles.network.chains import Chains, Lattice
from dro_spec.solvers import Status
from dro_spec.solvers.diagnosis import optimum, solve_in_time
from dro_spec.tolerances import FLAT


def search_with_rows(chains: Chains, task: SeparationProblem) -> Iterator[SeparationResult]:
    oracle = chains.oracle
    part, support, numbers = oracle.part, oracle.part.recourse.support, count()
    bounds = np.full(len(part.centres), np.inf)
    for centre in range(len(bounds)):
        # The box with the highest bound comes first, with the shares at which its parent's was reached.
        boxes: list[tuple[float, int, Floats, Floats]] = [
            (-np.inf, next(numbers), np.array([support.lower, support.upper]), np.zeros(2 * support.size))
        ]
        while boxes and -boxes[0][0] > task.known[centre] + task.slack:
            _, _, box, shares = heapq.heappop(boxes)
            lattice = Lattice.of(part, centre, *box)
            bound, shares, doubts = _bound(chains, task, lattice, shares)
            if bound > task.known[centre] + task.slack:
                if not doubts.any():
                    return
                value, point = int(doubts.argmax()), lattice.reach(shares[None])[0][0]
                low, high = box[:, value]
                cut = np.clip(point[value], (4 * low + high) / 5, (low + 4 * high) / 5)
                if lattice.steps[[value, support.size + value]].all():
                    cut = part.centres[centre, value]
                for side in (0, 1):
                    half = box.copy()
                    half[side, value] = cut
                    heapq.heappush(boxes, (-bound, next(numbers), half, shares))
            else:
                heapq.heappush(boxes, (-bound, next(numbers), box, shares))
            bounds[centre] = max(-boxes[0][0], task.known[centre])
            oracle.how_far = f" ({len(boxes):,} boxes)"
            yield SeparationResult(bounds.copy() if np.isfinite(bounds).all() else None)
    yield SeparationResult(bounds, final=True)


def _bound(
    chains: Chains, task: SeparationProblem, lattice: Lattice, shares: Floats
) -> tuple[float, Floats, Floats]:
    """With the shares at which it is reached, and how much each value adds to its error."""
    oracle = chains.oracle
    part, support, size = oracle.part, oracle.part.recourse.support, len(lattice.steps)
    (moves,), program = lattice.steps.nonzero(), part.settings.backend.linear_program()
    met: list[Floats] = []
    program.add_variables(
        np.append(np.zeros(size), -np.inf),
        np.append(lattice.steps != 0, np.inf),
        -np.eye(1, size + 1, size)[0],
    )
    room = support.h - support.H @ lattice.lowest
    rows = np.column_stack([np.tile(support.H, 2) * lattice.steps, 0 * room])
    program.add_rows(Sparse.from_dense(rows), np.where(support.equality, room, -np.inf), room)
    bound = np.inf
    while bound > (enough := task.known[lattice.centre] + task.slack):
        order, gains = moves[np.argsort(-shares[moves], kind="stable")], np.zeros(size)
        (values,) = chains.values(task, [(lattice, lattice.chain(np.zeros(size, bool), order))])
        gains[order] = np.diff(values)
        # No further chain can bring the bound below what this one gives at these shares.
        floor = values[0] + gains @ shares
        if met and bound - floor <= max((floor - enough) / 2, task.slack / 10):
            break
        met.append(gains)
        program.add_rows(Sparse.from_dense(np.append(gains, -1.0)[None]), -values[:1], np.full(1, np.inf))
        oracle.deadline.check(5e-4)
        if (solution := solve_in_time(program, oracle.deadline)).status is Status.INFEASIBLE:
            return -np.inf, shares, np.zeros(support.size)
        bound, (found, duals) = -solution.objective, optimum(solution)
        shares, weights = found[:size], np.abs(duals[len(room) :])
    oracle.consider(
        task, part.solve_at(np.clip(lattice.reach(shares[None])[0], support.lower, support.upper))
    )
    spread = np.sqrt(weights @ (np.array(met) - weights @ met) ** 2) + FLAT * np.abs(lattice.steps)
    doubts = (
        (spread * np.minimum(shares, 1 - shares) * (np.abs(lattice.steps) > FLAT)).reshape(2, -1).sum(axis=0)
    )
    return bound, shares, np.maximum(doubts, 0.0)
