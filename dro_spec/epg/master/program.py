"""The relaxed master problem: the first stage, the majorants, and the cuts found so far."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from dro_spec.ambiguity import Atoms
from dro_spec.arrays import Floats, Indices, with_one
from dro_spec.deadline import Deadline
from dro_spec.epg.decomposition import Decomposition
from dro_spec.epg.master.cuts import Cut
from dro_spec.epg.master.multipliers import Multipliers, WeightedCuts
from dro_spec.epg.master.reduced_costs import ReducedCosts
from dro_spec.model.duals import Duals
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend, Solution
from dro_spec.solvers.batch import RowBatch
from dro_spec.tolerances import LIGHT_MASS, NEGLIGIBLE, POINT_DIGITS, SLOPE_DIGITS, SOLVER

_MOST_MAGNIFICATION = 1e6


def _family(cut: Cut) -> tuple[int, str]:
    return cut.part, cut.kind


class Master:
    """Its variables are the first stage, the prices, a level for each part and group, and the cuts' own."""

    def __init__(self, problem: Decomposition, backend: Backend, integer: bool = False) -> None:
        self.problem, dual = problem, problem.dual
        self.constant, cost = problem.form.first_cost[0], problem.form.first_cost[1:]
        self.program = problem.first_stage.program(backend, cost, problem.form.integer if integer else None)
        level_cost = np.tile([dual.weights[group].sum() for group in problem.groups], len(problem.recourses))
        lower = np.append(dual.price_lower, np.full(len(level_cost), -np.inf))
        self._cost = np.concatenate([cost, dual.price_cost, level_cost])
        self.program.add_variables(lower, np.full(len(lower), np.inf), self._cost[len(cost) :])
        first, prices = problem.first_stage, len(dual.price_cost)
        self._reduced_costs = ReducedCosts(
            self._cost[: len(cost) + prices],
            np.append(first.lower, dual.price_lower),
            np.append(first.upper, np.full(prices, np.inf)),
        )
        self._reduced_costs.add_rows(first.matrix, first.equality)
        self.magnification = 1.0  # of the objective, inside the solver
        self.price_start, self.level_start = len(cost), len(cost) + len(dual.price_cost)
        self.width, self.height = len(cost) + len(lower), len(problem.form.a)
        self.cuts: list[Cut] = []
        self._rows: list[int] = []  # each cut's own row
        self._sides: list[float] = []
        self._ends: dict[
            int, Indices
        ] = {}  # by a support cut's own row: the rows of each coordinate's two ends
        self._gains: dict[tuple[int, int, bytes], tuple[int, ...]] = {}  # a gain's variable and two rows
        self._keys: set[tuple[object, ...]] = set()

    def add(self, cuts: Iterable[Cut]) -> list[Cut]:
        """Returns those that were new, in the order in which they join `cuts`."""
        unseen = {key: cut for cut in cuts if (key := self.key(cut)) not in self._keys}
        if not unseen:
            return []
        self._keys.update(unseen)
        fresh = sorted(unseen.values(), key=_family)
        batch = RowBatch(self.width, self.height)
        rows = np.concatenate([self.write(list(family), batch) for _, family in groupby(fresh, _family)])
        matrix, sides = batch.send(self.program)
        self._reduced_costs.add_rows(matrix, batch.equality)
        self._sides += sides[rows - self.height].tolist()
        self._rows += rows.tolist()
        self.cuts += fresh
        self.width, self.height = batch.width, batch.height
        return fresh

    def key(self, cut: Cut) -> tuple[object, ...]:
        places = b"" if cut.kind == "support" else (cut.points.round(POINT_DIGITS) + 0.0).tobytes()
        return cut.kind, cut.part, cut.group, b"".join(cut.keys), places

    def write(self, cuts: list[Cut], batch: RowBatch) -> Indices:
        """Write cuts of one part and kind, and return the own row of each."""
        if cuts[0].kind == "support":
            return np.concatenate([self._write_support_cut(cut, batch) for cut in cuts])
        recourse = self.problem.recourses[cuts[0].part]
        duals, points = (
            Duals.join(cut.duals for cut in cuts),
            np.concatenate([cut.points for cut in cuts]),
        )
        functions = recourse.at_points(duals, points)
        if cuts[0].kind == "points":
            functions = self._averaged(cuts, functions)
        rows = batch.rows(functions[:, 0])
        batch.enter(rows[:, None], recourse.linking, -functions[:, 1:])
        if cuts[0].kind == "points":
            self.enter_majorants(cuts, rows, batch)
        return rows

    def _members(self, cuts: list[Cut]) -> Indices:
        return np.concatenate([self.problem.groups[cut.group] for cut in cuts])

    def _averaged(self, cuts: list[Cut], by_point: Floats) -> Floats:
        starts = np.cumsum([0, *(len(cut.points) for cut in cuts[:-1])])
        return np.add.reduceat(self.problem.shares[self._members(cuts), None] * by_point, starts)

    def _level(self, cut: Cut) -> int:
        return self.level_start + cut.part * len(self.problem.groups) + cut.group

    def enter_majorants(self, cuts: list[Cut], rows: Indices, batch: RowBatch) -> None:
        dual, inputs = self.problem.dual, self.problem.recourses[cuts[0].part].inputs
        steps = np.concatenate([cut.points for cut in cuts]) - dual.centres[:, inputs][self._members(cuts)]
        prices, charges = dual.charges(inputs, steps)
        batch.enter(rows[:, None], self.price_start + prices, self._averaged(cuts, charges))
        batch.enter(rows, np.array([self._level(cut) for cut in cuts]), 1.0)

    def _write_support_cut(self, cut: Cut, batch: RowBatch) -> Indices:
        """The dual of nature's reply: each coordinate gains at least what either of its ends would bring."""
        recourse, dual = self.problem.recourses[cut.part], self.problem.dual
        support, centre = recourse.support, dual.centres[0, recourse.inputs]
        piece = recourse.bilinear(cut.duals)
        at_centre = with_one(centre) @ piece
        # On a box a gain depends only on its coordinate and slope, and vertices have few distinct slopes.
        # Sharing gains between cuts makes a large master several times smaller.
        shared = self._gains if support.is_box else {}
        keys = [(cut.part, *key) for key in enumerate(map(bytes, piece[1:].round(SLOPE_DIGITS) + 0.0))]
        new = np.array([index for index, key in enumerate(keys) if key not in shared], int)
        slopes, steps = piece[1:][new], np.array([support.upper - centre, support.lower - centre])[:, new]
        gains, ends = (
            batch.variables(np.zeros(len(new))),
            batch.rows((steps * slopes[:, 0]).ravel()).reshape(2, -1),
        )
        shared.update(zip((keys[index] for index in new), zip(gains.tolist(), *ends.tolist())))
        places = np.array([shared[key] for key in keys], int).reshape(-1, 3)

        row = batch.rows(at_centre[:1])
        self._ends[int(row[0])] = places[:, 1:]
        columns = np.concatenate([recourse.linking, places[:, 0], [self._level(cut)]])
        batch.enter(row, columns, np.concatenate([-at_centre[1:], -np.ones(support.size), [1.0]]))
        batch.enter(ends, gains, 1.0)
        uncertain, linking = slopes[:, 1:].nonzero()
        if len(linking):
            batch.enter(
                ends[:, uncertain],
                recourse.linking[linking],
                -steps[:, uncertain] * slopes[uncertain, 1 + linking],
            )
        if not support.is_box:
            multipliers = batch.variables(np.where(support.equality, -np.inf, 0.0))
            batch.enter(row, multipliers, -support.slack(centre))
            batch.enter(ends[:, None], multipliers[:, None], steps[:, None] * support.H)
        for prices, charges in ((dual.slopes, steps), (dual.spreads, np.abs(steps))):
            if prices is not None:
                batch.enter(ends, self.price_start + prices[recourse.inputs[new]], charges)
        return row

    def solve(self, deadline: Deadline, gap: float = 0.0) -> Solution:
        """Objective and bound leave out `constant`."""
        deadline.check(5e-6 * self.height)
        factor, solution = (
            self.magnification,
            self.program.solve(deadline.remaining, gap * self.magnification),
        )
        duals = None if solution.duals is None else solution.duals / factor
        solution = replace(
            solution, objective=solution.objective / factor, bound=solution.bound / factor, duals=duals
        )
        if (
            duals is not None
            and solution.values is not None
            and factor < _MOST_MAGNIFICATION
            and self._reduced_costs.overlooked(solution.values, duals, solution.objective)
        ):
            self.magnify(1e3 * factor)
            return self.solve(deadline, gap)
        return solution

    def magnify(self, factor: float) -> None:
        """Larger costs make the solver's tolerance on them finer."""
        if factor != self.magnification:
            self.magnification = factor
            self.program.set_costs(np.arange(len(self._cost)), factor * self._cost)

    def fix(self, variables: Indices, values: Floats) -> None:
        self.program.set_variable_bounds(variables, values, values)
        self._reduced_costs.lower[variables] = self._reduced_costs.upper[variables] = values

    def switch(self, cuts: Sequence[int], on: bool) -> None:
        """Enforce, or stop enforcing, the cuts at these positions."""
        sides = np.array([self._sides[cut] if on else -np.inf for cut in cuts])
        self.program.set_row_bounds(
            np.array([self._rows[cut] for cut in cuts], int), sides, np.full(len(cuts), np.inf)
        )

    def tighten(self, margin: float) -> None:
        """Raise each piece by `margin` times its steepness. The optimum is then no lower bound."""
        steepness = [
            np.abs(cut.duals.multipliers).max(initial=0.0) * (cut.kind != "ray") for cut in self.cuts
        ]
        sides = np.array(self._sides) + margin * np.array(steepness)
        self.program.set_row_bounds(np.array(self._rows, int), sides, np.full(len(sides), np.inf))

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The first stage, the prices, and the levels by part and group."""
        problem = self.problem
        first_stage = np.clip(
            values[: self.price_start], problem.form.first_stage.lower, problem.form.first_stage.upper
        )
        prices = np.maximum(values[self.price_start : self.level_start], problem.dual.price_lower)
        levels = values[self.level_start :][: len(problem.recourses) * len(problem.groups)]
        return first_stage, prices, levels.reshape(len(problem.recourses), -1)

    def masses(self, duals: Floats) -> Floats:
        """The dual of each cut that the solve saw."""
        rows = np.array(self._rows, int)
        return np.maximum(duals[rows[rows < len(duals)]], 0.0)

    def multipliers(self, duals: Floats) -> Multipliers:
        problem, masses = self.problem, self.masses(duals)
        carrying: list[list[int]] = [[] for _ in problem.recourses]
        for index in np.flatnonzero(masses > NEGLIGIBLE).tolist():
            carrying[self.cuts[index].part].append(index)
        parts = [
            self._weighted(recourse, own, masses, duals) for recourse, own in zip(problem.recourses, carrying)
        ]
        return Multipliers(duals[: len(problem.form.a)], parts)

    def proof(self, duals: Floats) -> Multipliers:
        """Of the master's value, for the checker."""
        return self.multipliers(duals)

    def atoms(self, duals: Floats) -> list[Atoms]:
        return self.multipliers(duals).atoms(self.problem)

    def _weighted(
        self, recourse: Recourse, carrying: list[int], masses: Floats, duals: Floats
    ) -> WeightedCuts:
        rays = [index for index in carrying if self.cuts[index].kind == "ray"]
        carrying = [index for index in carrying if self.cuts[index].kind != "ray"]
        cuts, support, none = (
            [self.cuts[index] for index in carrying],
            recourse.support,
            Duals.none(len(recourse.rows)),
        )
        origins = self.problem.dual.centres[:, recourse.inputs]
        centres = self._members(cuts) if cuts else np.zeros(0, int)
        of_cut = masses[carrying].repeat([len(cut.points) for cut in cuts]) if cuts else np.zeros(0)
        vertices = Duals.join([none, *(cut.duals for cut in cuts)])
        points, sound = (
            np.concatenate([origins[:0], *(cut.points for cut in cuts)]),
            np.ones(len(centres), bool),
        )
        if cuts and cuts[0].kind == "support":
            # One atom at each cut's centre of mass: the piece is linear, and the penalty convex.
            ends = np.array([self._ends[self._rows[index]] for index in carrying])
            sharing = np.bincount(ends[:, :, 0].ravel(), of_cut.repeat(support.size))[ends[:, :, 0]]
            up, down = duals[ends].transpose(2, 0, 1) / sharing
            points = origins + up * (support.upper - origins) + down * (support.lower - origins)
            points = np.clip(points, support.lower, support.upper)
            sound = (of_cut >= LIGHT_MASS) | support.contains(points, SOLVER)
        return WeightedCuts(
            vertices[sound],
            centres[sound],
            points[sound],
            of_cut[sound],
            Duals.join([none, *(self.cuts[index].duals for index in rays)]),
            np.concatenate([origins[:0], *(self.cuts[index].points for index in rays)]),
            masses[rays],
        )
