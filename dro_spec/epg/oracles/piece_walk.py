"""Walks over every piece of the value function at the candidate, and lets nature reply to each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dro_spec.epg.oracles.interface import Finding, Oracle, Question
from dro_spec.epg.walk import Walk

_MOST_BASES = 3_000_000  # about 400 MiB of Python objects


class PieceWalk(Oracle):
    """Exact for any support and any ambiguity. One walk serves all samples."""

    name = "walk"

    def objection(self) -> str | None:
        return None if self.part.dense else "the second stage is too large for dense tableaux"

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
        for visit in walk:
            # Dead bases count too: their pieces are valid, and may own a sliver that rounding hid.
            if self.consider(question, np.vstack([visit.rays, part.simplex.vertices(visit.tableaux)])):
                yield Finding(infeasible=True)
                return
            if len(walk.frontier.seen) > _MOST_BASES:
                return
            yield Finding(None if walk.frontier.waiting else question.known)
