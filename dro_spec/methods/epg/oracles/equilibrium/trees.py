"""The nodes that wait to be searched, and how threads share them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.tolerances import WHOLE_BUDGET
from dro_spec.errors import SolverError
from dro_spec.methods.epg.oracles.equilibrium import kernel
from dro_spec.methods.epg.oracles.equilibrium.kernel import FAR, REST
from dro_spec.methods.epg.oracles.equilibrium.programs import DualProgram
from dro_spec.methods.settings import Settings
from dro_spec.solvers.waiting import in_parallel

_LANES = 8  # whatever the number of threads, so that results repeat
_SHORTEST_SLICE, _LONGEST_SLICE = 0.005, 0.4  # work, for each
_MOST_POINTS = 32


@dataclass(eq=False)
class Tree:
    """Part of the search from one centre. The kernel's values are `offset` above the true ones."""

    centre: int
    moves: Floats
    offset: float
    nodes: Floats
    closed: float = -np.inf  # the highest bound of a node that was closed

    @property
    def bound(self) -> float:
        highest = self.nodes[:, REST, kernel.BOUND].max(initial=-FAR)
        return max(self.closed, np.inf if highest > kernel.HUGE else highest - self.offset)

    def split(self) -> Tree:
        """Gives away the nodes that would wait longest."""
        given = max(len(self.nodes) // 4, 1)
        other = replace(self, moves=self.moves.copy(), nodes=self.nodes[:given])
        self.nodes = self.nodes[given:]
        return other

    def grow(self, program: DualProgram, enough: float, pivots: int) -> tuple[Floats, float]:
        """Returns the points that no bound could close, and the pivots made."""
        stack = np.empty((len(self.nodes) + 2 * self.moves.shape[1] + 2, *self.nodes.shape[1:]))
        stack[: len(self.nodes)] = self.nodes
        account = np.array([enough + self.offset, -FAR, 0.0])
        points = np.zeros((_MOST_POINTS, self.moves.shape[1] // 2))
        depth, found = kernel.explore(
            program.first, program.origin, self.moves, stack, len(self.nodes), account, pivots, points
        )
        if depth < 0:
            raise SolverError("rounding has spoilt the search for equilibria")
        self.nodes, self.closed = stack[:depth], max(self.closed, account[kernel.CLOSED] - self.offset)
        return points[:found], account[kernel.PIVOTS]


def roots(moves: Floats, low: float, high: float) -> Floats:
    """The budget's use is between its limits and has no price, or it is at one of them."""
    size, masses = moves.shape[1] // 2, np.abs(moves[kernel.STEP] * moves[kernel.WEIGHT])
    node = np.zeros((REST + 1, max(2 * size, kernel.SQUEEZED + 2)))
    node[kernel.MOST, : 2 * size] = moves[kernel.STEP] > 0
    node[[kernel.LOW, kernel.HIGH], :size] = moves[[kernel.FLOOR, kernel.CEILING], :size]
    node[REST, kernel.BOUND], node[REST, kernel.SQUEEZED : kernel.SQUEEZED + 2] = FAR, -FAR
    cases = [(0.0, 0.0, max(low, -FAR), min(high, FAR), kernel.NO_LOOSE)]
    for prices, limit in (((-FAR, 0.0), low), ((0.0, FAR), high)):
        if np.isfinite(limit) and masses.any():
            counts = np.append(masses[masses > 0], limit) / masses.max()
            whole = (
                np.abs(counts - np.rint(counts)).sum() * masses.max() <= WHOLE_BUDGET
                and counts[:-1].min() > 0.5
            )
            cases.append((*prices, limit, limit, kernel.NO_LOOSE if whole else kernel.ANY_LOOSE))
    nodes = np.tile(node, (len(cases), 1, 1))
    nodes[:, REST, : kernel.LOOSE + 1] = cases
    return nodes


def advance(
    trees: list[Tree], program: DualProgram, enough: Floats, settings: Settings
) -> list[tuple[int, Floats]]:
    """A slice of work on the first few trees, which are split if there are too few. Returns centres and
    points."""
    while len(trees) < _LANES and len((largest := max(trees, key=lambda tree: len(tree.nodes))).nodes) > 1:
        trees.append(largest.split())
    # Each slice starts its programs cold, which must stay a small part of it. Yet Ctrl-C waits for its end.
    length = np.clip(30 * len(program.first) * program.pivot_work, _SHORTEST_SLICE, _LONGEST_SLICE)
    pivots, lanes = round(length / program.pivot_work), trees[:_LANES]
    threads, waiting = min(settings.free_threads(), len(lanes)), iter(enumerate(lanes))

    def work() -> list[tuple[int, Floats, float]]:
        done = []
        for number, tree in waiting:
            settings.deadline.check()
            done.append((number, *tree.grow(program, enough[tree.centre], pivots)))
        return done

    shares = in_parallel([work] * threads)
    answers = sorted((each for share in shares for each in share), key=lambda each: each[0])
    settings.deadline.work += sum(1e-4 + made * program.pivot_work for _, _, made in answers)
    return [(lanes[number].centre, points) for number, points, _ in answers if len(points)]


def warm() -> None:
    """Compiles the kernels."""
    program = DualProgram.of(np.ones((1, 1)), np.ones(1), np.ones((1, 2)), np.zeros(2))
    kernel.solve(program.first, program.origin, np.zeros((4, 2)), np.zeros(program.origin.shape[1]))
    moves = np.zeros((kernel.ALONE + 1, 2))
    Tree(0, moves, 0.0, roots(moves, -np.inf, np.inf)).grow(program, 0.0, 1)
