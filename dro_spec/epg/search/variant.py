"""What the generation methods differ in: what they look for, and what they add to the master."""

from __future__ import annotations

from enum import Enum, auto

from dro_spec.epg.decomposition import Decomposition
from dro_spec.epg.master.cuts import Cut, violated_cuts
from dro_spec.epg.master.program import Master
from dro_spec.epg.master.relaxation import Candidate
from dro_spec.epg.subproblem import discovery
from dro_spec.epg.subproblem.part import Assessment, Part


class Effort(Enum):
    """How hard discovery looks."""

    POOL = auto()  # at the known vertices alone
    CLIMB = auto()  # from the master's worst case
    RESTART = auto()  # from random points


class Variant:
    """EPG as tuned. The baselines are subclasses."""

    master_type = Master
    vertices_per_round = 5
    most_groups: int | None = 64
    allows_support_cuts = True
    lists_vertices = True  # where they are few, and no oracle was asked for by name
    assists_proof = True  # with more discovery, or with a bound, when it drags on
    cuts_are_evidence = True

    def __init__(self, problem: Decomposition) -> None:
        self.problem = problem
        self.on_support = self.allows_support_cuts and problem.wants_support_cuts

    def efforts(self, slow_proofs: bool) -> list[Effort]:
        count, size = self.problem.dual.centres.shape
        # While proofs are quick, a failed one costs less than the restarts that might spare it.
        restarts = slow_proofs or (count == 1 and size >= 10)
        return [Effort.POOL] * (count > 1) + [Effort.CLIMB] + [Effort.RESTART] * restarts

    def discover(self, candidate: Candidate, part: Part, effort: Effort, seed: int) -> None:
        if effort is Effort.CLIMB:
            atoms = candidate.atoms[part.index]
            discovery.climb(part, atoms.points, atoms.centres, steps=1 + part.recourse.support.size // 10)
        elif effort is Effort.RESTART:
            discovery.restart(part, seed)

    def cuts(self, candidate: Candidate, part: Part, found: Assessment) -> list[Cut]:
        return violated_cuts(self.problem, part, found, candidate.levels[part.index], self.on_support)
