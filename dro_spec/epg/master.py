"""The relaxed master problem: the first stage, the majorants, and the cuts found so far."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dro_spec.ambiguity import Ambiguity
from dro_spec.arrays import Floats, Indices, Sparse, with_one
from dro_spec.deadline import Deadline
from dro_spec.epg.pool import dual_keys
from dro_spec.model import MatrixForm
from dro_spec.reductions.blocks import Recourse
from dro_spec.solvers import Backend, Solution
from dro_spec.solvers.diagnosis import System


@dataclass(frozen=True, eq=False)
class Cut:
    """A `block` holds one vertex on all of Ξ, and a `ray` one ray at one point. `points` holds a vertex at a
    point for each centre of a group, and bounds their weighted mean."""

    kind: Literal["block", "points", "ray"]
    part: int
    duals: Floats
    points: Floats
    group: int = 0


@dataclass(frozen=True, eq=False)
class Atoms:
    """Where a part's worst case puts the mass of each centre. The masses of a centre add up to one."""

    centres: Indices
    points: Floats
    masses: Floats


@dataclass(frozen=True, eq=False)
class Layout:
    """The problem as a master sees it. Centres share a level in groups, which keeps the master's size, and
    so the time of a round, from growing faster than the number of samples."""

    form: MatrixForm
    recourses: Sequence[Recourse]
    ambiguity: Ambiguity
    groups: Sequence[Indices]

    @property
    def first_stage(self) -> System:
        form = self.form
        return System(
            form.A, form.a, form.first_rows.equality, form.first_stage.lower, form.first_stage.upper
        )

    @property
    def first_cost(self) -> Floats:
        """Affine in the first stage, with the second-stage terms that involve nothing else."""
        return np.append(self.form.c0, self.form.c) + self.form.offset.take(rows=np.zeros(1, int)).dense()[0]

    def shares(self, group: int) -> Floats:
        weights = self.ambiguity.weights[self.groups[group]]
        return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))


