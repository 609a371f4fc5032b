"""One linear program, as an MPS or LP file gives it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal


@dataclass
class Column:
    lower: float | None = None  # None until a line of BOUNDS sets it
    upper: float | None = None
    integer: bool = False
    semicontinuous: bool = False

    def bounds(self) -> tuple[float, float]:
        upper = math.inf if self.upper is None else self.upper
        return (-math.inf if upper < 0 else 0.0) if self.lower is None else self.lower, upper


@dataclass
class Core:
    name: str = ""
    sense: Literal["min", "max"] = "min"
    objective: str = ""
    rows: dict[str, str] = field(default_factory=dict)  # N, L, G or E, in the file's order
    columns: dict[str, Column] = field(default_factory=dict)
    # By row and column. The right-hand side is the column None.
    entries: dict[tuple[str, str | None], float] = field(default_factory=dict)
    ranges: dict[str, float] = field(default_factory=dict)
    # The names of the vectors under RHS, RANGES and BOUNDS. Of the first two, only the first is in use.
    vectors: dict[str, dict[str, None]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # what was ignored

    def vector(self, section: str) -> str:
        return next(iter(self.vectors.get(section, ())), "")
