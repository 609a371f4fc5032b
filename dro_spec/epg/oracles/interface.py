"""What an exact oracle is asked, and how it answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, distinct
from dro_spec.epg.part import Part


@dataclass(eq=False)
class Question:
    """Is there a realisation without recourse, or one at which recourse less penalty beats what is known?"""

    known: Floats  # for each centre, the best value so far; `consider` raises it
    slack: float  # how far above the truth a bound may be
    witnesses: Floats  # points at which the known values are reached, or nearly: good places to start


@dataclass(frozen=True, eq=False)
class Finding:
    """Whatever was found is in the part's pool by now."""

    # For each centre, a proven bound on recourse less penalty over the support. Giving one also asserts
    # that the recourse is feasible on all of the support.
    bounds: Floats | None = None
    final: bool = False  # the bounds are within the slack of the truth
    infeasible: bool = False


class Oracle(ABC):
    name: str
    needs_separable = False
    needs_dense = True

    def __init__(self, part: Part) -> None:
        self.part, self.deadline = part, part.settings.deadline

    def objection(self) -> str | None:
        """Why this oracle is not exact for its part, or None if it is."""
        if self.needs_separable and not self.part.ambiguity.separable:
            return (
                "it needs ambiguity that is a sum over coordinates: mad, robust, or wasserstein with norm 1"
            )
        if self.needs_dense and not self.part.dense:
            return "the second stage is too large for dense elimination"
        return None

    @abstractmethod
    def search(self, question: Question) -> Iterator[Finding]:
        """Yields now and then, so that the caller can stop early or switch to another oracle.

        The last finding is `final` or `infeasible`, unless the oracle gives up.
        """

    def consider(self, question: Question, duals: Floats) -> bool:
        """Pool the duals that matter. Returns whether one of them is a violated ray."""
        if not len(duals):
            return False
        part = self.part
        rays, _ = part.violated(duals[duals[:, -2] == 0])
        vertices = duals[duals[:, -2] > 0]
        part.pool.add(np.vstack([rays, vertices[self.leaders(question, vertices @ part.sides, learn=True)]]))
        return bool(len(rays))

    def leaders(self, question: Question, functions: Floats, learn: bool = False) -> np.ndarray:
        """The positions of the few value pieces that beat what is known; `learn` then raises that."""
        places = 8 if len(question.known) == 1 else 1
        replies = self.part.penalty.best(functions, places, self.deadline, question.known)
        if learn:
            question.known = np.maximum(question.known, replies.values[:, 0])
        return distinct(replies.functions[np.isfinite(replies.values)])
