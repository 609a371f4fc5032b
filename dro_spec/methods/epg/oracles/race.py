"""The oracle `auto`: a race among any oracles, by what they declare and by the work that they take."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

from dro_spec.certificate import ProofMethod
from dro_spec.errors import SolverError
from dro_spec.methods.epg.oracles.interface import OUTSIDER, Oracle, SeparationProblem, SeparationResult
from dro_spec.methods.epg.oracles.spread import spread
from dro_spec.methods.epg.subproblem.part import Part


class Race(Oracle):
    """Whichever oracle has the least work to its name goes on.

    Each starts with the work that it expects. One that can foresee its work then runs to the end. The others
    are charged as they go, and so take turns. The one that led last time starts first.
    """

    name = "auto"

    def __init__(self, part: Part, kinds: Sequence[type[Oracle]]) -> None:
        super().__init__(part)
        self._kinds = kinds
        self._leader: Oracle | None = None
        self._unrewarded: dict[Oracle, float] = {}  # the work of each since it last reached an end

    @cached_property
    def _rivals(self) -> list[Oracle]:
        rivals = (
            spread(kind(self.part))
            for kind in self._kinds
            if kind.races and (self.part.settings.structure or not kind.structural)
        )
        return [oracle for oracle in rivals if not oracle.failure()]

    @property
    def polynomial(self) -> bool:
        return bool(self._leader and self._leader.polynomial)

    @property
    def wants_discovery(self) -> bool:
        return not self.polynomial and self._current.wants_discovery

    @property
    def proof_method(self) -> ProofMethod:
        return self._current.proof_method

    def failure(self) -> str | None:
        return None if self._rivals else self._kinds[0](self.part).failure()

    def expected_work(self) -> float:
        return min(map(self._start, self._rivals), default=math.inf)

    def _start(self, oracle: Oracle) -> float:
        if oracle is self._leader:
            return self._unrewarded.get(oracle, 0.0)
        if work := oracle.expected_work():
            return work
        # A favourite stays one only until another has led.
        return OUTSIDER if self._leader else self._unrewarded.get(oracle, 0.0)

    def search(self, task: SeparationProblem) -> Iterator[SeparationResult]:
        account = {oracle: self._start(oracle) for oracle in self._rivals}
        searches = {oracle: oracle.search(task) for oracle in account}
        unexamined = set(account)
        while account:
            oracle = min(account, key=account.__getitem__)
            if oracle in unexamined:
                unexamined.remove(oracle)
                account[oracle] += oracle.hidden_work()
                continue
            self._current, self.name, before = oracle, oracle.name, self.deadline.work
            try:
                result = next(searches[oracle], None)
            except SolverError:
                if len(account) == 1:
                    raise
                result = None
            if result is None:
                del account[oracle]
                continue
            if not oracle.foreseeable:
                spent = (self.deadline.work - before) / oracle.favour
                account[oracle] += spent
                self._unrewarded[oracle] = 0.0 if result.final else self._unrewarded.get(oracle, 0.0) + spent
            if result.final or oracle.foreseeable:
                self._leader = oracle
            self.how_far = oracle.how_far
            yield result
            if result.final or result.infeasible:
                return
