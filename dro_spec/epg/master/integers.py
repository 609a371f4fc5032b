"""Chooses the master's integers. A large master is solved only as closely as its cuts yet deserve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.deadline import Deadline, OutOfTime
from dro_spec.epg.bracket import Bracket
from dro_spec.epg.master.program import Master, NoMasterOptimum
from dro_spec.settings import Settings
from dro_spec.solvers import Status
from dro_spec.tolerances import FEASIBLE, LOOSE_GAP

_LARGE = 5000  # entries


@dataclass(frozen=True, eq=False)
class Choice:
    integers: Floats
    bound: float = -math.inf  # on the master's optimum, without its constant


class IntegerMaster:
    def __init__(
        self, master: Master, settings: Settings, bracket: Bracket, announce: Callable[[str], None]
    ) -> None:
        self.master, self._deadline, self._bracket, self._announce = (
            master,
            settings.deadline,
            bracket,
            announce,
        )
        self._integers = np.flatnonzero(master.problem.form.integer)
        self._estimate = math.inf  # the least that separation found a decision to cost
        self._favourite: Floats | None = None  # that decision's integers
        self._promised = -math.inf  # by the last choice

    @property
    def large(self) -> bool:
        return self.master.entries > _LARGE

    @property
    def wants_rounding(self) -> bool:
        """While the cuts miss more than the relaxation does, branching on every integer is wasted."""
        lower = self._bracket.lower
        missed = self._estimate - self._promised
        return self.large and missed > max(self._promised - lower, LOOSE_GAP * abs(lower) / 10)

    def learn(self, first_stage: Floats, found: float) -> None:
        # A lower bound above an old estimate shows that its discovery fell short.
        if found < self._estimate or self._estimate < self._bracket.lower:
            self._estimate, self._favourite = found, first_stage[self._integers]

    def rounded(self, relaxed: Floats) -> Choice | None:
        """The best way to round a relaxed first stage, if there is any."""
        master, own, bounds = self.master, self._integers, self.master.problem.form.first_stage
        self._announce("rounding the integers")
        self._deadline.check(3 * master.work)
        master.limit(own, np.floor(relaxed[own] + FEASIBLE), np.ceil(relaxed[own] - FEASIBLE))
        try:
            solution = master.solve(Deadline(self._deadline.remaining / 3), self._gap / 2)
        finally:
            master.limit(own, bounds.lower[own], bounds.upper[own])
        if solution.values is None:
            return None
        # One that is no better than the last shows that rounding has had its use.
        promised = solution.objective + master.constant
        self._promised = math.inf if promised == self._promised else promised
        return Choice(np.round(solution.values[own]))

    def best(self) -> Choice:
        """Raises NoMasterOptimum."""
        master, deadline, seconds = self.master, self._deadline, self._deadline.remaining
        if self.large:
            seconds *= 0.4 if self._favourite is None else 0.85  # what follows it needs time too
            self._announce("choosing the integers")
            deadline.check(10 * master.work)
            if self._favourite is not None:
                master.program.suggest(self._integers, self._favourite)
        solution = master.solve(Deadline(seconds), self._gap)
        deadline.check(master.work)
        if solution.status is Status.LIMIT and solution.values is None:
            solution = master.solve(deadline, max(self._gap, abs(self._bracket.lower)))
        if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            raise NoMasterOptimum(solution.status)
        if solution.values is None:
            raise OutOfTime
        self._promised = math.inf
        return Choice(np.round(solution.values[self._integers]), solution.bound)

    @property
    def _gap(self) -> float:
        lower = self._bracket.lower
        loose = min(LOOSE_GAP * abs(lower), (self._estimate - lower) / 3) if self.large else 0.0
        return max(self._bracket.allowance / 4, loose)
