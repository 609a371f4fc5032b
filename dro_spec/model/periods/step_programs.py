"""The linear program of one step, with a bound on the cost to go, at many states and outcomes.

A state has a leading 1, or a leading 0 if it is a direction. Every answer is confirmed by arithmetic: a
cut by weak duality, and an upper bound by testing the rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, cancelled, distinct, grouped, unique_rows, with_one
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import COST_ERROR, ROUNDING
from dro_spec.core.tuning import periods as tuning
from dro_spec.errors import ignoring_solver_errors
from dro_spec.kernels.precise.linear import PreciseSolver
from dro_spec.kernels.precise.problem import LinearProblem, finite
from dro_spec.model.periods.states import Step
from dro_spec.solvers import Backend, Status


@dataclass(frozen=True, eq=False)
class Answers:
    """An entry for each pair of a state and an outcome."""

    costs: Floats  # +∞ where there is no reaction, and −∞ where no lower bound is known
    sizes: Floats  # of the terms that were summed to each cost
    next_states: Floats  # where the program is unbounded, its direction; zero if there is none
    # Affine functions of the state, for a program with cuts. Where the cost is +∞, it must not be positive.
    functions: Floats
    uses: Sparse  # the cuts or points that each answer rests on, then the step's own rows

    @staticmethod
    def joined(several: Sequence[Answers], order: Indices | None = None) -> Answers:
        """`order` says where each entry belongs."""
        arrays = [
            np.concatenate([getattr(each, key.name) for each in several]) for key in fields(Answers)[:-1]
        ]
        uses = several[0].uses.above(*(each.uses for each in several[1:]))
        if order is not None:
            arrays = [array[np.argsort(order)] for array in arrays]
            uses = replace(uses, rows=order[uses.rows])
        costs, sizes, next_states, functions = arrays
        return Answers(costs, sizes, next_states, functions, uses)


@dataclass(frozen=True, eq=False)
class Rest:
    """The variables and rows that stand for the cost to go. They follow those of the step."""

    entries: Sparse  # in all the rows but the step's constraints: the next state's, and then its own
    cost: Floats
    lower: Floats
    upper: Floats
    sides: Floats  # of its own rows, for a state with a leading 1
    equality: bool
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class Programs:
    """Those of some pairs of a state and an outcome, which share their matrix."""

    several: LinearProblem
    constants: Floats  # of the costs
    states: Floats
    outcomes: Floats


class StepProgram(ABC):
    def __init__(self, step: Step, rest: Rest) -> None:
        self.step, self.rest = step, rest
        terms, self._count = step.terms, step.terms.shape[0] - 1
        terms = replace(terms, uncertain=np.searchsorted(np.append(0, 1 + step.inputs), terms.uncertain))
        fixed, moving = terms.only(terms.columns <= step.size), terms.only(terms.columns > step.size)
        moving, width = replace(moving, columns=moving.columns - 1 - step.size), len(step.variables)
        costs, self._matrix = moving.only(moving.rows == self._count), moving.only(moving.rows < self._count)
        self._costs = Sparse((1 + len(step.inputs), width + len(rest.cost)), *costs.axes[1:])
        # The sides are linear in the products of an entry of (1, outcome) and an entry of the state.
        products, place = np.unique(fixed.uncertain * (1 + step.size) + fixed.columns, return_inverse=True)
        self._values, self._entries = np.divmod(products, 1 + step.size)
        self._fixed = Sparse((terms.shape[0], len(products)), fixed.rows, place, fixed.values)
        self._lower, self._upper = np.append(step.lower, rest.lower), np.append(step.upper, rest.upper)

    @property
    def work(self) -> float:
        """The estimated work of one solve."""
        return tuning.SOLVE_WORK + tuning.ENTRY_WORK * (
            len(self._matrix.values) + len(self.rest.entries.values)
        )

    def at(self, states: Floats, outcomes: Floats) -> Programs:
        """The programs of some pairs, which must all be in one of the `groups`."""
        step, rest, own, factors = self.step, self.rest, self._matrix, with_one(outcomes)
        width, height, leading = len(step.variables), self._count + len(rest.sides), states[:, :1]
        entries = len(step.rows) + rest.entries.rows, width + rest.entries.columns, rest.entries.values
        matrix = Sparse.of((height, width), own.rows, own.columns, own.values * factors[0, own.uncertain])
        products = factors[:, self._values] * states[:, self._entries]
        parts, sizes = products @ self._fixed.T, np.abs(products) @ abs(self._fixed).T
        bounds = [
            own if leading[0, 0] else np.where(np.isinf(own), own, 0.0) for own in (self._lower, self._upper)
        ]
        several = LinearProblem.at_least(
            (factors @ self._costs if self._costs.rows.any() else self._costs.row(0))
            + np.pad(rest.cost, (width, 0)),
            matrix.placed((height, len(self._lower)), entries),
            np.hstack([-parts[:, :-1], leading * rest.sides]),
            np.concatenate(
                [step.equality, np.ones(step.next_size, bool), np.full(len(rest.sides), rest.equality)]
            ),
            bounds[0],
            bounds[1],
            np.hstack([sizes[:, :-1], leading * np.abs(rest.sides)]),
        )
        return Programs(several, parts[:, -1] + leading[:, 0] * rest.constant, states, outcomes)

    def groups(self, states: Floats, outcomes: Floats) -> list[Indices]:
        """The pairs whose programs share their matrix and their bounds."""
        varying = distinct(self._matrix.uncertain[self._matrix.uncertain > 0]) - 1
        if not len(varying):
            return grouped(states[:, 0].astype(int))
        return grouped(unique_rows(np.hstack([states[:, :1], outcomes[:, varying]]))[1])

    def at_state(self, state: Floats) -> tuple[LinearProblem, Sparse]:
        """The program, and the part of each row and of the cost that has no variable, by (1, outcome).

        Only its sides may depend on the outcome."""
        fixed, own = self._fixed, len(self.rest.sides)
        rows = np.append(
            np.where(fixed.rows < self._count, fixed.rows, self._count + own),
            self._count + np.arange(own + 1),
        )
        values = np.append(
            fixed.values * state[self._entries[fixed.columns]],
            np.append(-self.rest.sides, self.rest.constant),
        )
        parts = Sparse.of(
            (self._count + own + 1, 1 + len(self.step.inputs)),
            rows,
            np.pad(self._values[fixed.columns], (0, own + 1)),
            values,
        )
        return self.at(state[None], 0.0 * self.step.inputs[None]).several.one(0), parts

    def solve(
        self, states: Floats, outcomes: Floats, compiled: bool, backend: Backend, deadline: Deadline
    ) -> Answers:
        found, groups = [], self.groups(states, outcomes)
        for pairs in groups:
            programs = self.at(states[pairs], outcomes[pairs])
            found.append(
                self._answers(programs, PreciseSolver(programs.several, backend, deadline), compiled)
            )
        return found[0] if len(found) == 1 else Answers.joined(found, np.concatenate(groups))

    @abstractmethod
    def _answers(self, programs: Programs, solver: PreciseSolver, compiled: bool) -> Answers: ...


def _side_by_side(tables: Sequence[Floats]) -> tuple[Sparse, Indices]:
    """The tables without their first columns, along a diagonal, and the table of each row."""
    rows, columns = (np.cumsum([0, *(table[:, 1:].shape[axis] for table in tables)]) for axis in (0, 1))
    blocks = [Sparse.from_dense(table[:, 1:]) for table in tables]
    entries = (
        (row + own.rows, column + own.columns, own.values) for row, column, own in zip(rows, columns, blocks)
    )
    matrix = Sparse.of((0, 0)).placed((rows[-1], columns[-1]), *entries)
    return matrix, np.repeat(np.arange(len(tables)), np.diff(rows))


class OuterProgram(StepProgram):
    """Cuts bound the cost to go from below. There is a table of them for each chain that follows."""

    def __init__(self, step: Step, cuts: Sequence[Floats], levels: Sequence[Floats]) -> None:
        """`levels` has 1 for each cut on the cost, and 0 for each feasibility cut."""
        (slopes, owners), size = _side_by_side(cuts), step.next_size
        each, has_level = np.arange(size), np.array([own.any() for own in levels], bool)
        entries = Sparse.assemble(
            (size + len(owners), size + len(cuts)),
            (each, each, -1.0),
            (size + slopes.rows, slopes.columns, -slopes.values),
            (size + np.arange(len(owners)), size + owners, np.concatenate([np.zeros(0), *levels])),
        )
        free = np.append(np.full(size, np.inf), np.where(has_level, np.inf, 0.0))
        constants = np.concatenate([np.zeros(0), *(table[:, 0] for table in cuts)])
        super().__init__(
            step, Rest(entries, np.repeat([0.0, 1.0], [size, len(cuts)]), -free, free, constants, False)
        )
        self.is_bound = bool(has_level.all())  # otherwise it only looks for a reaction

    def next_states(self, values: Floats, leading: Floats) -> Floats:
        width = len(self.step.variables)
        return np.column_stack([leading, values[:, width : width + self.step.next_size]])

    def functions(
        self, program: LinearProblem, multipliers: Floats, outcomes: Floats, with_costs: bool = True
    ) -> Floats:
        """What multipliers of the right signs prove, as functions of the state. It may be −∞."""
        weights = np.column_stack(
            [-multipliers[:, : self._count], np.full(len(multipliers), 1.0 * with_costs)]
        )
        factors, summing = with_one(outcomes)[:, self._values], np.eye(1 + self.step.size)[self._entries]
        sizes = (np.abs(weights) @ abs(self._fixed) * np.abs(factors)) @ summing
        functions = cancelled((weights @ self._fixed * factors) @ summing, sizes, ROUNDING)
        program = replace(program, lower=self._lower, upper=self._upper)
        charged = program.from_bounds(program.reduced_costs(multipliers, with_costs)).sum(axis=1)
        functions[:, 0] += multipliers[:, self._count :] @ self.rest.sides + charged
        return functions

    def _answers(self, programs: Programs, solver: PreciseSolver, compiled: bool) -> Answers:
        several, states, outcomes = programs.several, programs.states, programs.outcomes
        solved, values, multipliers = solver.unconfirmed(several, compiled)
        multipliers = np.maximum(multipliers, np.where(np.isinf(several.row_upper[0]), 0.0, -np.inf))
        functions, leading = self.functions(several, multipliers, outcomes), states[:, 0].copy()
        is_open, costs = ~solved | np.isinf(functions[:, 0]), np.zeros(len(states))
        while len(left := np.flatnonzero(is_open)):
            program, done = several.one(left[0]), left[:1]
            proof = solver.solve(program)
            if proof.status is Status.UNBOUNDED:
                values[done], leading[done], costs[done], multipliers[done] = proof.values, 0.0, -np.inf, 0.0
            elif proof.status is Status.OPTIMAL:
                values[done], multipliers[done] = proof.values, program.signed(proof.multipliers)
                functions[done] = self.functions(program, multipliers[done], outcomes[done])
            else:  # one ray often refutes many
                ray = program.signed(proof.multipliers)
                cuts = self.functions(program, np.tile(ray, (len(left), 1)), outcomes[left], False)
                allowed = COST_ERROR * several.side_sizes[left] @ np.abs(ray)
                refuted = (cuts * states[left]).sum(axis=1) > allowed
                done = left[refuted | (left == left[0])]
                functions[done], multipliers[done], costs[done] = cuts[np.isin(left, done)], ray, np.inf
                values[done] = leading[done] = 0.0
            is_open[done] = False
        costs[(costs == 0) & (not self.is_bound)] = -np.inf
        functions[costs < 0] = 0
        terms, causes = functions * states, multipliers[:, : len(self.step.rows)] * (costs > 0)[:, None]
        uses = Sparse.from_dense(np.hstack([multipliers[:, self._count :], causes]))
        return Answers(
            costs + terms.sum(axis=1),
            np.abs(terms).sum(axis=1),
            self.next_states(values, leading),
            functions,
            uses,
        )


class InnerProgram(StepProgram):
    """The next state must be a convex combination of points, plus multiples of directions. Their values then
    bound the cost to go from above."""

    def __init__(
        self,
        step: Step,
        points: Sequence[Floats],
        values: Sequence[Floats],
        sizes: Sequence[Floats],
        thorough: bool = False,
    ) -> None:
        """Unless it is `thorough`, a program that the simplex method finds hard counts as infeasible."""
        (self._points, owners), size = _side_by_side(points), step.next_size
        leading, costs, self._sizes = (
            np.concatenate([np.zeros(0), *each]) for each in ([own[:, 0] for own in points], values, sizes)
        )
        # What all of a table's values have in common would only cost digits.
        least = finite(
            np.array([own[table[:, 0] > 0].min(initial=np.inf) for table, own in zip(points, values)])
        )
        entries = (-self._points.T).placed(
            (size + len(points), len(owners)), (size + owners, np.arange(len(owners)), leading)
        )
        bounds = np.zeros(len(owners)), np.full(len(owners), np.inf)
        rest = Rest(
            entries, costs - leading * least[owners], *bounds, np.ones(len(points)), True, float(least.sum())
        )
        super().__init__(step, rest)
        self._thorough = thorough

    def sizes(self, values: Floats, cost: Floats) -> Floats:
        width = len(self.step.variables)
        return (
            np.abs(values[..., :width] * cost[..., :width]).sum(axis=-1) + values[..., width:] @ self._sizes
        )

    def _answers(self, programs: Programs, solver: PreciseSolver, compiled: bool) -> Answers:
        several, leading = programs.several, programs.states[:, 0]
        solved, values, _ = solver.unconfirmed(several, compiled)
        costs = np.where(solved & ~several.broken_rows(values).any(axis=1), 0.0, np.inf)
        for pair in np.flatnonzero((costs > 0) & (solved | self._thorough)).tolist():
            with ignoring_solver_errors():
                proof = solver.solve(program := several.one(pair))
                if proof.status is Status.INFEASIBLE and self._thorough:
                    # The search keeps any solution that passes the test of the rows, exact or not.
                    proof = solver.solve(program.loosened(program.allowed_misses(values[pair])))
                if proof.status is not Status.INFEASIBLE:
                    values[pair] = proof.values
                    costs[pair] = 0.0 if proof.status is Status.OPTIMAL else -np.inf
        costs += np.einsum("...j,...j->...", values, several.cost) + programs.constants
        shares = Sparse.from_dense(values[:, len(self.step.variables) :])
        next_states = np.column_stack([leading, shares.times(self._points).dense()])
        sizes = self.sizes(values, several.cost) + np.abs(programs.constants - leading * self.rest.constant)
        return Answers(costs, sizes, next_states, np.zeros((len(values), 0)), shares)
