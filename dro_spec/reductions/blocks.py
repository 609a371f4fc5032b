"""Splits the second stage into pieces of the problem that have nothing in common."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse, Tensor, components, distinct, with_one
from dro_spec.model import MatrixForm
from dro_spec.polytope import Polytope
from dro_spec.solvers.diagnosis import System


@dataclass(frozen=True, eq=False)
class Recourse:
    """min { b'y : Cy ≥ d(x, ξ), lower ≤ y ≤ upper } + offset(x, ξ), on some rows and variables of a form.

    `terms` holds d, then the offset, then the constant 1, each bilinear in (1, ξ) and (1, x). A *dual* is the
    matching row of weights: a multiplier for each constraint; 1 for a vertex or 0 for a ray; and what the
    bounds of y contribute. Weighting `terms` by a vertex gives a piece of the value function, and by a ray
    a function that must not be positive.
    """

    rows: Indices
    outputs: Indices
    inputs: Indices
    levers: Indices  # the first-stage variables that matter here
    C: Sparse
    b: Floats
    lower: Floats
    upper: Floats
    equality: Flags
    terms: Tensor
    support: Polytope

    @property
    def system(self) -> System:
        return System(self.C, np.zeros(len(self.rows)), self.equality, self.lower, self.upper)

    def sides(self, first_stage: Floats) -> Floats:
        """`terms` at a decision: affine functions of ξ."""
        terms = self.terms
        values = terms.values * with_one(first_stage[self.levers])[terms.columns]
        places = terms.rows * terms.shape[1] + terms.uncertain
        return np.bincount(places, values, terms.shape[0] * terms.shape[1]).reshape(terms.shape[:2]) + 0.0

    def at_points(self, duals: Floats, points: Floats) -> Floats:
        """Each dual's function at its point: affine functions of the levers."""
        terms, (order, starts, columns) = self.terms, self._by_lever
        functions = np.zeros((len(duals), terms.shape[2]))
        if len(order):
            products = duals[:, terms.rows[order]] * with_one(points)[:, terms.uncertain[order]]
            functions[:, columns] = np.add.reduceat(products * terms.values[order], starts, axis=1)
        return functions

    def bilinear(self, dual: Floats) -> Floats:
        """One dual's function as (1, ξ)' matrix (1, levers)."""
        terms = self.terms
        places = terms.uncertain * terms.shape[2] + terms.columns
        size = terms.shape[1] * terms.shape[2]
        return np.bincount(places, dual[terms.rows] * terms.values, size).reshape(terms.shape[1:]) + 0.0

    def duals(self, multipliers: Floats, weight: float | Floats) -> tuple[Floats, Floats]:
        """Duals from row multipliers, and how far each is from feasible, relative to its size."""
        weights = np.zeros((len(multipliers), 1))
        weights[:, 0] = weight
        signed = np.where(self.equality, multipliers, np.maximum(multipliers, 0.0))
        costs = weights * self.b
        reduced = costs - (self.C.T @ signed.T).T
        size = np.abs(costs) + (self._magnitudes @ np.abs(signed.T)).T
        reduced[np.abs(reduced) <= 1e-13 * size] = 0
        bound = np.where(reduced > 0, self.lower, self.upper)
        missing = np.isinf(bound)
        from_bounds = (reduced * np.where(missing, 0.0, bound)).sum(axis=1)
        fault = (np.abs(reduced) * missing / (1 + size)).max(axis=1, initial=0.0)
        return np.concatenate([signed, weights, from_bounds[:, None]], axis=1), fault

    def rays(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """`duals` for rays of any length: a short enough vector would pass for one."""
        return self.duals(multipliers / np.abs(multipliers).max(axis=1, initial=1e-300, keepdims=True), 0.0)

    def adopt(self, duals: Floats) -> Floats:
        """From the duals of a recourse that differs only in its sides and the values of its bounds."""
        return self.duals(duals[:, :-2], duals[:, -2])[0]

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
        groups = _groups(_merge_idle(label, reacts))
        return [self.restricted(nodes[nodes < count], nodes[nodes >= count] - count) for nodes in groups]

    def restricted(self, rows: Indices, outputs: Indices) -> Recourse:
        terms, count = self.terms, len(self.rows)
        kept = np.isin(terms.rows, rows) | (terms.rows == count + 1)
        place = np.searchsorted(np.append(rows, [count, count + 1]), terms.rows[kept])
        shape = (len(rows) + 2, *terms.shape[1:])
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
    def _magnitudes(self) -> Sparse:
        return abs(self.C.T)

    @cached_property
    def _by_lever(self) -> tuple[Indices, Indices, Indices]:
        order = np.argsort(self.terms.columns, kind="stable")
        columns, starts = np.unique(self.terms.columns[order], return_index=True)
        return order, starts, columns


def apply(form: MatrixForm, separate: bool) -> list[Recourse]:
    """The parts that share no variable, constraint or uncertain value; one part unless `separate`.

    Offset terms without ξ belong to no part: they are first-stage costs.
    """
    count, width, size = len(form.w), len(form.b), len(form.support.variables)
    H, C, terms = form.support.H, form.C, _terms(form)
    # The nodes are rows, variables, uncertain values and the support's rows, in that order.
    starts = np.cumsum([0, count, width, size, len(form.support.h)])
    linking = (terms.uncertain > 0) & (terms.rows < count)
    first = np.concatenate([C.rows, terms.rows[linking], starts[3] + H.rows])
    second = np.concatenate(
        [count + C.columns, starts[2] + terms.uncertain[linking] - 1, starts[2] + H.columns]
    )
    label = components(starts[4], first, second) if separate else np.zeros(starts[4], int)
    label = _merge_idle(label, np.isin(np.arange(len(label)), label[starts[2] :]))
    groups = _groups(label) or [label]
    owners = distinct(label)
    term_nodes = np.where(terms.rows < count, terms.rows, starts[2] + terms.uncertain - 1)
    term_groups, entry_groups = (_groups(label[nodes], owners) for nodes in (term_nodes, C.rows))
    support = Polytope.of(form.support)
    parts = []
    for nodes, own, entries in zip(groups, term_groups or [label], entry_groups or [label]):
        pieces = np.split(nodes, np.searchsorted(nodes, starts[1:4]))
        rows, outputs, inputs, limits = (piece - start for piece, start in zip(pieces, starts))
        columns = distinct(np.zeros(1, int), terms.columns[own])
        local = Tensor(
            (len(rows) + 2, 1 + len(inputs), len(columns)),
            np.append(np.searchsorted(rows, terms.rows[own]), len(rows) + 1),
            np.append(np.searchsorted(inputs + 1, terms.uncertain[own], side="right"), 0),
            np.append(np.searchsorted(columns, terms.columns[own]), 0),
            np.append(terms.values[own], 1.0),
        )
        places = np.searchsorted(rows, C.rows[entries]), np.searchsorted(outputs, C.columns[entries])
        shape = Polytope(
            support.lower[inputs],
            support.upper[inputs],
            support.H[limits][:, inputs],
            support.h[limits],
            support.equality[limits],
        )
        parts.append(
            Recourse(
                rows,
                outputs,
                inputs,
                columns[1:] - 1,
                Sparse((len(rows), len(outputs)), *places, C.values[entries]),
                form.b[outputs],
                form.second_stage.lower[outputs],
                form.second_stage.upper[outputs],
                form.second_rows.equality[rows],
                local,
                shape,
            )
        )
    return parts


def _terms(form: MatrixForm) -> Tensor:
    """d = Wξ + w − B(ξ) x for every row, then the offset's terms in ξ."""
    count = len(form.w)
    W, B, products, offset = form.W, form.B, form.B_xi, form.offset
    constant, moving = np.flatnonzero(form.w), offset.rows > 0
    sources: list[tuple[Indices | int, Indices | int, Indices | int, Floats]] = [
        (constant, 0, 0, form.w[constant]),
        (W.rows, 1 + W.columns, 0, W.values),
        (B.rows, 0, 1 + B.columns, -B.values),
        (products.rows, 1 + products.uncertain, 1 + products.columns, -products.values),
        (count, offset.rows[moving], offset.columns[moving], offset.values[moving]),
    ]
    axes = zip(*(np.broadcast_arrays(*source) for source in sources))
    return Tensor((count + 1, *offset.shape), *(np.concatenate(axis) for axis in axes))


def _merge_idle(label: Indices, busy: Flags) -> Indices:
    """Attach the components that ξ never moves to the first that it does: they add no pieces to it."""
    return np.where(busy[label], label, np.flatnonzero(busy)[0] if busy.any() else 0)


def _groups(label: Indices, owners: Indices | None = None) -> list[Indices]:
    """The positions of each owner's label, in ascending order."""
    owners = distinct(label) if owners is None else owners
    order = np.argsort(label, kind="stable")
    return np.split(order, np.searchsorted(label[order], owners[1:])) if len(owners) else []
