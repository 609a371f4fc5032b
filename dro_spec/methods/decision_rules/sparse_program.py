"""The linear program of a separable rule that has only some of its terms, and the prices of the others.

Each limit of the recourse must hold under the worst mix of moves that the support allows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import (
    Flags,
    Floats,
    Indices,
    Sparse,
    cancelled,
    distinct,
    matches,
    renumbering,
    with_one,
)
from dro_spec.certificate import FeasibleRule
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import SIZE_OF_ZERO
from dro_spec.methods.decision_rules.counterpart import CONSTANT, Counterpart, gathered
from dro_spec.methods.decision_rules.moves import Moves
from dro_spec.methods.decision_rules.setting import Fitted, Pattern, Setting
from dro_spec.solvers import Backend, Program, Status
from dro_spec.solvers.diagnosis import solve_in_time


@dataclass(frozen=True, eq=False)
class _Required:
    bases: Indices  # the row of each requirement
    owner: Indices  # for each pair of a requirement and a move that has a row: the two, and the row
    move: Indices
    rows: Indices
    equality: Flags
    losses: Indices  # requirements × values: the variable for what its moves can take, if there is one


class SparseProgram:
    """With a `penalty`, rows may be missed at that cost, so that the duals show what feasibility lacks."""

    def __init__(self, setting: Setting, pattern: Pattern, penalty: float = 0.0) -> None:
        self._setting, self._pattern, self._penalty = setting, pattern, penalty
        self._builder = builder = Counterpart()
        first, system, recourse = setting.first, setting.first.system, setting.recourse
        builder.variables(len(first.integer), system.lower, system.upper, first.cost[1:])
        matrix, sides = system.matrix, (np.arange(len(system.side)), CONSTANT, -system.side)
        builder.rows(
            len(system.side), (matrix.rows, matrix.columns, matrix.values), sides, equality=system.equality
        )
        self._prices = builder.variables(
            len(setting.dual.price_cost), *setting.prices, setting.dual.price_cost
        )
        self._outputs, self._terms = pattern.chosen.nonzero()
        side, terms = setting.side[self._outputs], setting.terms
        self._weights = builder.variables(
            len(side), np.where(side > 0, 0.0, -np.inf), np.where(side < 0, 0.0, np.inf)
        )
        own, entry = matches(terms.rows, self._terms)
        # The rule, entry by entry: the variable, the move or −1 for the base, and a multiple of a weight.
        self._rule = self._outputs[own], terms.columns[entry] - 1, self._weights[own], terms.values[entry]
        self._linking = np.append(CONSTANT, recourse.linking)
        self._misses: list[Indices] = []
        self._add_limits()
        self._add_cost()

    @property
    def size(self) -> int:
        return self._builder.height + self._builder.entries

    def _sides(self, chosen: Flags) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Of the chosen terms: (row, variable, value) at the anchor, and (row, move, variable, value)."""
        terms, moves = self._setting.recourse.terms, self._setting.moves
        rows, uncertain, values = terms.rows[chosen], terms.uncertain[chosen], terms.values[chosen]
        variables, (own, move) = self._linking[terms.columns[chosen]], matches(moves.values, uncertain - 1)
        return [rows, variables, values * with_one(moves.anchor)[uncertain]], [
            rows[own],
            move,
            variables[own],
            values[own] * moves.steps[move],
        ]

    def _add_limits(self) -> None:
        setting, pattern, recourse = self._setting, self._pattern, self._setting.recourse
        matrix, count = setting.recourse.limits, len(recourse.rows)
        bounds = np.append(-recourse.lower, recourse.upper)
        by_terms = np.append(setting.side > 0, setting.side < 0)
        kept = pattern.enforced & np.append(np.ones(count, bool), np.isfinite(bounds) & ~by_terms)
        fixed, moving = self._sides(recourse.terms.rows < count)
        entry, place = matches(matrix.columns, self._rule[0])
        rows, (move, weight, value) = matrix.rows[place], (axis[entry] for axis in self._rule[1:])
        value, still = value * matrix.values[place], move < 0
        base = gathered(
            (rows[still], weight[still], value[still]),
            (fixed[0], fixed[1], -fixed[2]),
            (np.arange(len(kept)), CONSTANT, matrix @ setting.resting + np.append(np.zeros(count), bounds)),
        )
        slopes = gathered(
            (rows[~still], move[~still], weight[~still], value[~still]), (*moving[:3], -moving[3])
        )
        self._limits, number = np.flatnonzero(kept), np.cumsum(kept) - 1
        base, slopes = (
            [number[own[0][kept[own[0]]]], *(axis[kept[own[0]]] for axis in own[1:])]
            for own in (base, slopes)
        )
        equality = np.append(recourse.equality, np.zeros(len(bounds), bool))[kept]
        self._of_limits = self._require(
            setting.moves, base, slopes, equality, (self._limits < count) & bool(self._penalty)
        )

    def _add_cost(self) -> None:
        """A level covers the cost at the centre, and what the moves from there add to it."""
        setting, builder, moves, dual = self._setting, self._builder, self._setting.moves, self._setting.dual
        recourse, each = setting.recourse, np.arange(1 + len(moves))
        fixed, moving = self._sides(recourse.terms.rows == len(recourse.rows))
        costs, (output, move, weight, value) = builder.variables(len(each)), self._rule
        self._cost_rows, added = builder.height + each, costs[1:]
        builder.rows(
            len(each),
            (each, costs, 1.0),
            (1 + move, weight, -recourse.b[output] * value),
            (0, CONSTANT, -recourse.b @ setting.resting),
            (0, fixed[1], -fixed[2]),
            (1 + moving[1], moving[2], -moving[3]),
            equality=True,
        )
        # A rule that is not anchored at the centre is affine, so each step from there scales one of its
        # moves.
        steps, start = Moves.of(setting.centre, moves.support), moves.shares(setting.centre)
        step, move = matches(moves.values, steps.values)
        ends = np.maximum(
            (steps.anchor[steps.values] + steps.steps - moves.anchor[steps.values])[step] / moves.steps[move],
            0.0,
        )
        slopes = [(0, step, added[move], start[move] - ends)]
        each = np.arange(len(steps))
        inputs = recourse.inputs[steps.values]
        for prices, charges in ((dual.slopes, steps.steps), (dual.spreads, np.abs(steps.steps))):
            if prices is not None:
                slopes.append((0, each, self._prices[prices[inputs]], charges))
        if distance := dual.distance:
            charges = np.abs(steps.steps) * distance.metric[inputs] * setting.shares[steps.values]
            slopes.append((0, each, self._prices[np.full(len(each), distance.price)], charges))
        base = gathered((0, builder.variables(1, cost=1.0), 1.0), (0, costs, -with_one(start)))
        self._of_cost = self._require(steps, base, gathered(*slopes), np.zeros(1, bool), np.zeros(1, bool))

    def _require(
        self, moves: Moves, base: list[np.ndarray], slopes: list[np.ndarray], equality: Flags, elastic: Flags
    ) -> _Required:
        """Base + Σ share × slope is at least zero, or zero, for all shares that the support allows."""
        builder, count, (used, slack) = self._builder, len(equality), moves.rows
        present = np.zeros((count, len(moves)), bool)
        present[slopes[0], slopes[1]] = True
        touched = np.zeros((count, moves.support.size), bool)
        touched[slopes[0], moves.values[slopes[1]]] = True
        touched[equality] = False
        if len(slack):
            present |= touched[:, moves.values]  # the opposite move may make room in the support's rows
        owner, move = present.nonzero()
        place = (np.cumsum(present) - 1).reshape(present.shape)
        losses = np.full(touched.shape, CONSTANT)
        losses[touched] = builder.variables(int(touched.sum()), 0.0)
        (unequal,) = (~equality[owner]).nonzero()
        base_parts = [tuple(base), (touched.nonzero()[0], losses[touched], -1.0)]
        move_parts = [
            (place[slopes[0], slopes[1]], *slopes[2:]),
            (unequal, losses[owner, moves.values[move]][unequal], 1.0),
        ]
        # A price for each row of the support and each requirement whose moves can use it up.
        used, easing = used.by_column, np.maximum(-used.by_column.values, 0.0)
        pair, entry = matches(used.columns, move)
        keys, group = np.unique(used.rows[entry] * count + owner[pair], return_inverse=True)
        (row, required), amounts = np.divmod(keys, count), used.values[entry]
        # Moves without a slope here are taken to leave as much of the row as they can.
        most = np.bincount(used.rows, easing, len(slack)).astype(float)[row]
        room = slack[row] + cancelled(most - np.bincount(group, easing[entry]), most)
        binding = ~equality[required] & (np.bincount(group, np.maximum(amounts, 0.0)) > room + SIZE_OF_ZERO)
        prices, priced = builder.variables(int(binding.sum()), 0.0), binding[group]
        base_parts.append((required[binding], prices, -room[binding]))
        move_parts.append((pair[priced], prices[np.cumsum(binding)[group[priced]] - 1], amounts[priced]))
        for parts, rows, sign in (
            (base_parts, elastic, 1.0),
            (base_parts, elastic & equality, -1.0),
            (move_parts, (elastic & equality)[owner], 1.0),
            (move_parts, (elastic & equality)[owner], -1.0),
        ):
            self._misses.append(builder.variables(int(rows.sum()), 0.0, cost=self._penalty))
            parts.append((np.flatnonzero(rows), self._misses[-1], sign))
        first = builder.height
        builder.rows(count, *base_parts, equality=equality)
        builder.rows(len(owner), *move_parts, equality=equality[owner])
        return _Required(
            first + np.arange(count),
            owner,
            move,
            first + count + np.arange(len(owner)),
            equality[owner],
            losses,
        )

    def solve(self, backend: Backend, deadline: Deadline, gap: float = 0.0) -> Fitted | Status:
        """`gap` is absolute, and matters only while integers are free."""
        setting, first = self._setting, self._setting.first
        # At a given decision the simplex method is several times quicker. With a free one it stalls.
        free = bool((first.system.lower < first.system.upper).any())
        program = self._builder.program(backend, first.integer, once=free)
        solution = (
            program.solve(deadline.remaining, gap)
            if first.integer.any()
            else solve_in_time(program, deadline)
        )
        if (values := solution.values) is None:
            return solution.status
        values = np.where(np.abs(values) > SIZE_OF_ZERO, values, 0.0)
        moves, (output, move, weight, value) = setting.moves, self._rule
        amounts, still, width = values[weight] * value, move < 0, len(setting.resting)
        base = setting.resting + np.bincount(output[still], amounts[still], width)
        steps, places = moves.steps[move[~still]], (output[~still], moves.values[move[~still]])
        up, down = (
            Sparse.of((width, len(moves.anchor)), *places, amounts[~still] / np.abs(steps) * side)
            for side in (steps > 0, steps < 0)
        )
        first_stage = np.clip(values[: len(first.integer)], first.system.lower, first.system.upper)
        used = self._pattern.chosen.copy()
        used[self._outputs, self._terms] = values[self._weights] != 0
        reached = np.zeros((setting.recourse.limits.shape[0], len(moves.anchor)), bool)
        owner, move = self._of_limits.owner, self._of_limits.move
        reached[self._limits[owner], moves.values[move]] = True
        return Fitted(
            np.where(first.integer, np.round(first_stage), first_stage),
            np.clip(values[self._prices], *setting.prices),
            FeasibleRule(up, down, moves.anchor, base),
            float(solution.objective + first.cost[0]),
            not values[np.concatenate(self._misses)].any(),
            used,
            reached,
            self._gains(np.zeros(self._builder.height) if solution.duals is None else solution.duals),
        )

    def load(self, backend: Backend) -> Program:
        """For `on_face`."""
        return self._builder.program(backend, self._setting.first.integer)

    def on_face(self, program: Program, shares: Floats, deadline: Deadline) -> tuple[float, Floats, Floats]:
        """The cost of the best rule that need only serve where some moves are not made (0) and some are (1).

        With it come the worst mean share of each move, and how much each adds to the cost's error. The centre
        must be the anchor, with one move for each value.
        """
        for own in (self._of_limits, self._of_cost):
            sides = self._builder.sides[own.rows]
            unmade, (which, value) = shares[own.move] == 0, (own.losses != CONSTANT).nonzero()
            program.set_row_bounds(
                own.rows, np.where(unmade, -np.inf, sides), np.where(own.equality & ~unmade, sides, np.inf)
            )
            program.set_variable_bounds(
                own.losses[which, value],
                np.where(shares[value] == 1, -np.inf, 0.0),
                np.full(len(value), np.inf),
            )
        solution = solve_in_time(program, deadline)
        mean = np.zeros(len(shares))
        errors = np.zeros(len(shares))
        if solution.status is not Status.OPTIMAL or (duals := solution.duals) is None:
            return np.inf, mean + 0.5, errors
        mean[self._of_cost.move], own = duals[self._of_cost.rows], self._of_limits
        # Were nature's choice one point, every limit would fear each move as much as the cost does.
        excess = duals[own.rows] - duals[own.bases[own.owner]] * mean[own.move]
        pulls = self._setting.recourse.terms_at(self._setting.first.system.lower)[:, 1:]
        pulling = self._limits[own.owner] < len(self._setting.recourse.rows)
        weights = np.abs(excess[pulling] * pulls[self._limits[own.owner[pulling]], own.move[pulling]])
        return solution.objective, mean, np.bincount(own.move[pulling], weights, len(shares)) + 0.0

    def _gains(self, duals: Floats) -> Floats:
        setting, expected = self._setting, duals[self._cost_rows]
        masses = np.zeros(setting.recourse.limits.shape[0])
        owner, move, rows = self._of_limits.owner, self._of_limits.move, self._of_limits.rows
        masses[self._limits] = duals[self._of_limits.bases]
        # A limit that a move does not reach yet is taken to fear it as much as the objective does.
        heavy = distinct(masses.nonzero()[0], self._limits[owner[duals[rows] != 0]])
        shares, place = masses[heavy, None] * expected, renumbering(heavy, len(masses))[self._limits[owner]]
        shares[place[place >= 0], 1 + move[place >= 0]] = duals[rows[place >= 0]]
        slopes = setting.recourse.b[:, None] * expected - setting.recourse.limits.take(rows=heavy).T @ shares
        reduced = slopes @ setting.terms.T
        return np.where(setting.side[:, None] == 0, np.abs(reduced), -setting.side[:, None] * reduced)
