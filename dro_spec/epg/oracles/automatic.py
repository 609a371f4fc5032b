"""Chooses among the exact oracles, by the structure of a part and by the work that they have taken."""

from __future__ import annotations

from collections.abc import Iterator

from dro_spec.epg.oracles.interface import Finding, Oracle, Question
from dro_spec.epg.oracles.piece_walk import PieceWalk
from dro_spec.epg.oracles.products import Products
from dro_spec.epg.oracles.sweep import Sweep
from dro_spec.epg.oracles.three_point import ThreePoint
from dro_spec.errors import SolverError

# From this many blocks the pieces, which multiply, are too many to walk over first.
_MANY_BLOCKS = 16
_PRODUCTS_START = 20.0


class Automatic(Oracle):
    """A race by work: whichever oracle has the least to its name goes on.

    The walk's work cannot be foreseen, so it starts at zero. The sweep and the MILP start at an estimate of
    all they will take, and then run to the end. The product relaxation takes turns with a long walk.
    """

    name = "auto"
    _winner: str | None = None

    def objection(self) -> str | None:
        return PieceWalk(self.part).objection() if not self.part.ambiguity.separable else None

    def _starts(self) -> dict[Oracle, float]:
        part = self.part
        if not hasattr(self, "_rivals"):
            rivals = (PieceWalk(part), Sweep(part), ThreePoint(part), Products(part))
            self._rivals = {oracle.name: oracle for oracle in rivals if not oracle.objection()}
            self._many_blocks = len(part.recourse.blocks()) >= _MANY_BLOCKS
        starts = {
            "walk": _PRODUCTS_START * self._many_blocks,
            "milp": len(part.centres) * 0.005 * (2 + part.recourse.support.size),
            "products": _PRODUCTS_START * (not self._many_blocks) + ("milp" in self._rivals) * 1e6,
        }
        if isinstance(sweep := self._rivals.get("sweep"), Sweep):
            starts["sweep"] = sweep.work()
        if self._winner not in (None, "walk"):
            starts["walk"] += starts[self._winner] + _PRODUCTS_START
        return {oracle: starts[name] for name, oracle in self._rivals.items()}

    def search(self, question: Question) -> Iterator[Finding]:
        account = self._starts()
        searches = {oracle: oracle.search(question) for oracle in account}
        while account:
            oracle = min(account, key=account.__getitem__)
            self.name, before = oracle.name, self.deadline.work
            try:
                finding = next(searches[oracle], None)
            except SolverError:
                if len(account) == 1:
                    raise
                finding = None
            if finding is None:
                del account[oracle]
                continue
            if oracle.name in ("walk", "products"):
                account[oracle] += self.deadline.work - before
            if finding.final or oracle.name == "milp":
                self._winner = oracle.name
            yield finding
            if finding.final or finding.infeasible:
                return
