"""EPG-O: grows the master until its candidate is proven optimal."""

from __future__ import annotations

from dro_spec.core.stopping import stop_caller, stoppable
from dro_spec.methods.epg.best_bounds import BestBounds
from dro_spec.methods.epg.bounds import BOUNDS
from dro_spec.methods.epg.master.strategy import Candidate, MasterStrategy
from dro_spec.methods.epg.search.progress import Progress
from dro_spec.methods.epg.search.schedule import Schedule
from dro_spec.methods.epg.search.separation import Separator
from dro_spec.methods.epg.search.variant import Variant
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.settings import Settings

_MANY_ROUNDS = 12
_ROOMY = 50_000  # entries
_LONG_ROUNDS = 0.15  # work


class Search:
    """The loop that all generation methods share."""

    def __init__(self, variant: Variant, settings: Settings, with_bounds: bool = True) -> None:
        self.variant, self.problem, self.settings = variant, variant.problem, settings
        problem = variant.problem
        self.parts = [Part(*numbered, problem.dual, settings) for numbered in enumerate(problem.recourses)]
        self.best_bounds = best_bounds = BestBounds(settings)
        self.progress = progress = Progress(lambda: len(self.strategy.pieces), best_bounds, settings)
        self.strategy: MasterStrategy = MasterStrategy(problem, settings, best_bounds, progress.announce)
        self.candidate: Candidate | None = None
        bounds = [
            kind(problem, self.parts, settings) for kind in BOUNDS if with_bounds and variant.assists_proof
        ]
        self._schedule = Schedule(bounds, self.strategy, best_bounds, progress, settings)
        self._separator = Separator(
            variant, self.parts, self.strategy, best_bounds, self._schedule, progress, settings
        )
        self._started = settings.deadline.work

    @property
    def gave_up(self) -> bool:
        return self._separator.gave_up

    def run(self, prove: bool = True) -> None:
        """Until the gap is closed, or, without `prove`, until discovery finds no more.

        Raises NoMasterOptimum or Stopped. It can be called again after cuts have been added.
        """
        try:
            with stoppable(self._schedule.closes_gap_meanwhile) as token:
                while self._round(prove):
                    self._adapt()
            if token.reason and not self.best_bounds.closed:
                stop_caller(token.reason)
            if self.gave_up:
                self._schedule.exhaust()
        finally:
            self._schedule.stop()

    def slow_down(self) -> None:
        """Turn to rounds that take longer and learn more."""
        self.variant.slow = True
        if self.strategy.takes_copies:
            self.strategy.add([cut for part in self.parts for cut in self.variant.opening_cuts(part)])

    def _round(self, prove: bool) -> bool:
        """Returns whether another can help."""
        best_bounds, strategy, separator = self.best_bounds, self.strategy, self._separator
        # The master gives a candidate, and a lower bound.
        self.candidate = candidate = strategy.solve()
        self.progress.next_round()
        # Separation cuts the candidate off, or proves what it costs: an upper bound.
        cut_off = not best_bounds.closed and separator.separate(
            candidate, prove and not candidate.provisional
        )
        # Other upper bounds do not wait for that proof.
        if not best_bounds.closed:
            self._schedule.after_round(prove)
        self.progress.report()
        if best_bounds.closed:
            return False
        # With no cut left to add, only a stronger master can close the gap.
        return cut_off or strategy.strengthen(candidate, by_margin=prove and not separator.gave_up)

    def _adapt(self) -> None:
        """Plain rounds are the quickest while they are few and short."""
        variant, deadline = self.variant, self.settings.deadline
        spent = deadline.work - self._started - self._separator.proving
        long = spent > _LONG_ROUNDS * (1 if self.progress.round >= _MANY_ROUNDS else 3)
        if variant.adapts and long and not variant.slow:
            self.slow_down()
        variant.copying, variant.roomy = self.strategy.takes_copies, self.strategy.linear.entries < _ROOMY
        if variant.slow and not variant.takes_copies:
            self.strategy.stabilise()
        if deadline.used > 0.2 or self.strategy.stalled:
            self.strategy.make_integer()  # without whole numbers there is no decision at all
