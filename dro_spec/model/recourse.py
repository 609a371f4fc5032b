"""The second stage, or an independent part of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse, Tensor, components, grouped, with_one
from dro_spec.core.tolerances import DUAL_ROUNDING
from dro_spec.core.tuning import model as tuning
from dro_spec.model.duals import EXTRA_TERMS, Duals
from dro_spec.model.polytope import Polytope
from dro_spec.solvers.diagnosis import System


@dataclass(frozen=True, eq=False)
class Recourse:
    """min { b'y : Cy ≥ d(x, ξ), lower ≤ y ≤ upper } + offset(x, ξ), on some rows and variables of a form.

    `terms` holds d, then the offset, then the constant 1, each bilinear in (1, ξ) and (1, x).
    """

    rows: Indices
    outputs: Indices
    inputs: Indices
    linking: Indices  # the first-stage variables that matter here
    C: Sparse
    b: Floats
    lower: Floats
    upper: Floats
    equality: Flags
    terms: Tensor
    support: Polytope
    linking_signs: Floats  # of those that their bounds fix: 1, −1, or else 0

    @property
    def system(self) -> System:
        return System(self.C, np.zeros(len(self.rows)), self.equality, self.lower, self.upper)

    @property
    def work(self) -> float:
        """What one warm solve at a point takes."""
        entries = len(self.C.values)
        return (
            tuning.SOLVE_WORK
            + tuning.FIRST_ENTRY_WORK * min(entries, tuning.FIRST_ENTRIES)
            + tuning.ENTRY_WORK * entries
        )

    def terms_at(self, first_stage: Floats) -> Floats:
        """`terms` at a decision: affine functions of ξ."""
        terms = self.terms
        values = terms.values * with_one(first_stage[self.linking])[terms.columns]
        places = terms.rows * terms.shape[1] + terms.uncertain
        return np.bincount(places, values, terms.shape[0] * terms.shape[1]).reshape(terms.shape[:2]) + 0.0

    def at_points(self, duals: Duals, points: Floats) -> Floats:
        """Each dual's function at its point: affine functions of the linking variables."""
        terms, (order, starts, columns) = self.terms, self._by_linking
        functions = np.zeros((len(duals), terms.shape[2]))
        if len(order):
            products = duals.array[:, terms.rows[order]] * with_one(points)[:, terms.uncertain[order]]
            functions[:, columns] = np.add.reduceat(products * terms.values[order], starts, axis=1)
        return functions

    def bilinear(self, dual: Duals) -> Floats:
        """One dual's function as (1, ξ)' matrix (1, linking)."""
        terms = self.terms
        places = terms.uncertain * terms.shape[2] + terms.columns
        sums = np.bincount(places, dual.array[0, terms.rows] * terms.values, terms.shape[1] * terms.shape[2])
        return sums.reshape(terms.shape[1:]) + 0.0

    def duals(self, multipliers: Floats, weight: float | Floats) -> tuple[Duals, Floats]:
        """Duals from row multipliers, and how far each is from feasible, relative to its size."""
        weights = np.zeros((len(multipliers), 1))
        weights[:, 0] = weight
        signed = np.where(self.equality, multipliers, np.maximum(multipliers, 0.0))
        costs = weights * self.b
        reduced = costs - (self.C.T @ signed.T).T
        size = np.abs(costs) + (abs(self.C.T) @ np.abs(signed.T)).T
        reduced[np.abs(reduced) <= DUAL_ROUNDING * size] = 0
        bound = np.where(reduced > 0, self.lower, self.upper)
        missing = np.isinf(bound)
        from_bounds = (reduced * np.where(missing, 0.0, bound)).sum(axis=1)
        fault = (np.abs(reduced) * missing / (1 + size)).max(axis=1, initial=0.0)
        return Duals.of(signed, weights[:, 0], from_bounds), fault

    def adopt(self, duals: Duals) -> Duals:
        """From the duals of a recourse that differs only in its sides and the values of its bounds."""
        return self.duals(duals.multipliers, 1.0 * duals.is_vertex)[0]

    def has_duals_of(self, other: Recourse) -> bool:
        return all(np.array_equal(own, its) for own, its in zip(self._dual_data, other._dual_data))

    @property
    def _dual_data(self) -> tuple[np.ndarray, ...]:
        return self.C.rows, self.C.columns, self.C.values, self.b, self.lower, self.upper, self.equality

    def homogeneous(self) -> Recourse:
        """The recourse far out along a first-stage direction, where constants no longer count."""
        terms, directions = self.terms, self.system.directions()
        values = np.where((terms.columns > 0) | (terms.rows == terms.shape[0] - 1), terms.values, 0.0)
        return replace(
            self, terms=replace(terms, values=values), lower=directions.lower, upper=directions.upper
        )

    def blocks(self) -> list[Recourse]:
        """The groups of variables that share no constraint, without the offset."""
        count, terms = len(self.rows), self.terms
        label = components(count + len(self.outputs), self.C.rows, count + self.C.columns)
        reacts = np.zeros(len(label), bool)
        reacts[label[terms.rows[(terms.uncertain > 0) & (terms.rows < count)]]] = True
        reacts &= np.isin(np.arange(len(label)), label[count:])
        groups = grouped(merge_idle(label, reacts))
        return [self.restricted(nodes[nodes < count], nodes[nodes >= count] - count) for nodes in groups]

    def restricted(self, rows: Indices, outputs: Indices) -> Recourse:
        terms, count = self.terms, len(self.rows)
        kept = np.isin(terms.rows, rows) | (terms.rows == count + 1)
        place = np.searchsorted(np.append(rows, [count, count + 1]), terms.rows[kept])
        shape = (len(rows) + EXTRA_TERMS, *terms.shape[1:])
        return replace(
            self,
            rows=self.rows[rows],
            outputs=self.outputs[outputs],
            C=self.C.take(rows, outputs),
            b=self.b[outputs],
            lower=self.lower[outputs],
            upper=self.upper[outputs],
            equality=self.equality[rows],
            terms=Tensor(shape, place, terms.uncertain[kept], terms.columns[kept], terms.values[kept]),
        )

    @cached_property
    def moved(self) -> Flags:
        """The rows whose sides depend on the decision or the outcome."""
        terms, count = self.terms, len(self.rows)
        return np.bincount(terms.rows, (terms.uncertain > 0) | (terms.columns > 0), count + 2)[:count] > 0

    @cached_property
    def limits(self) -> Sparse:
        """All that a reaction must meet, as "at least": the rows, each lower bound, and each upper bound."""
        identity = Sparse.diagonal(np.ones(len(self.outputs)))
        return self.C.only(self.C.values != 0).above(identity, -identity).by_column

    @cached_property
    def absolute(self) -> Recourse:
        """With the sizes of its terms in place of them."""
        return replace(self, terms=replace(self.terms, values=np.abs(self.terms.values)))

    @cached_property
    def _by_linking(self) -> tuple[Indices, Indices, Indices]:
        order = np.argsort(self.terms.columns, kind="stable")
        columns, starts = np.unique(self.terms.columns[order], return_index=True)
        return order, starts, columns


def merge_idle(label: Indices, busy: Flags) -> Indices:
    """Attach the components that ξ never moves to the first that it does: they add no pieces to it."""
    return np.where(busy[label], label, np.flatnonzero(busy)[0] if busy.any() else 0)
