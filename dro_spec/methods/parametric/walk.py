"""The walk over the bases that are optimal somewhere in the support, at one first-stage decision.

The regions of the perturbed problem tile the support, which is convex, so dual pivots across their facets
lead from any of them to all. The walk therefore pivots on every variable that changes sign, and goes on from
each basis whose region it cannot prove empty.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices
from dro_spec.core.deadline import Deadline
from dro_spec.methods.parametric.regions import Regions, examine
from dro_spec.methods.parametric.simplex import Simplex, Tableaux
from dro_spec.model.duals import Duals
from dro_spec.model.polytope import Chart


class Frontier:
    """The bases that wait, first in first out, each with a point near its region. None enters twice."""

    def __init__(self) -> None:
        self.seen: set[bytes] = set()
        self.waiting: deque[tuple[np.ndarray, Floats]] = deque()

    def __len__(self) -> int:
        """How many bases have entered."""
        return len(self.seen)

    def push(self, keys: np.ndarray, points: Floats) -> None:
        fresh, seen = [], self.seen
        for index, key in enumerate(keys.view(f"V{keys.shape[1]}").ravel().tolist()):
            if key not in seen:
                seen.add(key)
                fresh.append(index)
        if fresh:
            self.waiting.append((keys[fresh], points[fresh]))

    def pop(self, most: int) -> tuple[np.ndarray, Floats]:
        keys, points, count = [], [], 0
        while self.waiting and count < most:
            group, starts = self.waiting.popleft()
            if len(group) > most - count:
                self.waiting.appendleft((group[most - count :], starts[most - count :]))
            keys.append(group[: most - count])
            points.append(starts[: most - count])
            count += len(keys[-1])
        return np.concatenate(keys), np.concatenate(points)


def pack(bases: Flags) -> np.ndarray:
    """Bases as bytes, padded to whole 64-bit words."""
    padded = np.zeros((len(bases), 64 * (bases.shape[1] // 64 + 1)), bool)
    padded[:, : bases.shape[1]] = bases
    return np.packbits(padded, axis=1, bitorder="little")


def unpack(keys: np.ndarray, size: int) -> Flags:
    return np.unpackbits(keys, axis=1, count=size, bitorder="little").view(bool)


def neighbours(keys: np.ndarray, tableaux: Tableaux, bases: Indices, rows: Indices) -> np.ndarray:
    """The bases that a dual pivot on each row leads to. No row may be a ray."""
    result, each = keys[bases], np.arange(len(bases))
    for variable in (tableaux.basic[bases, rows], tableaux.nonbasic[bases, tableaux.entering(bases, rows)]):
        result[each, variable >> 3] ^= (1 << (variable & 7)).astype(np.uint8)
    return result


@dataclass(frozen=True, eq=False)
class Visit:
    """A batch of bases. All are dual feasible; `regions` tells which of them matter."""

    keys: np.ndarray
    tableaux: Tableaux
    values: Floats  # of the basic variables: epsilon, constant, slopes
    regions: Regions
    rays: Duals  # duals of the recourse that bound a live region, and may cut the support


class Walk:
    """Coordinates are the chart's. `terms` are the recourse's at the decision."""

    def __init__(self, simplex: Simplex, terms: Floats, chart: Chart, deadline: Deadline) -> None:
        self.simplex, self.chart, self.deadline = simplex, chart, deadline
        self.terms = terms @ chart.embedding
        self.shifts = simplex.shifts(simplex.form.sides(self.terms))
        self.frontier = Frontier()
        self._last = simplex.start

    def locate(self, points: Floats) -> tuple[np.ndarray, Flags, Duals]:
        """The optimal basis at each feasible point, which points those are, and rays for the others."""
        bases, rays = self.simplex.optimise(self._last, self.shifts, points, self.deadline)
        feasible = bases.sum(axis=1) == self.simplex.height
        if feasible.any():
            self._last = bases[feasible][0]
        return pack(bases[feasible]), feasible, rays

    def seed(self, points: Floats) -> Duals:
        """Queue the optimal basis at each point. Returns rays for the points that have none."""
        keys, feasible, rays = self.locate(points)
        self.frontier.push(keys, points[feasible])
        return rays

    def step(self, most: int) -> Visit:
        self.deadline.check()
        return self.visit(*self.frontier.pop(most))

    def visit(self, keys: np.ndarray, starts: Floats) -> Visit:
        """Examine bases, and queue the neighbours of those that are live."""
        region_work = 5e-8 * self.shifts.shape[1] * self.simplex.height
        self.deadline.work += 5e-4 + len(keys) * (self.simplex.work + region_work)
        tableaux = self.simplex.tableaux(unpack(keys, self.simplex.size))
        values = tableaux.values(self.shifts)
        is_ray = tableaux.is_ray
        regions = examine(values, is_ray, self.chart.polytope, starts)
        facets = regions.crossing & regions.live[:, None]
        bases, rows = np.nonzero(facets & ~is_ray)
        if len(bases):
            self.frontier.push(neighbours(keys, tableaux, bases, rows), regions.points[bases])
        rays = self.simplex.rays(tableaux, *np.nonzero(facets & is_ray))
        return Visit(keys, tableaux, values, regions, rays)
