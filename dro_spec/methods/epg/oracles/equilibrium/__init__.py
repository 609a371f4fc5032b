"""For a network under one budget: branch and bound over the outcomes that are in *equilibrium*.

The worst outcome is nature's best reply to the slopes of the cost there. So a move that she makes must pay at
those slopes, after the penalty and the budget's price, and one that she leaves must not. Each choice thus
limits a slope; in a network that limits the slopes nearby, which settles further moves. Few outcomes survive.
"""

from __future__ import annotations

from collections.abc import Iterator

from dro_spec.core import jit as compiling
from dro_spec.methods.epg.oracles.interface import Oracle, Requirement, SeparationProblem, SeparationResult
from dro_spec.methods.epg.oracles.network import Network
from dro_spec.methods.parametric import standard_form

_MOST_NUMBERS = 2_000_000
_MANY_VALUES = 13  # from here the pieces take longer to walk than the compiled code does to load
_FAVOUR = 20.0  # with many, it is about as much quicker than the walk
_LONG_SEARCH = 3.0  # work


class Equilibrium(Oracle):
    name = "equilibrium"
    requirements = (
        *Network.requirements,
        Requirement(
            lambda part: part.recourse.support.slab is not None,
            "it needs a support with one budget: limits on a single weighted sum",
        ),
        Requirement(
            lambda part: 0 < standard_form.size(part.recourse) <= _MOST_NUMBERS,
            "the second stage is too large for its dense tables",
        ),
    )
    by_centre = structural = True
    rests_on = (
        "a search of the outcomes that can be the worst, which is exact because the second stage is a network"
    )
    _started = 0.0

    @property
    def wants_discovery(self) -> bool:
        """A short search is worth finishing for the equilibria that it gathers."""
        return self.deadline.work - self._started > _LONG_SEARCH

    @property
    def favour(self) -> float:
        return _FAVOUR if self.part.recourse.support.size >= _MANY_VALUES else 1.0

    def expected_work(self) -> float:
        return compiling.WORTHWHILE / self.favour

    def search(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        self._started = self.deadline.work
        if compiling.available(
            f"{__name__}.kernel", ("explore", "solve"), f"{__name__}.trees", self.deadline
        ):
            from dro_spec.methods.epg.oracles.equilibrium.search import Search

            yield from Search(self, task).results()
