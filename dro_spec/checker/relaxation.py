"""The master problem over a certificate's cuts, whose optimum is a lower bound.

Its variables are the first stage, the prices of the ambiguity set, a level for each part and centre, and
those of the support cuts. It is written apart from the search's master, so that the two do not share a bug.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dro_spec.arrays import TINY, Floats, Indices, Sparse, cancelled, with_one
from dro_spec.certificate import Copy, Evidence
from dro_spec.checker.excess import fix_integers, with_excess, without_excess
from dro_spec.checker.problem import CheckedProblem, CheckFailed, inside, require
from dro_spec.core.tolerances import POINT_ERROR
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model.big_m import Excess, big_ms
from dro_spec.model.duals import Duals
from dro_spec.model.recourse import Recourse


class RelaxationBuilder:
    """The rows are those of the first stage and then, for each part, its rays, its cuts and its copies."""

    def __init__(self, problem: CheckedProblem, decision: Floats | None) -> None:
        """The sizes of a cut's terms are taken at `decision`."""
        self._problem, form, dual = problem, without_excess(problem.form), problem.dual
        self._excess: Excess | None = None  # of the big Ms in the part whose rows are being added
        self._excess_of_cuts: list[Sparse] = []
        self._sizes_at = with_one(np.zeros(len(form.c)) if decision is None else np.abs(decision))
        levels = np.tile(dual.weights, len(problem.parts))
        self._prices, self._levels = len(form.c), len(form.c) + len(dual.price_cost)
        self._cost = np.concatenate([form.first_cost[1:], dual.price_cost, levels])
        self._lower = [form.first_stage.lower, dual.price_lower, np.full(len(levels), -np.inf)]
        self._upper = [form.first_stage.upper, np.full(len(self._cost) - len(form.c), np.inf)]
        self._equal: list[Indices] = [np.flatnonzero(form.first_rows.equality)]
        self._entries: list[tuple[Any, Any, Any]] = [(form.A.rows, form.A.columns, form.A.values)]
        self._sides, self._sizes = [form.a], [np.abs(form.a)]
        self._height, self._width = len(form.a), len(self._cost)

    def of(self, evidence: Sequence[Evidence], fixed: Floats | None = None) -> LinearProblem:
        """Build the program. `fixed` has values at which to fix the first stage's integers."""
        problem = self._problem
        stored = {_key(item): item for item in evidence}
        for index, part in enumerate(problem.ordinary_parts):
            if (item := stored.get(_key(part))) is None:
                raise CheckFailed("the certificate does not cover every independent part of the problem")
            problem.deadline.check()
            first_level = self._levels + index * len(problem.dual.weights)
            if big := big_ms(problem.form):
                self._excess = big.second.within(part.rows, part.inputs, problem.support.size)
            self._add_rays(part, item)
            self._add_vertices(part, item, first_level)
            for copy in item.copies:
                self._add_copy(part, copy, first_level)
        sides = np.concatenate(self._sides)
        relaxation = LinearProblem.at_least(
            np.append(self._cost, np.zeros(self._width - len(self._cost))),
            Sparse.assemble((self._height, self._width), *self._entries),
            sides,
            np.bincount(np.concatenate(self._equal), minlength=len(sides)) > 0,
            np.concatenate(self._lower),
            np.concatenate(self._upper),
            np.concatenate(self._sizes),
        )
        relaxation = with_excess(problem.form, relaxation, self._excess_of_cuts)
        if fixed is not None:
            fix_integers(problem.form, relaxation, fixed)
        return relaxation

    def _add_excess(self, rows: Indices, excess: Floats) -> None:
        entries = Sparse.from_dense(excess)
        self._excess_of_cuts.append(replace(entries, rows=rows[entries.rows]))

    def _variables(self, lower: Floats, upper: Floats | None = None) -> Indices:
        self._lower.append(lower)
        self._upper.append(np.full(len(lower), np.inf) if upper is None else upper)
        self._width += len(lower)
        return np.arange(self._width - len(lower), self._width)

    def _linking_sizes(self, part: Recourse) -> Floats:
        return self._sizes_at[np.append(0, 1 + part.linking)]

    def _rows(self, part: Recourse, functions: Floats, sizes: Floats) -> Indices:
        """Add rows whose other terms must be at least these affine functions of the linking variables."""
        functions, rows = cancelled(functions, sizes), self._height + np.arange(len(functions))
        self._entries.append((rows[:, None], part.linking, -functions[:, 1:]))
        self._sides.append(functions[:, 0])
        self._sizes.append(sizes @ self._linking_sizes(part))
        self._height += len(rows)
        return rows

    def _at_points(self, part: Recourse, duals: Duals, points: Floats, moving: bool = True) -> Indices:
        """Add each dual's cut at its point. Unless `moving`, the caller adds the excess that depends on ξ."""
        sizes = part.absolute.at_points(Duals(np.abs(duals.array)), np.abs(points))
        rows = self._rows(part, part.at_points(duals, points), sizes)
        if self._excess:
            self._add_excess(rows, self._excess.weighted(duals.multipliers, points if moving else None))
        return rows

    def _reachable(self, part: Recourse, points: Floats) -> Floats:
        """Check that the points are in the support. If only samples can occur, return the nearest ones."""
        dual, points = self._problem.dual, inside(part.support, points, "a stored realisation")
        if dual.reaches_support:
            return points
        samples, unit = dual.centres[:, part.inputs], part.support.normalised().unit
        return samples[[(np.abs(samples - point) / unit).sum(axis=1).argmin() for point in points]]

    def _add_rays(self, part: Recourse, item: Evidence) -> None:
        if len(item.rays):
            rays = self._problem.duals(part, item.rays, False, "a stored ray")
            self._at_points(part, rays, self._reachable(part, item.ray_points))

    def _add_vertices(self, part: Recourse, item: Evidence, first_level: int) -> None:
        problem, dual = self._problem, self._problem.dual
        vertices = problem.duals(part, item.vertices, True, "a stored vertex")
        if dual.has_support_cuts:
            for index in sorted({*range(len(vertices))} - {*item.cut_vertices.tolist()}):
                self._on_support(part, vertices[index, None], first_level)
            if not len(item.cut_vertices):
                return
        owners = dual.sample_centres
        require((item.cut_samples < len(owners)).all(), "a cut names a sample that does not exist")
        centres = dual.centres[:, part.inputs][owners[item.cut_samples]]
        points = (
            inside(part.support, item.cut_points, "a stored realisation") if dual.reaches_support else centres
        )
        # Where moving is all but forbidden, only a cut exactly at a centre bounds its level.
        points = np.where(np.abs(points - centres) <= POINT_ERROR * part.support.magnitude, centres, points)
        rows = self._at_points(part, vertices[item.cut_vertices], points)
        prices, charges = dual.charges(part.inputs, points - centres)
        self._entries += [
            (rows, first_level + owners[item.cut_samples], 1.0),
            (rows[:, None], self._prices + prices, charges),
        ]

    def _add_copy(self, part: Recourse, copy: Copy, first_level: int) -> None:
        """Add a copy of the recourse at the mean of the points. By convexity it bounds their mean cost."""
        dual, count, terms = self._problem.dual, len(part.rows), part.terms
        owners = dual.sample_centres
        require((copy.samples < len(owners)).all(), "a copy names a sample that does not exist")
        members, points = owners[copy.samples], self._reachable(part, copy.points)
        shares = dual.weights[members] + TINY if len(members) else np.ones(1)
        shares, centres = shares / shares.sum(), dual.centres[members][:, part.inputs]
        require(len(np.unique(members)) == len(members), "a copy names a sample twice")
        points = centres if len(members) and not dual.reaches_support else points
        functions = terms.at(with_one(shares @ points))
        sizes = part.absolute.terms.at(with_one(shares @ np.abs(points))) @ self._linking_sizes(part)
        # A copy for some centres has one more row, for its cost.
        rows = self._height + np.arange(count + bool(len(members)))
        links = functions.only((functions.columns > 0) & (functions.rows < len(rows)))
        reaction = self._variables(part.lower, part.upper)
        self._entries += [
            (rows[part.C.rows], reaction[part.C.columns], part.C.values),
            (rows[links.rows], part.linking[links.columns - 1], -links.values),
        ]
        self._sides.append(functions.column(0)[: len(rows)])
        self._sizes.append(sizes[: len(rows)])
        if self._excess:
            self._add_excess(rows, self._excess.by_row(shares @ points))
        self._equal.append(rows[:count][part.equality])
        self._height += len(rows)
        if len(members):
            prices, charges = dual.charges(part.inputs, points - centres)
            self._entries += [
                (rows[-1], reaction, -part.b),
                (rows[-1], first_level + members, shares),
                (rows[-1], self._prices + prices, shares @ charges),
            ]

    def _on_support(self, part: Recourse, vertex: Duals, level: int) -> None:
        """Add a cut for all of the support: the level covers the piece at the centre, plus each gain."""
        dual, support, H = self._problem.dual, part.support, part.support.matrix
        centre = dual.centres[0, part.inputs]
        piece, sizes = part.bilinear(vertex), part.absolute.bilinear(Duals(np.abs(vertex.array)))
        row = self._at_points(part, vertex, centre[None], moving=False)
        # A big M's excess counts against its coordinate, whose gain can then be negative.
        gains = self._variables(np.full(support.size, -np.inf if self._excess else 0.0))
        multipliers = self._variables(np.where(support.equality, -np.inf, 0.0))
        self._entries += [(row, level, 1.0), (row, gains, -1.0), (row, multipliers, -support.slack(centre))]
        for ends in (support.upper, support.lower, *([centre] if self._excess else [])):
            steps = ends - centre
            rows = self._rows(part, steps[:, None] * piece[1:], np.abs(steps)[:, None] * sizes[1:])
            if self._excess:
                self._add_excess(rows, self._excess.by_value(vertex.multipliers[0], ends))
            dualised = rows[H.columns], multipliers[H.rows], steps[H.columns] * H.values
            self._entries += [(rows, gains, 1.0), dualised]
            for prices, charges in ((dual.slopes, steps), (dual.spreads, np.abs(steps))):
                if prices is not None:
                    self._entries.append((rows, self._prices + prices[part.inputs], charges))


def _key(part: Evidence | Recourse) -> tuple[bytes, bytes]:
    return np.asarray(part.rows, int).tobytes(), np.asarray(part.inputs, int).tobytes()
