"""Chooses among the exact oracles, by the structure of a part and by the work that they have taken."""

from __future__ import annotations

from collections.abc import Iterator

from dro_spec.epg.oracles.interface import Finding, Oracle, Question
from dro_spec.epg.oracles.piece_walk import PieceWalk
from dro_spec.epg.oracles.sweep import Sweep
from dro_spec.epg.oracles.three_point import ThreePoint
from dro_spec.epg.part import Part
from dro_spec.errors import SolverError


class Automatic(Oracle):
    """The walk's cost cannot be foreseen, so it goes first, for as long as the next best would take."""

    name = "auto"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._walk, self._sweep, self._milp = PieceWalk(part), Sweep(part), ThreePoint(part)
        self._walk_lost = self._walk.objection() is not None

    def objection(self) -> str | None:
        if self._walk.objection() and self._sweep.objection():
            return f"{self._walk.objection()}; use norm 1"
        return None

    def search(self, question: Question) -> Iterator[Finding]:
        rivals: list[tuple[float, Oracle]] = []
        if not self._sweep.objection():
            rivals.append((self._sweep.work(), self._sweep))
        if not self._milp.objection():
            rivals.append(
                (len(self.part.centres) * 0.005 * (2 + self.part.recourse.support.size), self._milp)
            )
        rivals.sort(key=lambda rival: rival[0])
        plan = [(oracle, float("inf")) for _, oracle in rivals]
        if not self._walk_lost:
            plan.insert(0, (self._walk, rivals[0][0] if rivals else float("inf")))
        for oracle, allowed in plan:
            self.name, last = oracle.name, Finding()
            try:
                for last in self._within(oracle.search(question), allowed):
                    yield last
            except SolverError:
                if oracle is plan[-1][0]:
                    raise
            if last.infeasible or last.bounds is not None:
                return
            self._walk_lost = bool(rivals)

    def _within(self, findings: Iterator[Finding], allowed: float) -> Iterator[Finding]:
        start = self.deadline.work
        for finding in findings:
            allowed -= self.deadline.work - start
            yield finding
            start = self.deadline.work
            if allowed < 0:
                return
