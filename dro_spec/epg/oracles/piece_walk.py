"""Walks over every piece of the value function at the candidate, and lets nature reply to each."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.epg import compiled
from dro_spec.epg.oracles.interface import Finding, Oracle, Question
from dro_spec.epg.pool import Survey
from dro_spec.epg.walk import Frontier, Visit, Walk, unpack

# The walk gives up before the bases that it has seen outgrow this many bytes.
_MEMORY = 400_000_000
_MOST_SURVEYED = 1000


class PieceWalk(Oracle):
    """Exact for any support and any ambiguity. One walk serves all samples."""

    name = "walk"
    _interpreted = 0.0  # work done in NumPy, over all searches

    def search(self, question: Question) -> Iterator[Finding]:
        part, pool = self.part, self.part.pool
        walk = Walk(part.simplex, part.sides, part.chart, self.deadline)
        # The last walk's bases are mostly still live, and starting from all at once saves many small steps.
        for keys, points in pool.survey.live if pool.survey else ():
            walk.frontier.push(keys, points)
        survey = pool.survey = Survey(part.sides)
        duals = self._noted(walk.step(part.simplex.batch), survey) if walk.frontier.waiting else None
        if duals is None or not survey.live:
            # Starting beside the known worst points as well meets a violation sooner, if there is one.
            inside = part.chart.generic_point()
            starts = question.witnesses[: min(part.simplex.batch, 16) - 1, part.chart.free]
            walk.frontier = Frontier()
            duals = walk.seed(np.vstack([inside, starts + 1e-4 * (inside - starts)]))
        started, met = bool(len(walk.frontier)), []
        for found in itertools.chain([duals], self._duals(walk, question, survey)):
            if self.consider(question, found):
                yield Finding(infeasible=True)
                return
            if len(walk.frontier) <= _MOST_SURVEYED:
                met.append(found)
            if walk.frontier.waiting:
                yield Finding()
        if started and not walk.frontier.waiting:
            # The compiled walk passes on only its leaders, so it leaves no complete survey.
            if len(walk.frontier) <= _MOST_SURVEYED and type(walk.frontier) is Frontier:
                pool.add(np.concatenate(met))
                survey.complete = True
            yield Finding(question.known, final=True)

    def _noted(self, visit: Visit, survey: Survey) -> Floats:
        """The duals of a visit. Dead bases count too: they may own a sliver that rounding hid."""
        if sum(len(keys) for keys, _ in survey.live) < _MOST_SURVEYED:
            # A later walk must start from a basis that is live beyond doubt.
            regions = visit.regions
            slack = (regions.conditions @ with_one(regions.witnesses)[:, :, None]).min(
                axis=(1, 2), initial=0.0
            )
            sure = regions.full & (slack >= -1e-10) & self.part.chart.polytope.contains(regions.witnesses)
            if sure.any():
                survey.live.append((visit.keys[sure], regions.witnesses[sure]))
        return np.concatenate([visit.rays, self.part.simplex.vertices(visit.tableaux)])

    def _duals(self, walk: Walk, question: Question, survey: Survey) -> Iterator[Floats]:
        """Every dual of the walk that could matter, in batches."""
        simplex = walk.simplex
        key_bytes = 8 * (simplex.size // 64 + 1)
        while walk.frontier.waiting and len(walk.frontier) * (120 + key_bytes) < _MEMORY:
            if self._interpreted >= compiled.WORTHWHILE and simplex.height:
                if compiled.available(self.deadline):
                    yield from self._compiled_duals(
                        walk, question, survey, _MEMORY // (3 * key_bytes // 2 + 8)
                    )
                    return
                self._interpreted = -np.inf
            # Small steps are gathered, because nature's reply to a few pieces costs as much as to many.
            start, duals = self.deadline.work, []
            while walk.frontier.waiting and self.deadline.work < start + 0.01:
                duals.append(self._noted(walk.step(simplex.batch), survey))
            self._interpreted += self.deadline.work - start
            yield np.concatenate(duals)

    def _compiled_duals(self, walk: Walk, question: Question, survey: Survey, most: int) -> Iterator[Floats]:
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
                yield self._noted(walk.visit(own, np.tile(walk.chart.inside, (len(own), 1))), survey)
