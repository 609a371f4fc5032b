"""Covers a polytope with regions, exactly, by splitting what the regions found so far leave open."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import numpy as np

from dro_spec.core.deadline import Deadline
from dro_spec.errors import SolverError
from dro_spec.kernels.precise.rational import RationalProgram, Rationals, exactly, product, zeros
from dro_spec.model.polytope import Polytope


def with_one(point: Rationals) -> Rationals:
    return np.append(np.ones(1, object), point)


class Splitter:
    """A cell is a part of the domain where some affine functions are positive and others at least zero."""

    def __init__(self, domain: Polytope, deadline: Deadline) -> None:
        self._domain, self._deadline = domain, deadline
        self._lower, self._upper = exactly(domain.lower), exactly(domain.upper)
        self._rows = exactly(np.column_stack([domain.h, -domain.H]))
        self.middle = (self._lower + self._upper) * Fraction(1, 2)  # of its box

    def lowest(self, functions: Rationals) -> Rationals:
        """The minimum of each function on the domain's box."""
        rows, values = functions[:, 1:].nonzero()
        slopes, lowest = functions[rows, 1 + values], functions[:, 0].copy()
        np.add.at(lowest, rows, slopes * np.where(slopes > 0, self._lower[values], self._upper[values]))
        return lowest

    def normalised(self, functions: Rationals) -> Rationals:
        """Scales each function that is not constant to vary by one over the box."""
        reach = product(np.abs(functions[:, 1:]), self._upper - self._lower)
        return functions / np.array([Fraction(each or 1) for each in reach], object)[:, None]

    def cover(self, visit: Callable[[Rationals], tuple[Rationals, bool]]) -> None:
        """`visit` gets a point that nothing covers yet, and returns conditions.

        With True, they describe a region that holds the point. With False, whatever breaks them is left out.
        The regions are closed, so covering the open cells covers their borders too.
        """
        none = zeros(0, 1 + self._domain.size)
        cells = [(none, none)]
        while cells:
            strict, weak = cells.pop()
            if (point := self._inside(strict, weak)) is None:
                continue
            conditions, is_region = visit(point)
            if not is_region:
                cells.append((strict, np.vstack([weak, conditions])))
                continue
            for condition, value in zip(conditions[:, None], product(conditions, with_one(point))):
                cells.append((np.vstack([strict, -condition]), weak))
                if value:
                    strict = np.vstack([strict, condition])
                else:
                    weak = np.vstack([weak, condition])

    def _solve(self, cost: Rationals, strict: Rationals, weak: Rationals) -> Rationals | None:
        """The variables are the point and the least slack of the strict conditions."""
        rows, domain = np.vstack([self._rows, weak, strict]), self._domain
        margin = np.array([0] * (len(rows) - len(strict)) + [-1] * len(strict), object)
        equality = np.append(domain.equality, np.zeros(len(rows) - len(domain.h), bool))
        bounds = np.append(domain.lower, 0.0), np.append(domain.upper, 1.0)
        program = RationalProgram(
            cost, np.column_stack([rows[:, 1:], margin]), equality, *bounds, self._deadline
        )
        return None if program.optimise(-rows[:, 0]) is not None else program.solution(-rows[:, 0])

    @cached_property
    def _generic(self) -> Rationals:
        size, random = self._domain.size, np.random.default_rng(0)
        if self._domain.is_box:
            return self._lower + (self._upper - self._lower) * exactly(random.integers(300, 700, size) / 1024)
        none, total, weight = zeros(0, 1 + size), zeros(size), 0
        for direction in np.vstack([np.eye(size), -np.eye(size), self._domain.H]):
            if (vertex := self._solve(exactly(np.append(direction, 0.0)), none, none)) is None:
                raise SolverError("rounding leaves the support empty")
            share = int(random.integers(500, 1000))
            total, weight = total + share * vertex[:-1], weight + share
        return total / Fraction(weight)

    def _inside(self, strict: Rationals, weak: Rationals) -> Rationals | None:
        """A point of the cell that is unlikely to lie on any border, if the cell has one."""
        if not len(strict) and not len(weak):
            return self._generic
        found = self._solve(np.append(zeros(self._domain.size), -1), strict, weak)
        if found is None or (len(strict) and not found[-1]):
            return None
        point, conditions = found[:-1], np.vstack([strict, weak])
        here, there = (product(conditions, with_one(each)) for each in (point, self._generic))
        share = min([Fraction(1), *(Fraction(at) / (at - far) for at, far in zip(here, there) if far < 0)])
        return point + (self._generic - point) * share * Fraction(37, 101)
