"""The worst expected cost over a finite table of points, by a linear program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse
from dro_spec.checker.problem import Amount, CheckedProblem, require
from dro_spec.checker.reactions import Costs
from dro_spec.core.tolerances import BACKWARD_ERROR, MEAN_ERROR
from dro_spec.kernels.precise.linear import solve_precisely
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.solvers import Status


@dataclass(frozen=True, eq=False)
class Moves:
    """Points of one part, each with the centre whose mass may go there. They include the centres."""

    centres: Indices
    points: Floats
    costs: Costs


@dataclass(frozen=True, eq=False)
class Majorants:
    cost: Amount
    prices: Floats
    levels: Floats  # parts × centres


def least_majorants(problem: CheckedProblem, table: Sequence[Moves]) -> Majorants:
    """Solve the dual of the ambiguity set for the cheapest majorants above the costs in the table."""
    dual, height = problem.dual, 0
    entries: list[tuple[Any, Any, Any]] = []
    first, count = len(dual.price_cost), len(dual.weights)
    for index, (part, moves) in enumerate(zip(problem.parts, table)):
        rows = height + np.arange(len(moves.centres))
        prices, charges = dual.charges(
            part.inputs, moves.points - dual.centres[:, part.inputs][moves.centres]
        )
        entries += [(rows[:, None], prices, charges), (rows, first + index * count + moves.centres, 1.0)]
        height += len(rows)
    cost = np.append(dual.price_cost, np.tile(dual.weights, len(table)))
    values, terms, dual_terms = (
        np.concatenate([getattr(moves.costs, name) for moves in table])
        for name in ("values", "terms", "dual_terms")
    )
    lower = np.append(dual.price_lower, np.full(len(cost) - first, -np.inf))
    matrix = Sparse.assemble((height, len(cost)), *entries)
    # An inexact mean adds its error times the size of its price, so that price is split by sign.
    (split,) = (errors := _mean_errors(problem)).nonzero()
    opposite, lower[split] = matrix.take(columns=split), 0.0
    matrix = matrix.placed(
        (height, len(cost) + len(split)), (opposite.rows, len(cost) + opposite.columns, -opposite.values)
    )
    cost, lower = np.append(cost, errors[split] - cost[split]), np.append(lower, lower[split])
    cost[:first] += errors
    program = LinearProblem(
        cost, matrix, values, np.full(height, np.inf), lower, np.full(len(cost), np.inf), terms
    )
    proof = solve_precisely(program, problem.backend, problem.deadline)
    require(proof.status is Status.OPTIMAL, "the ambiguity set holds no distribution")
    found, levels, negative = np.split(proof.values.copy(), [first, len(cost) - len(split)])
    found[split] -= negative
    # The errors only keep the prices moderate. Any prices give a bound once what they paid is taken off.
    masses, paid = np.abs(proof.multipliers), errors @ np.abs(found)
    sizes = masses @ terms + paid / BACKWARD_ERROR
    amount = Amount(float(masses @ values - paid), float(sizes), float(masses @ dual_terms))
    return Majorants(amount, found, levels.reshape(len(table), count))


def _mean_errors(problem: CheckedProblem) -> Floats:
    """Return, for each price, by how much its constraint on a mean may be violated.

    Where the mean lies on a row of the support, rounding can put it just beyond all the points of that row.
    An exact constraint would then leave none of them any mass.
    """
    dual, support = problem.dual, problem.support
    errors = np.zeros(len(dual.price_cost))
    if dual.slopes is not None:
        blur = MEAN_ERROR * support.magnitude
        met = support.slack(dual.weights @ dual.centres) <= abs(support.matrix) @ blur
        np.maximum.at(errors, dual.slopes, blur * (abs(support.matrix).T @ (1.0 * met) > 0))
    return errors * np.isinf(dual.price_lower)
