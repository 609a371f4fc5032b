"""Tells the caller how far a search is."""

from __future__ import annotations

from dro_spec.epg.bracket import Bracket
from dro_spec.epg.master.relaxation import Relaxation
from dro_spec.model import Round
from dro_spec.settings import Settings

_SECONDS_BETWEEN = 0.5


class Progress:
    def __init__(self, relaxation: Relaxation, bracket: Bracket, settings: Settings) -> None:
        self._relaxation, self._bracket, self._settings = relaxation, bracket, settings
        self.round, self.source, self._reported = 0, "start", 0.0

    def next_round(self) -> None:
        self.round, self.source = self.round + 1, "master"

    def report(self) -> None:
        self._reported, upper = self._settings.deadline.elapsed, self._bracket.upper
        lower, pieces = min(self._bracket.lower, upper), len(self._relaxation.pieces)
        self._settings.on_round(Round(self.round, self._reported, lower, upper, pieces, self.source))

    def report_if_due(self) -> None:
        if self._settings.deadline.elapsed > self._reported + _SECONDS_BETWEEN:
            self.report()
