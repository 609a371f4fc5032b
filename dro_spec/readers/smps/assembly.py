"""A core program, its stages and its scenarios as a `MatrixForm`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, Sparse, Tensor
from dro_spec.errors import InputError
from dro_spec.model.ambiguity import Empirical
from dro_spec.model.form import MatrixForm, Rows, Support, Variables
from dro_spec.model.notes import Notes
from dro_spec.readers.compiler.values import check_bounds
from dro_spec.readers.smps.core import Column, Core, unused
from dro_spec.readers.smps.scenarios import RandomEntries
from dro_spec.readers.smps.stoch_file import Entry
from dro_spec.readers.smps.time_file import SecondStage


def _switch_semicontinuous(core: Core) -> None:
    """Give a column that is zero or within its bounds a binary switch."""
    for name, column in list(core.columns.items()):
        if column.needs_switch():
            lower, upper = column.bounds()
            if math.isinf(upper - lower):
                raise InputError(f"the semi-continuous column {name!r} needs finite bounds")
            switch = unused(f"{name}_on", core.columns)
            core.columns[switch] = Column(0.0, 1.0, integer=True)
            column.lower, column.upper = min(lower, 0.0), max(upper, 0.0)
            for kind, bound in (("G", lower), ("L", upper)):
                row = unused(f"{name}_switch", core.rows)
                core.rows[row] = kind
                core.entries |= {(row, name): 1.0, (row, switch): -bound}


@dataclass(frozen=True)
class _Side:
    """One side of an MPS row: sign × (row − right-hand side − shift) ≥ 0, or = 0."""

    row: str
    sign: float
    shift: float = 0.0
    equality: bool = False


def _sides(core: Core, row: str) -> list[_Side]:
    kind, spread = core.rows[row], core.ranges.get(row)
    if kind == "N":
        return []
    if spread == 0 or (kind == "E" and spread is None):
        sides = [_Side(row, 1.0, equality=True)]
    else:
        sign = 1.0 if kind == "G" or (kind == "E" and (spread or 0) > 0) else -1.0
        sides = [_Side(row, sign)]
        if spread is not None and math.isfinite(spread):
            sides.append(_Side(row, -sign, sign * abs(spread)))
    right = core.entries.get((row, None), 0.0)
    if math.isinf(right) and any(side.equality or side.sign * right > 0 for side in sides):
        raise InputError(f"the row {row!r} cannot meet its infinite right-hand side")
    return sides if math.isfinite(right) else []


class _Block:
    """The rows of one stage, all turned to ≥ or =."""

    def __init__(self, core: Core, rows: list[str]) -> None:
        self.core = core
        self.sides = [side for row in rows for side in _sides(core, row)]
        equality = np.array([side.equality for side in self.sides], dtype=bool)
        self.rows = Rows(tuple(side.row for side in self.sides), equality)
        self._places = defaultdict(list)
        for place, side in enumerate(self.sides):
            self._places[side.row].append((place, side.sign))

    def right_side(self) -> Floats:
        given, constants = self.core.entries, self.core.constants
        return np.array(
            [
                side.sign * (given.get((side.row, None), 0.0) - constants.get(side.row, 0.0) + side.shift)
                + 0.0
                for side in self.sides
            ]
        )

    def matrix(self, columns: dict[str, int]) -> Sparse:
        triplets = [
            (place, columns[column], sign * value)
            for (row, column), value in self.core.entries.items()
            if column in columns
            for place, sign in self._places.get(row, ())
        ]
        return Sparse.of((len(self.sides), len(columns)), *zip(*triplets))

    def random_part(self, entries: list[Entry], columns: Mapping[str | None, int]) -> Tensor:
        terms = [
            (place, number, columns[column], sign)
            for number, (row, column) in enumerate(entries)
            if column in columns
            for place, sign in self._places.get(row, ())
        ]
        return Tensor.of((len(self.sides), len(entries), len(columns)), *zip(*terms))


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


def _variables(core: Core, names: dict[str, int]) -> Variables:
    lower, upper = np.array([core.columns[name].bounds() for name in names]).reshape(-1, 2).T
    check_bounds(tuple(names), lower, upper)
    return Variables(tuple(names), lower, upper)


def assemble(
    core: Core,
    second: SecondStage,
    entries: list[Entry],
    uncertain: Variables,
    scenarios: RandomEntries,
    description: str,
) -> MatrixForm:
    _switch_semicontinuous(core)
    x = _numbered(name for name in core.columns if name not in second.columns)
    y = _numbered(name for name in core.columns if name in second.columns)
    early = _Block(core, [row for row in core.rows if row not in second.rows])
    late = _Block(core, [row for row in core.rows if row in second.rows])
    right, size = late.random_part(entries, {None: 0}), len(entries)
    costs = [(number, column) for number, (row, column) in enumerate(entries) if row == core.objective]
    late_costs = [(number, y[column], 1.0) for number, column in costs if column in y]
    rest = [
        (1 + number, *((0, -1.0) if own is None else (1 + x[own], 1.0)))
        for number, own in costs
        if own not in y
    ]
    constant = -core.entries.get((core.objective, None), 0.0)
    if math.isinf(constant):
        raise InputError("the objective's constant is infinite")
    return MatrixForm(
        name=core.name,
        description=description,
        sense=core.sense,
        first_stage=_variables(core, x),
        integer=np.array([core.columns[name].integer for name in x], dtype=bool),
        c=np.array([core.entries.get((core.objective, name), 0.0) for name in x]),
        c0=constant,
        first_rows=early.rows,
        A=early.matrix(x),
        a=early.right_side(),
        support=Support(
            uncertain, Rows((), np.zeros(0, dtype=bool)), Sparse.of((0, len(entries))), np.zeros(0)
        ),
        ambiguity=Empirical(samples=scenarios.values, weights=scenarios.probabilities),
        second_stage=_variables(core, y),
        b=np.array([core.entries.get((core.objective, name), 0.0) for name in y]),
        second_rows=late.rows,
        B=late.matrix(x),
        C=late.matrix(y),
        W=Sparse(right.shape[:2], right.rows, right.uncertain, right.values),
        w=late.right_side(),
        B_xi=late.random_part(entries, dict(x.items())),
        C_xi=late.random_part(entries, dict(y.items())),
        b_xi=Sparse.of((size, len(y)), *zip(*late_costs)),
        offset=Sparse.of((1 + size, 1 + len(x)), *zip(*rest)),
        notes=Notes(directions=tuple(int(side.sign) for side in early.sides)),
    )
