"""One run of the oracle: it looks for an outcome without a reaction if need be, and then for the worst."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.tolerances import RAY_VIOLATION, START_STEP
from dro_spec.core.tuning import oracles as tuning
from dro_spec.methods.epg.oracles.equilibrium import kernel
from dro_spec.methods.epg.oracles.equilibrium.programs import (
    DualProgram,
    box_for_rays,
    furthest_vertex,
    least_slack_ray,
)
from dro_spec.methods.epg.oracles.equilibrium.trees import Tree, roots
from dro_spec.methods.epg.oracles.interface import Oracle, SeparationProblem, SeparationResult
from dro_spec.methods.epg.oracles.network.chains import Lattice
from dro_spec.methods.parametric.simplex import generic
from dro_spec.model.duals import Duals, right_hand_sides
from dro_spec.model.network import extreme_corners
from dro_spec.solvers.waiting import in_parallel

_SIGNS = (-1.0, 1.0)


class Search:
    """The uncertain values are multiplied by signs, so that every slope rises with every value."""

    def __init__(self, oracle: Oracle, task: SeparationProblem) -> None:
        part = self._part = oracle.part
        assert part.network_signs is not None
        self._oracle, self._task, self._signs, form = oracle, task, part.network_signs, part.simplex.form
        self._support, self._T, size = part.recourse.support, form.T, len(self._signs)
        order, signs = np.roll(np.arange(size + 1), -1), np.append(self._signs, 1.0)
        self._pieces = form.sides(part.terms)[:, order] * signs
        self._base = (form.base @ part.terms)[order] * signs
        self._program = DualProgram.of(form.T, form.cost, self._pieces, self._base)
        self._nudge, self._started = START_STEP * generic(size, 5), oracle.deadline.work
        self._alone = np.count_nonzero(right_hand_sides(part.terms)[:, 1:], axis=0) <= 1

    def results(self) -> Iterator[SeparationResult]:
        size, deadline = len(self._signs), self._oracle.deadline
        limits = np.outer(_SIGNS, np.full(size, kernel.FAR))
        corners = extreme_corners(self._support, self._signs) * self._signs
        beyond = [
            self._program.solve(corner + sign * self._nudge, limits, deadline)
            for corner, sign in zip(corners, _SIGNS)
        ]
        # Beyond a corner without a reaction the dual is unbounded, so its vertices must limit the slopes.
        if open_sides := [side for side in range(2) if beyond[side][0] != kernel.SOLVED]:
            if not self._alone.all():
                return
            known = np.array([variables[-1 - size : -1] for _, variables in beyond])
            known[open_sides] = limits[open_sides]
            for side in open_sides:
                if (ray := least_slack_ray(self._T, self._pieces[:, :-1], _SIGNS[side], deadline)) is None:
                    return
                if (furthest := furthest_vertex(self._program, ray, _SIGNS[side], known, deadline)) is None:
                    return
                limits[side] = furthest
            assert ray is not None
            yield from self._without_reaction(ray)
        yield from self._worst(limits)

    def _without_reaction(self, ray: Floats) -> Iterator[SeparationResult]:
        """Search the rays. A violated ray can be scaled until one of its slopes reaches the edge of a box."""
        size, slopes = len(self._signs), self._pieces[:, :-1]
        program = DualProgram.of(self._T, np.zeros(self._T.shape[1]), self._pieces, 0 * self._base)
        tree = self._tree(0, box := box_for_rays(slopes, ray))
        tree.moves[kernel.CHARGE], tree.offset = 0.0, 0.0
        nodes = np.tile(tree.nodes, (2 * size, 1, 1, 1))
        for row in (kernel.LOW, kernel.HIGH):
            nodes[np.arange(2 * size), :, row, np.arange(2 * size) % size] = box.reshape(-1, 1)
        tree.nodes = nodes.reshape(-1, *nodes.shape[2:])
        trees = [tree]
        while trees:
            self._oracle.add_duals(self._task, self._advance(trees, program, np.array([RAY_VIOLATION])))
            yield SeparationResult()
            trees = [tree for tree in trees if len(tree.nodes)]

    def _worst(self, limits: Floats) -> Iterator[SeparationResult]:
        """Also gather the equilibria that come near the known values, since the next prices may favour them.

        They enter the pool only at the end, or once many are better. A short search that stopped at the first
        would have to be repeated for each of the others.
        """
        oracle, part, task, count = self._oracle, self._part, self._task, len(self._part.centres)
        trees, closed = [self._tree(centre, limits) for centre in range(count)], np.full(count, -np.inf)
        ranges = self._support.upper - self._support.lower
        near = task.known - tuning.NEAR_SHARE * (part.penalty.cost(ranges) + part.penalty.cost(-ranges)) / 2
        best, gathered, better = task.known, Duals.none(len(part.recourse.rows)), 0
        while trees:
            gathering = len(gathered) < tuning.MOST_GATHERED and count == 1
            duals = self._advance(trees, self._program, near if gathering else best + task.slack)
            oracle.add_duals(task, duals[~duals.is_vertex])
            if len(duals := duals[duals.is_vertex]):
                pieces = duals.functions(part.terms)
                values = part.penalty.best(pieces, len(duals) if count == 1 else 1, oracle.deadline).values
                best, gathered = np.maximum(best, values[:, 0]), Duals.join([gathered, duals])
                better += int(np.count_nonzero(values > task.known[:, None] + task.slack))
            for tree in trees:
                closed[tree.centre] = max(closed[tree.centre], tree.closed)
            trees, bounds = [tree for tree in trees if len(tree.nodes)], np.maximum(closed, best)
            for tree in trees:
                bounds[tree.centre] = max(bounds[tree.centre], tree.bound)
            if not trees or better >= tuning.MANY_BETTER or (better and oracle.wants_discovery):
                part.pool.add(gathered)
                task.known, better = np.maximum(task.known, best), 0
            left = len({tree.centre for tree in trees})
            oracle.progress_note = f" ({left} of {count} samples left)" * (count > 1)
            yield SeparationResult.of(bounds, final=not trees)

    def _advance(self, trees: list[Tree], program: DualProgram, cutoff: Floats) -> Duals:
        """Work for a while on the first few trees. Returns the duals at the points that no bound closed."""
        part, deadline = self._part, self._oracle.deadline
        while len(trees) < tuning.TASKS and any(len(tree.nodes) > 1 for tree in trees):
            trees.append(max(trees, key=lambda tree: len(tree.nodes)).split())
        # A slice starts its programs cold, so it must be long. But Ctrl-C waits for its end.
        wanted = tuning.SLICE_PIVOTS_A_ROW * len(program.first) * program.pivot_work
        most_pivots = round(np.clip(wanted, *tuning.SLICE_WORK) / program.pivot_work)

        def grow(tree: Tree) -> tuple[Floats, float]:
            deadline.check()
            return tree.grow(program, cutoff[tree.centre], most_pivots)

        works = [partial(grow, tree) for tree in trees[: tuning.TASKS]]
        found, pivots = zip(*in_parallel(works, part.settings.free_threads()))
        deadline.work += sum(1e-4 + made * program.pivot_work for made in pivots)
        # A short search is worth finishing for the equilibria that it gathers.
        self._oracle.wants_discovery = deadline.work - self._started > tuning.EQUILIBRIUM_LONG_SEARCH
        if not len(points := np.vstack(found) * self._signs):
            return Duals.none(len(part.recourse.rows))
        centres = np.repeat([tree.centre for tree in trees[: tuning.TASKS]], list(map(len, found)))
        return part.solve_at(np.clip(points, self._support.lower, self._support.upper), centres)

    def _tree(self, centre: int, limits: Floats) -> Tree:
        support, size = self._support, len(self._signs)
        lattice = Lattice.of(self._part, centre, support.lower, support.upper)
        assert support.slab is not None
        direction, low, high = support.slab
        moves, unit = np.zeros((kernel.ALONE + 1, 2 * size)), np.abs(direction).max()
        moves[kernel.STEP] = steps = np.abs(lattice.steps)
        moves[kernel.CHARGE] = lattice.charges / np.where(steps > 0, steps, 1.0)
        moves[kernel.WEIGHT] = np.tile(direction * self._signs / unit, 2)
        moves[kernel.START :, :size] = [lattice.lowest * self._signs, self._nudge, *limits, self._alone]
        used = float(direction @ lattice.lowest)
        return Tree(centre, moves, lattice.at_lowest, roots(moves, (low - used) / unit, (high - used) / unit))
