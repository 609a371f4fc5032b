"""Walks over every piece of the value function at the candidate, and lets nature reply to each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.epg import compiled
from dro_spec.epg.oracles.interface import Finding, Oracle, Question
from dro_spec.epg.walk import Visit, Walk, unpack

# The walk gives up before the bases that it has seen outgrow this many bytes.
_MEMORY = 400_000_000


class PieceWalk(Oracle):
    """Exact for any support and any ambiguity. One walk serves all samples."""

    name = "walk"
    _interpreted = 0.0  # work done in NumPy, over all searches

    def search(self, question: Question) -> Iterator[Finding]:
        part = self.part
        walk = Walk(part.simplex, part.sides, part.chart, self.deadline)
        # Starting beside the known worst points as well meets a violation sooner, if there is one.
        inside = part.chart.generic_point()
        starts = question.witnesses[: min(part.simplex.batch, 64) - 1, part.chart.free]
        rays = walk.seed(np.vstack([inside, starts + 1e-4 * (inside - starts)]))
        if len(rays):
            if self.consider(question, rays):
                yield Finding(infeasible=True)
            return
        for duals in self._duals(walk, question):
            if self.consider(question, duals):
                yield Finding(infeasible=True)
                return
            yield Finding()
        if not walk.frontier.waiting:
            yield Finding(question.known, final=True)

    def _of_visit(self, visit: Visit) -> Floats:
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
            start = self.deadline.work
            visit = walk.step(simplex.batch)
            self._interpreted += self.deadline.work - start
            yield self._of_visit(visit)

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
