"""What an exact oracle is asked, and how it answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, distinct
from dro_spec.certificate import ProofMethod
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.model.duals import Duals


@dataclass(eq=False)
class SeparationProblem:
    """Is there a realisation without recourse, or one at which recourse less penalty beats what is known?"""

    known: Floats  # for each centre, the best value so far; `consider` raises it
    slack: float  # how far above the truth a bound may be
    witnesses: Floats  # points at which the known values are reached, or nearly: good places to start


@dataclass(frozen=True, eq=False)
class SeparationResult:
    """Whatever was found is in the part's pool by now."""

    # For each centre, a proven bound on recourse less penalty over the support. Giving one also asserts
    # that the recourse is feasible on all of the support.
    bounds: Floats | None = None
    final: bool = False  # the bounds are within the slack of the truth
    infeasible: bool = False


@dataclass(frozen=True)
class Requirement:
    """Something that a part must have for an oracle to be exact on it."""

    holds: Callable[[Part], bool]
    failure: str


SEPARABLE = Requirement(
    lambda part: part.dual.separable,
    "it needs ambiguity that is a sum over coordinates: mad, robust, or wasserstein with norm 1",
)
DENSE = Requirement(lambda part: part.dense, "the second stage is too large for dense elimination")
ROBUST = Requirement(lambda part: part.dual.is_robust, "it needs ambiguity of kind robust")

# The work to expect of an oracle that cannot foresee its own, and has no reason to hope.
OUTSIDER = 20.0


class Oracle(ABC):
    name: str
    requirements: Sequence[Requirement] = ()
    foreseeable = False  # `expected_work` covers a whole search
    by_centre = False  # its searches from different centres share nothing, so a cluster can split them
    races = True  # `auto` may use it
    rests_on = "an exact search of the support"  # for the summary
    structural = False  # it needs a structure that the checker confirms, which knows it by the oracle's name
    how_far = ""  # its search is, in words that follow its name

    def __init__(self, part: Part) -> None:
        self.part, self.deadline = part, part.settings.deadline

    @property
    def polynomial(self) -> bool:
        """Whether its search is as quick as discovery's restarts, which it then does without."""
        return False

    @property
    def wants_discovery(self) -> bool:
        """Whether restarts should go on beside its search, which a violation would make pointless."""
        return not self.polynomial

    @property
    def favour(self) -> float:
        """In a race, its work counts so many times less."""
        return 1.0

    @property
    def proof_method(self) -> ProofMethod:
        """Of its latest bounds."""
        inputs = self.part.recourse.inputs[: None if self.structural else 0]
        return ProofMethod(self.name, self.rests_on, inputs, np.zeros(len(inputs)))

    def failure(self) -> str | None:
        """Why this oracle is not exact for its part, or None if it is."""
        return next((each.failure for each in self.requirements if not each.holds(self.part)), None)

    def expected_work(self) -> float:
        """For one search at the part's candidate, judged from sizes alone. Zero makes it the favourite."""
        return OUTSIDER

    def hidden_work(self) -> float:
        """What a closer look adds to that. The look may take work, so it waits for the oracle's turn."""
        return 0.0

    @abstractmethod
    def search(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        """Yields now and then, so that the caller can stop early or switch to another oracle.

        The last result is `final` or `infeasible`, unless the oracle gives up.
        """

    def consider(self, task: SeparationProblem, duals: Duals) -> bool:
        """Pool the duals that matter. Returns whether one of them is a violated ray."""
        if not len(duals):
            return False
        part = self.part
        rays, _ = part.violated(duals[~duals.is_vertex])
        vertices = duals[duals.is_vertex]
        leaders = self.leaders(task, vertices.functions(part.terms), learn=True)
        part.pool.add(Duals.join([rays, vertices[leaders]]))
        return bool(len(rays))

    def leaders(self, task: SeparationProblem, functions: Floats, learn: bool = False) -> np.ndarray:
        """The positions of the few value pieces that beat what is known; `learn` then raises that."""
        places = 8 if len(task.known) == 1 else 1
        replies = self.part.penalty.best(functions, places, self.deadline, task.known)
        if learn:
            task.known = np.maximum(task.known, replies.values[:, 0])
        return distinct(replies.functions[np.isfinite(replies.values)])
