"""Objectives and constraints, expanded into rows of terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.compiler import constants
from dro_spec.compiler.linear import Terms, linear
from dro_spec.compiler.scope import UNCERTAIN, Frame, Scope
from dro_spec.compiler.sets import flat_name
from dro_spec.errors import InputError
from dro_spec.model.form import Rows
from dro_spec.spec import limits, syntax
from dro_spec.spec.parser import parse
from dro_spec.spec.syntax import ExpressionError


@dataclass(frozen=True)
class Entries:
    """Terms by row, uncertain column and decision column. Columns count from 1; 0 means no such factor."""

    rows: Indices
    uncertain: Indices
    decisions: Indices
    values: Floats


class RowBuilder:
    """The rows of one section, each as `terms ≥ 0` or `terms = 0`; with `sign` -1, as `terms ≤ 0`."""

    def __init__(self, scope: Scope, sign: float = 1.0) -> None:
        self._scope = scope
        self._sign = sign
        self._terms = Terms()
        self._names: list[str] = []
        self._equality: list[bool] = []
        self._ends: list[int] = []

    def _end_row(self, name: str, equality: bool) -> None:
        self._names.append(name)
        self._equality.append(equality)
        self._ends.append(len(self._terms.codes))

    def add_objective(self, text: str) -> None:
        linear(parse(text), self._scope).emit([None], 1.0, self._terms)
        self._end_row("objective", False)

    def add_constraint(self, name: str, text: str) -> None:
        node = parse(text)
        loops = constants.loops_of(node, self._scope) if isinstance(node, syntax.Repeated) else None
        comparison, scope = (loops.body, loops.scope) if loops else (node, self._scope)
        if not isinstance(comparison, syntax.Comparison):
            raise ExpressionError("a constraint needs a comparison: <=, >= or ==", comparison.at)
        for operator, right in zip(comparison.operators, comparison.parts[1:]):
            if operator not in ("<=", ">=", "=="):
                raise ExpressionError(
                    f"a constraint compares with <=, >= or ==, not with {operator}", right.at
                )
        sides = [linear(part, scope).emit for part in comparison.parts]
        links = list(zip(sides, comparison.operators, sides[1:]))
        frame: Frame = [None]
        row_steps = len(links) * limits.STEPS_PER_ENTRY
        rounds = loops.run(frame, row_steps) if loops else [None]
        scope.symbols.spend(scope.repeats * row_steps)
        for count, _ in enumerate(rounds):
            if count >= scope.repeats:
                scope.symbols.spend(row_steps)
            row = flat_name(name, frame[loops.slots]) if loops else name
            for emit_left, operator, emit_right in links:
                sign = 1.0 if operator == "==" else self._sign if operator == ">=" else -self._sign
                emit_left(frame, sign, self._terms)
                emit_right(frame, -sign, self._terms)
                self._end_row(row, operator == "==")

    def rows(self) -> Rows:
        return Rows(tuple(self._names), np.array(self._equality, dtype=bool))

    def entries(self) -> Entries:
        """Like terms added up, with exact zeros where they cancel."""
        codes, values = np.array(self._terms.codes, dtype=np.int64), np.array(self._terms.values)
        rows = np.repeat(np.arange(len(self._ends)), np.diff(np.array([0, *self._ends])))
        order = np.lexsort((codes, rows))
        order = order[values[order] != 0]
        rows, codes, values = rows[order], codes[order], values[order]
        if not len(order):
            return Entries(rows, codes, codes, values)
        starts = np.flatnonzero(np.r_[True, (np.diff(rows) != 0) | (np.diff(codes) != 0)])
        with np.errstate(all="ignore"):
            totals, magnitudes = np.add.reduceat(values, starts), np.add.reduceat(np.abs(values), starts)
        if not np.isfinite(magnitudes).all():
            name = self._names[rows[starts[np.isfinite(magnitudes).argmin()]]]
            raise InputError(f"a coefficient of {name} is too large; the limit is about 1e308")
        kept = ~constants.is_noise(totals, magnitudes, np.minimum.reduceat(np.abs(values), starts))
        uncertain, decisions = np.divmod(codes[starts[kept]], UNCERTAIN)
        return Entries(rows[starts[kept]], uncertain, decisions, totals[kept])
