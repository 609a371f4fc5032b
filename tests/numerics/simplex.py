"""The dual simplex method in integers: minimise cost · z subject to rows[i] · z >= sides[i].

A basis is a choice of one tight row for each variable. Its multipliers do not depend on the sides, so any
basis is a warm start after the sides change or rows are added.
"""

import math
from typing import NamedTuple

# Taking the most violated row is quicker, but only Bland's rule is sure to end.
GREEDY_PIVOTS = 40


class Basis(NamedTuple):
    tight: tuple
    # edges[k] / determinant raises tight row k by one and keeps the others. Its last entry is its cost,
    # which is also that row's multiplier.
    edges: list
    determinant: int


class Solution(NamedTuple):
    basis: Basis
    numerators: list | None  # over the basis's determinant; None if the rows contradict each other
    multipliers: list  # pairs of a row and its weight, which prove the optimum or the contradiction


def over_one_denominator(numbers):
    denominator = math.lcm(*(number.denominator for number in numbers))
    return [number.numerator * (denominator // number.denominator) for number in numbers], denominator


def whole(numbers):
    """The smallest integers in the same proportions."""
    numerators, _ = over_one_denominator(numbers)
    divisor = math.gcd(*numerators) or 1
    return [numerator // divisor for numerator in numerators]


def sparse(numbers):
    return [(index, number) for index, number in enumerate(numbers) if number]


def product(row, values):
    total = 0
    for index, coefficient in row:
        total += coefficient * values[index]
    return total


def bound_rows(bounds, box):
    """Rows 2j and 2j + 1, and their sides, for the bounds of variable j. `box` replaces a missing one."""
    rows, sides = [], []
    for index, (lower, upper) in enumerate(bounds):
        for sign, side in ((1, max(lower, -box)), (-1, -min(upper, box))):
            rows.append([(index, sign * side.denominator)])
            sides.append(side.numerator)
    return rows, sides


def first_basis(cost, rows, sides):
    """Each variable at its cheaper bound, or at the one nearer zero if it costs nothing."""
    tight = tuple(
        2 * index + (price < 0 if price else abs(sides[2 * index + 1]) < abs(sides[2 * index]))
        for index, price in enumerate(cost)
    )
    diagonal = [rows[row][0][1] for row in tight]
    determinant = abs(math.prod(diagonal))
    edges = [[0] * (len(cost) + 1) for _ in cost]
    for index, edge in enumerate(edges):
        edge[index] = determinant // diagonal[index]
        edge[-1] = edge[index] * cost[index]
    return Basis(tight, edges, determinant)


def minimise(rows, sides, basis):
    pivots = 0
    while True:
        tight, edges, determinant = basis
        values = [0] * len(tight)
        for row, edge in zip(tight, edges):
            if side := sides[row]:
                values = [value + side * step for value, step in zip(values, edge)]
        entering = _violated_row(rows, sides, basis, values, greedy=pivots < GREEDY_PIVOTS)
        if entering is None:
            return Solution(basis, values, [(row, edge[-1]) for row, edge in zip(tight, edges) if edge[-1]])
        rates = [product(rows[entering], edge) for edge in edges]
        leaving = _leaving_position(basis, rates)
        if leaving is None:
            proof = [(row, -rate) for row, rate in zip(tight, rates) if rate]
            return Solution(basis, None, [(entering, determinant), *proof])
        basis = _pivot(basis, rates, entering, leaving)
        pivots += 1


def _violated_row(rows, sides, basis, values, greedy):
    chosen, deepest = None, -math.inf
    for index, row in enumerate(rows):
        if index not in basis.tight and (miss := sides[index] * basis.determinant - product(row, values)) > 0:
            if not greedy or not row:
                return index
            depth = miss.bit_length() - max(coefficient.bit_length() for _, coefficient in row)
            if depth > deepest:
                chosen, deepest = index, depth
    return chosen


def _leaving_position(basis, rates):
    tight, edges, _ = basis
    best = None
    for position, rate in enumerate(rates):
        if rate > 0 and (
            best is None
            or (edges[position][-1] * rates[best], tight[position]) < (edges[best][-1] * rate, tight[best])
        ):
            best = position
    return best


def _pivot(basis, rates, entering, leaving):
    tight, edges, determinant = basis
    pivot, kept = rates[leaving], edges[leaving]
    # Every entry is a minor of the data, so the division leaves no remainder.
    updated = [
        edge
        if edge is kept
        else [(pivot * own - rate * other) // determinant for own, other in zip(edge, kept)]
        for edge, rate in zip(edges, rates)
    ]
    return Basis((*tight[:leaving], entering, *tight[leaving + 1 :]), updated, pivot)
