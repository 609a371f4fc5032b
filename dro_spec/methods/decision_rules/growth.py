"""A sparse rule that gains terms for as long as that pays."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Flags, Floats, Sparse
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import BACKWARD, RULE_GAIN, RULE_STALL
from dro_spec.methods.decision_rules.setting import Fitted, Pattern, Setting
from dro_spec.methods.decision_rules.sparse_program import SparseProgram
from dro_spec.model.safe_rules import RuleJudge
from dro_spec.solvers import Backend, Status

_FIRST_PENALTY, _LAST_PENALTY = 10.0, 1e5  # in multiples of the largest cost
_GROWTH, _MOST_IDLE = 2.5, 2
_CHEAP = 100_000  # entries: such a program is grown whether or not that has helped so far
_MOST_ENTRIES = 3_000_000  # of a program, which keeps it near 1 GiB


class GrowingRule:
    """Its programs are so degenerate that single terms seldom help. So a variable gains at once the terms of
    all values that its rows already depend on, which adds columns and hardly any rows."""

    def __init__(self, pattern: Pattern, promise: Floats, earlier: GrowingRule | None = None) -> None:
        """`promise` ranks the variables. It keeps what an `earlier` rule, for another decision, has used."""
        self.pattern, self._promise = pattern, promise
        if earlier and earlier.last:
            pattern.chosen |= earlier.last.used
            pattern.enforced |= earlier.pattern.enforced
        self.size = 10 * int(pattern.chosen.sum())  # of its next program, roughly
        self.exhausted = False
        self.last: Fitted | None = None
        self._penalty, self._objective, self._idle = 0.0, math.inf, 0
        # How many variables have all their terms.
        self._widened = int(pattern.chosen[:, 1:].any(axis=1).sum() / _GROWTH)

    @property
    def expected_work(self) -> float:
        return 0.01 + 1e-5 * self.size * math.sqrt(1 + self.size / 5e5)

    def step(self, setting: Setting, backend: Backend, deadline: Deadline, gap: float = 0.0) -> Fitted | None:
        """One solve. The rule is returned if it is feasible on all of the support; if not, the next step
        mends it."""
        recourse, pattern = setting.recourse, self.pattern
        costs = np.abs(np.concatenate([recourse.b, setting.first.cost[1:], [1.0]])).max()
        program = SparseProgram(setting, pattern, self._penalty * costs)
        self.size, self.exhausted = program.size, program.size > _MOST_ENTRIES
        if self.exhausted:
            return None
        deadline.check(self.expected_work)
        fitted = program.solve(backend, deadline, gap)
        if isinstance(fitted, Status):
            if fitted is Status.UNBOUNDED:
                self.exhausted, pattern.enforced[:] = bool(pattern.enforced.all()), True
            else:
                self.exhausted, self._penalty = bool(self._penalty), _FIRST_PENALTY
            return None
        self.last = fitted
        broken = RuleJudge(recourse, fitted.first_stage, backend, deadline).broken(fitted.rule, BACKWARD)
        overlooked = bool((broken & ~pattern.enforced).any())
        pattern.enforced |= broken
        if not fitted.feasible and not self.grow(setting):
            self.exhausted = self._penalty >= _LAST_PENALTY
            self._penalty *= 100
        elif fitted.feasible and broken.any() and not overlooked:
            self.grow(setting)  # rounding broke it, and another program may fare better
        return None if broken.any() else fitted

    def grow(self, setting: Setting) -> bool:
        """Returns whether any term is worth adding."""
        fitted = self.last
        assert fitted is not None
        chosen, in_use = self.pattern.chosen, fitted.used[:, 1:].any(axis=1)
        gains = fitted.gains * (setting.allowed & ~chosen)
        gains[gains <= RULE_GAIN * max(abs(fitted.objective), 1.0)] = 0
        # Degenerate duals go on asking for terms long after those have ceased to help.
        gained, self._objective = self._objective - fitted.objective, fitted.objective
        self._idle = 0 if gained > RULE_STALL * abs(fitted.objective) else self._idle + 1
        if not gains.any() or (self._idle >= _MOST_IDLE and self.size > _CHEAP):
            self.exhausted, self._idle = True, 0
            return False
        count = int(_GROWTH * max(self._widened, (in_use & (setting.side != 0)).sum(), 10))
        self._widened = count = len(gains) if count > len(gains) / 2 else count
        places = [np.argsort(np.argsort(-own, kind="stable")) for own in (self._promise, gains.sum(axis=1))]
        rank = np.where(
            in_use, -1, np.minimum(places[0], np.where(gains.any(axis=1), 3 * places[1], len(gains)))
        )
        widened = np.argsort(np.argsort(np.where(setting.side == 0, len(rank), rank), kind="stable")) < count
        terms = self._terms_within(setting, fitted.reached) & (widened | (setting.side == 0))[:, None]
        if self._idle or not (terms & setting.allowed & ~chosen & (gains > 0)).any():
            # Only single terms reach new rows.
            single = min(count * 4**self._idle, int(np.count_nonzero(gains)))
            terms |= gains >= np.partition(gains.ravel(), -single)[-single]
        terms[:, 0] = True
        grown = (terms | (chosen & (widened | in_use)[:, None])) & setting.allowed
        self.size = self.size * int(grown.sum() + 1) // int(chosen.sum() + 1)
        chosen[:] = grown
        return True

    def _terms_within(self, setting: Setting, reached: Flags) -> Flags:
        """Of the values that all of a variable's equations depend on, or without equations, any of its
        rows."""
        recourse, moves, C = setting.recourse, setting.moves, setting.recourse.C
        incidence = Sparse(C.shape, C.rows, C.columns, np.ones(len(C.values))).T
        reached = reached[: C.shape[0]]
        in_equations = incidence @ (1.0 * recourse.equality) > 0
        in_all = incidence @ (1.0 * (~reached & recourse.equality[:, None])) == 0
        values = np.where(in_equations[:, None], in_all, incidence @ (1.0 * reached) > 0)
        rows = replace(moves.rows[0], values=np.ones(len(moves.rows[0].values)))
        slacks = 1.0 * values[:, moves.values] @ rows.T >= rows @ np.ones(len(moves)) / 2
        return np.column_stack([np.ones(len(values), bool), values[:, moves.values], values, slacks])
