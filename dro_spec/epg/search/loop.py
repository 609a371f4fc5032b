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


class Search:
    """The loop that all generation methods share."""

    def __init__(self, variant: Variant, settings: Settings, with_bounds: bool = True) -> None:
        self.variant, self.problem, self.settings = variant, variant.problem, settings
        problem = variant.problem
        self.parts = [Part(*numbered, problem.dual, settings) for numbered in enumerate(problem.recourses)]
        self.bracket = bracket = Bracket(settings)
        self.relaxation = relaxation = Relaxation(problem, settings, bracket, variant.master_type)
        self.candidate: Candidate | None = None
        self._progress = progress = Progress(relaxation, bracket, settings)
        bounds = [
            kind(problem, self.parts, settings) for kind in BOUNDS if with_bounds and variant.assists_proof
        ]
        self._schedule = schedule = Schedule(bounds, relaxation, bracket, settings, progress.report)
        self._separator = Separator(variant, self.parts, relaxation, bracket, schedule, progress, settings)

    @property
    def gave_up(self) -> bool:
        return self._separator.gave_up

    def run(self, prove: bool = True) -> None:
        """Until the gap is closed, or, without `prove`, until discovery finds no more.

        Raises NoMasterOptimum or OutOfTime. It can be called again after cuts have been added.
        """
        bracket, relaxation, separator = self.bracket, self.relaxation, self._separator
        while True:
            # The master gives a candidate, and a lower bound.
            self.candidate = candidate = relaxation.solve()
            self._progress.next_round()
            # Separation cuts the candidate off, or proves what it costs: an upper bound.
            cut_off = not bracket.closed and separator.separate(
                candidate, prove and not candidate.provisional
            )
            if cut_off:
                self._schedule.after_round(self._progress.round, prove)
            self._progress.report()
            if bracket.closed:
                return
            # With no cut left to add, only a stronger master can close the gap.
            if not cut_off and not relaxation.strengthen(
                candidate, by_margin=prove and not separator.gave_up
            ):
                return
