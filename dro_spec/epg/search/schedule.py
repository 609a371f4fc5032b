"""Decides when a bound is worth its work. Each runs at most once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from dro_spec.epg.bounds import Bound
from dro_spec.epg.bracket import Bracket
from dro_spec.epg.master.relaxation import Relaxation
from dro_spec.settings import Settings

_FEW_ROUNDS = 8
_LOOSE_GAP = 1e-2  # one that an inexact bound may well close


class Schedule:
    def __init__(
        self,
        bounds: Iterable[Bound],
        relaxation: Relaxation,
        bracket: Bracket,
        settings: Settings,
        report: Callable[[], None],
    ) -> None:
        self._waiting = [bound for bound in bounds if bound.applies()]
        self._relaxation, self._bracket, self._settings, self._report = relaxation, bracket, settings, report

    def after_round(self, number: int, prove: bool) -> None:
        """An exact bound is due once the rounds have cost as much as it would."""
        if number >= _FEW_ROUNDS and not self._relaxation.integer:
            self._run(lambda bound: bound.exact and self._settings.deadline.work > bound.expected_work())
        if prove:
            self.during_proof(0.0)

    def during_proof(self, spent: float) -> None:
        """Any other is due in a long proof, or in a run that has no bound to show."""
        deadline = self._settings.deadline

        def is_due(bound: Bound) -> bool:
            work = bound.expected_work()
            pressed = math.isinf(self._bracket.upper) and (deadline.used > 0.2 or deadline.work > 2 * work)
            return pressed or spent > work * (0.5 if self._settings.gap >= _LOOSE_GAP else 3.0)

        self._run(lambda bound: not bound.exact and is_due(bound))

    def _run(self, is_due: Callable[[Bound], bool]) -> None:
        for bound in list(filter(is_due, self._waiting)):
            self._waiting.remove(bound)
            if offer := bound.find():
                self._relaxation.add(offer.cuts)
                self._bracket.offer(offer.first_stage, offer.upper)
                self._report()
