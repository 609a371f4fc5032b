"""Chooses among the exact oracles, by the structure of a part and by the work that they have taken."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from dro_spec.epg.oracles.dual_program import DualCone
from dro_spec.epg.oracles.interface import Finding, Oracle, Question
from dro_spec.epg.oracles.piece_walk import PieceWalk
from dro_spec.epg.oracles.products import Products
from dro_spec.epg.oracles.sweep import Sweep
from dro_spec.epg.oracles.three_point import ThreePoint
from dro_spec.errors import SolverError

# From this many blocks the pieces, which multiply, are too many to walk over first.
_MANY_BLOCKS = 16
_HEAD_START = 20.0  # of whichever of the walk and the product relaxation looks better
_LAST_RESORT = 1e6


class Automatic(Oracle):
    """A race by work: whichever oracle has the least to its name goes on.

    The work of the walk and of the product relaxation cannot be foreseen, so they take turns. The sweep and
    the MILP start with an estimate of all that they will take, and then run to the end.
    """

    name = "auto"
    _leader: type[Oracle] = PieceWalk
    _unrewarded = 0.0  # the walk's work since it last reached an end

    def objection(self) -> str | None:
        return None if self._rivals else PieceWalk(self.part).objection()

    @cached_property
    def _rivals(self) -> list[Oracle]:
        rivals = (kind(self.part) for kind in (PieceWalk, Sweep, ThreePoint, Products))
        return [oracle for oracle in rivals if not oracle.objection()]

    @cached_property
    def _many_blocks(self) -> bool:
        return (
            len(self.part.recourse.outputs) >= _MANY_BLOCKS
            and len(self.part.recourse.blocks()) >= _MANY_BLOCKS
        )

    @cached_property
    def _slopes_unbounded(self) -> bool:
        return DualCone.of(self.part).normalised

    def _start(self, oracle: Oracle) -> float:
        if type(oracle) is self._leader and not (self._leader is PieceWalk and self._many_blocks):
            return self._unrewarded if isinstance(oracle, PieceWalk) else 0.0
        if isinstance(oracle, Sweep):
            return oracle.work()
        if isinstance(oracle, ThreePoint):
            return len(self.part.centres) * 0.002 * (2 + self.part.recourse.support.size)
        return 1.0 if isinstance(oracle, Products) and self._many_blocks else _HEAD_START

    def search(self, question: Question) -> Iterator[Finding]:
        account = {oracle: self._start(oracle) for oracle in self._rivals}
        searches = {oracle: oracle.search(question) for oracle in account}
        while account:
            oracle = min(account, key=account.__getitem__)
            if isinstance(oracle, ThreePoint) and account[oracle] < _LAST_RESORT and self._slopes_unbounded:
                # On the normalised cone the MILP's bounds are loose, and the others do better.
                account[oracle] = _LAST_RESORT
                continue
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
            if isinstance(oracle, PieceWalk | Products):
                account[oracle] += self.deadline.work - before
            if isinstance(oracle, PieceWalk):
                self._unrewarded = 0.0 if finding.final else self._unrewarded + self.deadline.work - before
            if finding.final or isinstance(oracle, Sweep | ThreePoint):
                self._leader = type(oracle)
            yield finding
            if finding.final or finding.infeasible:
                return
