"""EPG-O: grows the master until its candidate is proven optimal."""

from __future__ import annotations

from dro_spec.epg.bounds import BOUNDS
from dro_spec.epg.bracket import Bracket
from dro_spec.epg.master.relaxation import Candidate, Relaxation
from dro_spec.epg.search.progress import Progress
from dro_spec.epg.search.schedule import Schedule
from dro_spec.epg.search.separation import Separator
from dro_spec.epg.search.variant import Variant
from dro_spec.epg.subproblem.part import Part
from dro_spec.settings import Settings
from dro_spec.solvers.waiting import while_waiting

_MANY_ROUNDS = 12
_ROOMY = 50_000  # entries
_LONG_ROUNDS = 0.15  # work


class Search:
    """The loop that all generation methods share."""

    def __init__(self, variant: Variant, settings: Settings, with_bounds: bool = True) -> None:
        self.variant, self.problem, self.settings = variant, variant.problem, settings
        problem = variant.problem
        self.parts = [Part(*numbered, problem.dual, settings) for numbered in enumerate(problem.recourses)]
        self.bracket = bracket = Bracket(settings)
        self.progress = progress = Progress(lambda: len(self.relaxation.pieces), bracket, settings)
        self.relaxation: Relaxation = Relaxation(problem, settings, bracket, progress.announce)
        self.candidate: Candidate | None = None
        bounds = [
            kind(problem, self.parts, settings) for kind in BOUNDS if with_bounds and variant.assists_proof
        ]
        self._schedule = Schedule(bounds, self.relaxation, bracket, progress, settings)
        self._separator = Separator(
            variant, self.parts, self.relaxation, bracket, self._schedule, progress, settings
        )
        self._started = settings.deadline.work

    @property
    def gave_up(self) -> bool:
        return self._separator.gave_up

    def run(self, prove: bool = True) -> None:
        """Until the gap is closed, or, without `prove`, until discovery finds no more.

        Raises NoMasterOptimum or OutOfTime. It can be called again after cuts have been added.
        """
        try:
            with while_waiting(self._schedule.meanwhile):
                while self._round(prove):
                    self._adapt()
            if self.gave_up:
                self._schedule.exhaust()
        finally:
            self._schedule.stop()

    def slow_down(self) -> None:
        """Turn to rounds that take longer and learn more."""
        self.variant.slow = True
        if self.relaxation.takes_copies:
            self.relaxation.add([cut for part in self.parts for cut in self.variant.opening_cuts(part)])

    def _round(self, prove: bool) -> bool:
        """Returns whether another can help."""
        bracket, relaxation, separator = self.bracket, self.relaxation, self._separator
        # The master gives a candidate, and a lower bound.
        self.candidate = candidate = relaxation.solve()
        self.progress.next_round()
        # Separation cuts the candidate off, or proves what it costs: an upper bound.
        cut_off = not bracket.closed and separator.separate(candidate, prove and not candidate.provisional)
        # Other upper bounds do not wait for that proof.
        if not bracket.closed:
            self._schedule.after_round(prove)
        self.progress.report()
        if bracket.closed:
            return False
        # With no cut left to add, only a stronger master can close the gap.
        return cut_off or relaxation.strengthen(candidate, by_margin=prove and not separator.gave_up)

    def _adapt(self) -> None:
        """Plain rounds are the quickest while they are few and short."""
        variant, deadline = self.variant, self.settings.deadline
        spent = deadline.work - self._started - self._separator.proving
        long = spent > _LONG_ROUNDS * (1 if self.progress.round >= _MANY_ROUNDS else 3)
        if variant.adapts and long and not variant.slow:
            self.slow_down()
        variant.copying, variant.roomy = self.relaxation.takes_copies, self.relaxation.linear.entries < _ROOMY
        if variant.slow and not variant.takes_copies:
            self.relaxation.stabilise()
        if deadline.used > 0.2 or self.relaxation.stalled:
            self.relaxation.make_integer()  # without whole numbers there is no decision at all
