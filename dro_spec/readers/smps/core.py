"""One linear program, as an MPS or LP file gives it."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Literal


@dataclass
class Column:
    lower: float | None = None  # None until a line of BOUNDS sets it
    upper: float | None = None
    integer: bool = False
    binary: bool = False  # an integer within 0 and 1, and within its other bounds too
    semicontinuous: bool = False

    def bounds(self) -> tuple[float, float]:
        upper = math.inf if self.upper is None else self.upper
        lower = (-math.inf if upper < 0 else 0.0) if self.lower is None else self.lower
        return (max(lower, 0.0), min(upper, 1.0)) if self.binary else (lower, upper)

    def needs_switch(self) -> bool:
        """Whether it may be zero, though zero is outside its bounds."""
        lower, upper = self.bounds()
        return self.semicontinuous and not lower <= 0 <= upper

    def is_discrete(self) -> bool:
        """A fixed integer is not discrete, such as the column in which a writer keeps a constant."""
        lower, upper = self.bounds()
        return self.needs_switch() or (self.integer and not (lower == upper and lower.is_integer()))


@dataclass
class Core:
    name: str = ""
    description: str = ""
    sense: Literal["min", "max"] = "min"
    objective: str = ""
    rows: dict[str, str] = field(default_factory=dict)  # N, L, G or E, in the file's order
    columns: dict[str, Column] = field(default_factory=dict)
    # By row and column. The right-hand side is the column None.
    entries: dict[tuple[str, str | None], float] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)  # on the left side of a row
    ranges: dict[str, float] = field(default_factory=dict)
    # The names of the vectors under RHS, RANGES and BOUNDS. Of the first two, only the first is in use.
    vectors: dict[str, dict[str, None]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # what was ignored or assumed
    bounded_twice: dict[str, None] = field(default_factory=dict)  # the columns with a bound given twice

    def vector(self, section: str) -> str:
        return next(iter(self.vectors.get(section, ())), "")

    def discrete_among(self, names: Container[str]) -> list[str]:
        return [name for name, column in self.columns.items() if name in names and column.is_discrete()]

    def bound(self, name: str, lower: float | None, upper: float | None) -> None:
        """Sets the bounds of a column. None leaves that side as it is."""
        column = self.columns[name]
        for side, value in (("lower", lower), ("upper", upper)):
            if value is not None:
                if getattr(column, side) not in (None, value):
                    self.bounded_twice[name] = None
                setattr(column, side, value)


def unused(name: str, names: Container[str]) -> str:
    while name in names:
        name += "_"
    return name
