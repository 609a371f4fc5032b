"""The master in fractions, with the separation that makes it exact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.deadline import Deadline
from dro_spec.kernels.precise.branch_and_bound import Relaxed
from dro_spec.kernels.precise.rational import RationalProgram, Rationals, exactly, product, zeros
from dro_spec.methods.exact.recourse import ExactRecourse
from dro_spec.methods.exact.worst_points import WorstPoints
from dro_spec.model import MatrixForm
from dro_spec.model.ambiguity import Dual
from dro_spec.model.duals import EXTRA_TERMS
from dro_spec.model.recourse import Recourse

# Stands in for a missing bound while cuts are few. An optimum that still presses on it is no optimum.
_FAR = 2.0**200


class Unbounded(Exception):
    pass


@dataclass(frozen=True, eq=False)
class ExactCut:
    part: int
    dual: Rationals
    point: Rationals
    centre: int | None  # None for a ray

    @property
    def multipliers(self) -> Rationals:
        return self.dual[:-EXTRA_TERMS]


class ExactMaster:
    """Its variables are the first stage, the prices and the levels. Its rows are the first stage's bounds,
    the first stage's own rows, and the cuts."""

    def __init__(self, form: MatrixForm, dual: Dual, parts: Sequence[Recourse], deadline: Deadline) -> None:
        self._form, self._dual, self._deadline = form, dual, deadline
        self.parts = [ExactRecourse(part, deadline) for part in parts]
        if any(part.program.direction is not None for part in self.parts):
            raise Unbounded
        self._replies = [WorstPoints(dual, part, deadline) for part in parts]
        self._vertices: list[dict[tuple[object, ...], Rationals]] = [{} for _ in parts]
        count, levels = len(form.c), np.tile(dual.weights, len(parts))
        self._prices, self._levels = count, count + len(dual.price_cost)
        self._cost = exactly(np.concatenate([form.first_cost[1:], dual.price_cost, levels]))
        self.cuts = [
            ExactCut(index, self._pooled(index, part.dual(part.program.multipliers(), True)), point, centre)
            for index, part in enumerate(self.parts)
            for centre, point in enumerate(self._replies[index].centres)
        ]
        own = exactly(np.vstack([np.eye(count), -np.eye(count), form.A.dense()]))
        rows, self._sides = self._rows(self.cuts)
        self._sides = np.append(exactly(form.a), self._sides)
        self._program = RationalProgram(
            self._cost,
            np.vstack([np.hstack([own, zeros(len(own), len(self._cost) - count)]), rows]),
            np.concatenate([np.zeros(2 * count, bool), form.first_rows.equality, np.zeros(len(rows), bool)]),
            np.concatenate([form.first_stage.lower, dual.price_lower, np.full(len(levels), -np.inf)]),
            np.append(form.first_stage.upper, np.full(len(self._cost) - count, np.inf)),
            deadline,
        )

    def _pooled(self, part: int, vertex: Rationals) -> Rationals:
        return self._vertices[part].setdefault(tuple(vertex), vertex)

    def _rows(self, cuts: Sequence[ExactCut]) -> tuple[Rationals, Rationals]:
        rows, sides = zeros(len(cuts), len(self._cost)), zeros(len(cuts))
        for index, cut in enumerate(cuts):
            part, replies = self.parts[cut.part], self._replies[cut.part]
            function = part.at_point(cut.dual, cut.point)
            rows[index, part.recourse.linking], sides[index] = -function[1:], function[0]
            if cut.centre is not None:
                rows[index, self._prices : self._levels] = replies.charges(
                    cut.point - replies.centres[cut.centre]
                )
                rows[index, self._levels + cut.part * len(self._dual.weights) + cut.centre] = 1
        return rows, sides

    @property
    def multipliers(self) -> Rationals:
        """Of the first stage's rows and of the cuts, at the last optimum."""
        return self._program.multipliers()[2 * self._prices :]

    def relax(self, lower: Floats, upper: Floats) -> Relaxed | None:
        """With these bounds on the integers. If they come out whole, the objective is the true cost."""
        form, count = self._form, self._prices
        bounds = np.array([form.first_stage.lower, -form.first_stage.upper])
        bounds[:, form.integer] = lower, -upper
        missing, limits = np.isinf(bounds).ravel(), exactly(np.maximum(bounds, -_FAR).ravel())
        while True:
            sides = np.append(limits, self._sides)
            if self._program.optimise(sides) is not None:
                return None
            values = self._program.solution(sides)
            pressing = (self._program.multipliers()[: 2 * count][missing] != 0).any()
            whole = all(value == int(value) for value in values[:count][form.integer])
            cuts = self._violated(values, prove=False)
            if not cuts and (whole or pressing) and self._dual.reaches_support:
                cuts = self._violated(values, prove=True)
            if not cuts:
                if pressing:
                    raise Unbounded
                value = (self._cost * values).sum() + exactly(form.first_cost)[0]
                return Relaxed(value, value, values)
            rows, added = self._rows(cuts)
            self._program.add_rows(rows, np.zeros(len(cuts), bool))
            self._sides = np.append(self._sides, added)
            self.cuts += cuts

    def _violated(self, values: Rationals, prove: bool) -> list[ExactCut]:
        """By the known vertices and those at nature's replies to them; to `prove`, by every piece."""
        prices = values[self._prices : self._levels]
        levels = values[self._levels :].reshape(len(self.parts), -1)
        cuts = []
        for index, (part, replies) in enumerate(zip(self.parts, self._replies)):
            terms, rays = part.terms_at(values[: self._prices]), list[Rationals]()
            if prove:
                vertices, rays = part.all_duals(terms)
                for vertex in vertices:
                    self._pooled(index, vertex)
            for ray in rays:
                excess, point = replies.best(product(ray[None], terms)[0], 0, 0 * prices)
                if excess > 0:
                    cuts.append(ExactCut(index, ray, point, None))
            vertices = list(self._vertices[index].values()) if self._dual.reaches_support else []
            functions = [product(vertex[None], terms)[0] for vertex in vertices]
            for centre, start in enumerate(replies.centres):
                found = [replies.best(function, centre, prices) for function in functions]
                point = max(found, key=lambda reply: reply[0])[1] if found else start
                dual, is_vertex = part.solve_at(terms, point)
                if not is_vertex:
                    cuts.append(ExactCut(index, dual, point, None))
                    continue
                value, point = replies.best(
                    product(self._pooled(index, dual)[None], terms)[0], centre, prices
                )
                if value > levels[index, centre]:
                    cuts.append(ExactCut(index, dual, point, centre))
        return cuts
