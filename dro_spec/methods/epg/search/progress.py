"""Tells the caller how far a search is."""

from __future__ import annotations

from collections.abc import Callable

from dro_spec.core.tuning import search as tuning
from dro_spec.methods.epg.best_bounds import BestBounds
from dro_spec.methods.settings import Settings
from dro_spec.model import Round


class Progress:
    def __init__(self, pieces: Callable[[], int], best_bounds: BestBounds, settings: Settings) -> None:
        self._pieces, self._best_bounds, self._settings = pieces, best_bounds, settings
        self.round, self.source, self._reported = 0, "start", 0.0
        self.beside = ""  # what another thread is doing

    def next_round(self) -> None:
        self.round, self.source = self.round + 1, "master"

    def report(self, doing: str = "") -> None:
        seconds, upper = self._settings.deadline.elapsed, self._best_bounds.upper
        self._reported = self._reported if doing else seconds
        self._settings.on_round(
            Round(
                self.round,
                seconds,
                min(self._best_bounds.lower, upper),
                upper,
                self._pieces(),
                self.source,
                doing,
            )
        )

    def announce(self, doing: str) -> None:
        self.report(", and ".join(filter(None, (doing, self.beside))))

    def report_if_due(self, doing: str) -> None:
        if self._settings.deadline.elapsed > self._reported + tuning.PROGRESS_SECONDS:
            self.report()
            self.announce(doing)