class Master:
    """Its variables are the first stage, the prices, a level for each part and group, and the blocks' own."""

    def __init__(self, layout: Layout, backend: Backend, integer: bool = False) -> None:
        self.layout, ambiguity = layout, layout.ambiguity
        self.constant, cost = layout.first_cost[0], layout.first_cost[1:]
        self.program = layout.first_stage.program(backend, cost, layout.form.integer if integer else None)
        level_cost = np.tile(
            [ambiguity.weights[group].sum() for group in layout.groups], len(layout.recourses)
        )
        lower = np.append(ambiguity.price_lower, np.full(len(level_cost), -np.inf))
        self.program.add_variables(
            lower, np.full(len(lower), np.inf), np.append(ambiguity.price_cost, level_cost)
        )
        self.price_start, self.level_start = len(cost), len(cost) + len(ambiguity.price_cost)
        self.width, self.height = len(cost) + len(lower), len(layout.form.a)
        self.cuts: list[Cut] = []
        self._rows: list[int] = []  # each cut's own row; a block's others follow it
        self._sides: list[float] = []
        self._keys: set[tuple[object, ...]] = set()

    def add(self, cuts: Iterable[Cut]) -> list[Cut]:
        """Returns those that were new."""
        fresh = {key: cut for cut in cuts if (key := self.key(cut)) not in self._keys}
        self._keys.update(fresh)
        batch = RowBatch(self.width, self.height)
        for cut in fresh.values():
            self.cuts.append(cut)
            self._rows.append(batch.height)
            place = len(batch.sides)
            self.write(cut, batch)
            self._sides.append(float(batch.sides[place][0]))
        if fresh:
            batch.send(self)
        return list(fresh.values())

    def key(self, cut: Cut) -> tuple[object, ...]:
        places = b"" if cut.kind == "block" else (np.round(cut.points, 11) + 0.0).tobytes()
        return cut.kind, cut.part, cut.group, b"".join(dual_keys(cut.duals)), places

    def write(self, cut: Cut, batch: RowBatch) -> None:
        (self._write_block if cut.kind == "block" else self._write_points)(cut, batch)

    def level(self, cut: Cut) -> int:
        return self.level_start + cut.part * len(self.layout.groups) + cut.group

    def majorant(self, cut: Cut) -> tuple[Indices, Floats]:
        """The variables and coefficients of the majorant, averaged over the points of a cut."""
        layout, inputs = self.layout, self.layout.recourses[cut.part].inputs
        steps = cut.points - layout.ambiguity.centres[layout.groups[cut.group]][:, inputs]
        prices, charges = layout.ambiguity.charges(inputs, steps)
        return np.append(self.price_start + prices, self.level(cut)), np.append(
            layout.shares(cut.group) @ charges, 1
        )

    def _write_points(self, cut: Cut, batch: RowBatch) -> None:
        recourse = self.layout.recourses[cut.part]
        functions = recourse.at_points(cut.duals, cut.points)
        function = functions[0] if cut.kind == "ray" else self.layout.shares(cut.group) @ functions
        row = batch.rows(function[:1])
        batch.enter(row, recourse.levers, -function[1:])
        if cut.kind == "points":
            batch.enter(row, *self.majorant(cut))

    def _write_block(self, cut: Cut, batch: RowBatch) -> None:
        """The dual of nature's reply: each coordinate gains at least what either of its ends would bring."""
        recourse, ambiguity = self.layout.recourses[cut.part], self.layout.ambiguity
        support, centre = recourse.support, ambiguity.centres[0, recourse.inputs]
        piece = recourse.bilinear(cut.duals[0])
        at_centre = with_one(centre) @ piece
        steps = np.stack([support.upper - centre, support.lower - centre])
        row = batch.rows(at_centre[:1])
        ends = batch.rows((steps * piece[1:, 0]).ravel()).reshape(steps.shape)
        gains = batch.variables(np.zeros(support.size))
        batch.enter(row, np.append(recourse.levers, self.level(cut)), np.append(-at_centre[1:], 1.0))
        batch.enter(row, gains, -1.0)
        batch.enter(ends, gains, 1.0)
        uncertain, levers = np.nonzero(piece[1:, 1:])
        if len(levers):
            batch.enter(
                ends[:, uncertain],
                recourse.levers[levers],
                -steps[:, uncertain] * piece[1:, 1:][uncertain, levers],
            )
        if not support.is_box:
            multipliers = batch.variables(np.where(support.equality, -np.inf, 0.0))
            slack = np.where(support.equality, 0.0, np.maximum(support.h - support.H @ centre, 0.0))
            batch.enter(row, multipliers, -slack)
            batch.enter(ends[:, None], multipliers[:, None], steps[:, None] * support.H)
        prices = ambiguity.block_prices(recourse.inputs)
        if prices is not None and len(prices):
            batch.enter(ends, self.price_start + prices.reshape(2, 1, -1), np.stack([steps, np.abs(steps)]))

    def solve(self, deadline: Deadline, gap: float = 0.0) -> Solution:
        """Objective and bound leave out `constant`."""
        deadline.check(5e-6 * self.height)
        return self.program.solve(deadline.remaining, gap)

    def fix(self, variables: Indices, values: Floats) -> None:
        self.program.set_variable_bounds(variables, values, values)

    def switch(self, cuts: Sequence[int], on: bool) -> None:
        """Enforce, or stop enforcing, the cuts at these positions."""
        sides = np.array([self._sides[cut] if on else -np.inf for cut in cuts])
        self.program.set_row_bounds(
            np.array([self._rows[cut] for cut in cuts], int), sides, np.full(len(cuts), np.inf)
        )

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The first stage, the prices, and the levels by part and group."""
        layout = self.layout
        first_stage = np.clip(
            values[: self.price_start], layout.form.first_stage.lower, layout.form.first_stage.upper
        )
        prices = np.maximum(values[self.price_start : self.level_start], layout.ambiguity.price_lower)
        levels = values[self.level_start :][: len(layout.recourses) * len(layout.groups)]
        return first_stage, prices, levels.reshape(len(layout.recourses), -1)

    def masses(self, duals: Floats) -> Floats:
        """The dual of each cut that the solve saw."""
        rows = np.array(self._rows, int)
        return np.maximum(duals[rows[rows < len(duals)]], 0.0)

    def atoms(self, duals: Floats) -> list[Atoms]:
        layout, masses = self.layout, self.masses(duals)
        found: list[list[tuple[Indices, Floats, Floats]]] = [[] for _ in layout.recourses]
        for index in np.flatnonzero(masses > 1e-13):
            cut = self.cuts[index]
            points, recourse = cut.points, layout.recourses[cut.part]
            if cut.kind == "block":
                # One atom at the block's centre of mass: the piece is linear, and the penalty convex.
                support, centre = recourse.support, layout.ambiguity.centres[:1, recourse.inputs]
                up, down = duals[self._rows[index] + 1 :][: 2 * support.size].reshape(2, -1) / masses[index]
                points = centre + up * (support.upper - centre) + down * (support.lower - centre)
                points = np.clip(points, support.lower, support.upper)
                if masses[index] < 1e-9 and not support.contains(points[0], 1e-9):
                    continue
            if cut.kind != "ray":
                found[cut.part].append(
                    (layout.groups[cut.group], points, np.full(len(points), masses[index]))
                )
        return [self._normalised(recourse, atoms) for recourse, atoms in zip(layout.recourses, found)]

    def _normalised(self, recourse: Recourse, found: list[tuple[Indices, Floats, Floats]]) -> Atoms:
        everyone = np.arange(len(self.layout.ambiguity.centres))
        # A centre too light for the solver to notice stays where it is.
        idle = (
            np.setdiff1d(everyone, np.concatenate([centres for centres, _, _ in found]))
            if found
            else everyone
        )
        found = [*found, (idle, self.layout.ambiguity.centres[idle][:, recourse.inputs], np.ones(len(idle)))]
        centres, points, masses = (np.concatenate(items) for items in zip(*found))
        return Atoms(centres, points, masses / np.bincount(centres, masses)[centres])


class RowBatch:
    """New variables and rows of the form "entries ≥ side", gathered to reach the solver in one call."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self.sides: list[Floats] = []
        self._bounds: list[tuple[Floats, Floats]] = []
        self._entries: list[Sequence[np.ndarray]] = []

    def variables(self, lower: Floats, upper: Floats | None = None) -> Indices:
        self._bounds.append((lower, np.full(len(lower), np.inf) if upper is None else upper))
        self.width += len(lower)
        return np.arange(self.width - len(lower), self.width)

    def rows(self, sides: Floats) -> Indices:
        self.sides.append(sides)
        self.height += len(sides)
        return np.arange(self.height - len(sides), self.height)

    def enter(self, rows: Indices, columns: Indices, values: Floats | float) -> None:
        """The three are broadcast together."""
        zeros = np.zeros(np.broadcast(rows, columns, values).shape, int)
        self._entries.append([(items + zeros).ravel() for items in (rows, columns, values)])

    def send(self, master: Master) -> None:
        if self.width > master.width:
            lower, upper = (np.concatenate(items) for items in zip(*self._bounds))
            master.program.add_variables(lower, upper, np.zeros(len(lower)))
        rows, columns, values = (np.concatenate(items) for items in zip(*self._entries))
        kept, sides = np.abs(values) > 1e-13, np.concatenate(self.sides)
        matrix = Sparse((len(sides), self.width), rows[kept] - master.height, columns[kept], values[kept])
        master.program.add_rows(matrix, sides, np.full(len(sides), np.inf))
        master.width, master.height = self.width, self.height
