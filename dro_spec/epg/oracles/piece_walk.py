"""Walks over every piece of the value function at the candidate, and lets nature reply to each."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.epg import compiled
from dro_spec.epg.oracles.interface import Finding, Oracle, Question
from dro_spec.epg.part import Part
from dro_spec.epg.walk import Frontier, Visit, Walk, unpack

# The walk gives up before the bases that it has seen outgrow this many bytes.
_MEMORY = 400_000_000


class PieceWalk(Oracle):
    """Exact for any support and any ambiguity. One walk serves all samples."""

    name = "walk"
    _interpreted = 0.0  # work done in NumPy, over all searches

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._live: list[tuple[np.ndarray, Floats]] = []  # bases of the last search, and points of theirs

    def search(self, question: Question) -> Iterator[Finding]:
        part = self.part
        walk = Walk(part.simplex, part.sides, part.chart, self.deadline)
        # The last search's bases are mostly still live, and starting from all at once saves many small steps.
        for keys, points in self._live:
            walk.frontier.push(keys, points)
        self._live = []
        duals = self._of_visit(walk.step(part.simplex.batch)) if walk.frontier.waiting else None
        if duals is None or not self._live:
            # Starting beside the known worst points as well meets a violation sooner, if there is one.
            inside = part.chart.generic_point()
            starts = question.witnesses[: min(part.simplex.batch, 64) - 1, part.chart.free]
            walk.frontier = Frontier()
            duals = walk.seed(np.vstack([inside, starts + 1e-4 * (inside - starts)]))
        started = bool(len(walk.frontier))
        for found in itertools.chain([duals], self._duals(walk, question)):
            if self.consider(question, found):
                yield Finding(infeasible=True)
                return
            yield Finding()
        if started and not walk.frontier.waiting:
            yield Finding(question.known, final=True)

    def _of_visit(self, visit: Visit) -> Floats:
        if sum(len(keys) for keys, _ in self._live) < 1000:
            # A walk must start from a basis that is live beyond doubt.
            regions = visit.regions
            slack = (regions.conditions @ with_one(regions.witnesses)[:, :, None]).min(
                axis=(1, 2), initial=0.0
            )
            sure = regions.full & (slack >= -1e-10) & self.part.chart.polytope.contains(regions.witnesses)
            if sure.any():
                self._live.append((visit.keys[sure], regions.witnesses[sure]))
        # Dead bases count too: their pieces are valid, and may own a sliver that rounding hid.
        return np.vstack([visit.rays, self.part.simplex.vertices(visit.tableaux)])

    def _duals(self, walk: Walk, question: Question) -> Iterator[Floats]:
        """Every dual of the walk that could matter, in batches."""
        simplex = walk.simplex
        words = 8 * (simplex.size // 64 + 1)
        while walk.frontier.waiting and len(walk.frontier) * (120 + words) < _MEMORY:
            if self._interpreted >= compiled.WORTHWHILE and simplex.height:
                if compiled.available(self.deadline):
                    yield from self._compiled_duals(walk, question, _MEMORY // (3 * words // 2 + 8))
                    return
                self._interpreted = -np.inf
            # Small steps are gathered, because nature's reply to a few pieces costs as much as to many.
            start, duals = self.deadline.work, []
            while walk.frontier.waiting and self.deadline.work < start + 0.01:
                duals.append(self._of_visit(walk.step(simplex.batch)))
            self._interpreted += self.deadline.work - start
            yield np.concatenate(duals)

    def _compiled_duals(self, walk: Walk, question: Question, most: int) -> Iterator[Floats]:
        from dro_spec.epg.compiled.drivers import CompiledWalk

        part, simplex = self.part, walk.simplex
        fast = CompiledWalk(walk, part.settings.threads)
        while walk.frontier.waiting and len(walk.frontier) < most:
            keys, local, left = fast.step()
            functions = np.zeros((len(keys), part.sides.shape[1]))
            functions[:, np.append(0, 1 + walk.chart.free)] = local
            # The kernel only points at leaders: what enters the pool is factorised afresh.
            leaders = keys[self.leaders(question, functions)]
            yield simplex.vertices(simplex.tableaux(unpack(leaders, simplex.size)))
            for start in range(0, len(left), simplex.batch):
                own = left[start : start + simplex.batch]
                yield self._of_visit(walk.visit(own, np.tile(walk.chart.inside, (len(own), 1))))
