"""The core file: one linear program in MPS."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from dro_spec.errors import InputError
from dro_spec.files import PathLike
from dro_spec.smps.records import Record, parse_file, warn
from dro_spec.tables import listing, shown

_SECTIONS = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_VALUED = ("UP", "LO", "FX", "LI", "UI", "SC")
BOUND_TYPES = (*_VALUED, "FR", "MI", "PL", "BV")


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
    # The names of the vectors under RHS, RANGES and BOUNDS. The first of each is the one in use.
    vectors: dict[str, dict[str, None]] = field(default_factory=dict)

    def vector(self, section: str) -> str:
        return next(iter(self.vectors.get(section, ())), "")


def read_core(path: PathLike) -> Core:
    core = parse_file(path, _SECTIONS, _parse)
    if core.rows.get(core.objective) != "N":
        raise InputError(f"{path} has no objective: ROWS needs a row of type N {core.objective}".rstrip())
    for section, (used, *others) in core.vectors.items():
        if others:
            warn(f"{path}: {section} has several vectors; using {used!r} and ignoring {listing(others)}")
    columns = core.columns.items()
    if names := [name for name, column in columns if column.integer and column.upper is None]:
        warn(f"{path}: taking the integer columns {listing(names)} as unbounded above, not as binary")
    if names := [name for name, column in columns if column.lower is None and column.bounds()[1] < 0]:
        warn(f"{path}: taking {listing(names)} as unbounded below, because the upper bound is negative")
    return core


def _parse(records: Iterator[Record]) -> Core:
    core, integer = Core(), False
    for record in records:
        words = record.fields[record.is_header :]
        if record.section == "NAME":
            core.name = " ".join(words)
        elif record.section.startswith("OBJSENS") and words:
            if not (len(words) == 1 and words[0].upper().startswith(("MIN", "MAX"))):
                raise record.error(f"expected MIN or MAX, not {shown(' '.join(words))}")
            core.sense = "max" if words[0].upper().startswith("MAX") else "min"
        elif record.section == "OBJNAME" and words:
            core.objective = " ".join(words)
        elif record.is_header:
            continue
        elif record.section == "ROWS":
            _add_row(core, record)
        elif record.section == "BOUNDS":
            _add_bound(core, record)
        elif record.section != "COLUMNS":
            _add_to_vector(core, record)
        elif len(words) > 1 and words[-2].strip("'\"").upper() == "MARKER" and words[-2] not in core.rows:
            if (marker := words[-1].strip("'\"").upper()) not in ("INTORG", "INTEND"):
                raise record.error(f"the marker {shown(marker)} is neither INTORG nor INTEND")
            integer = marker == "INTORG"
        else:
            record.expect((3, 5), "COLUMN ROW VALUE [ROW VALUE]")
            core.columns.setdefault(words[0], Column()).integer |= integer
            for row, value in record.pairs(1):
                set_once(core.entries, (record.known("row", row, core.rows), words[0]), value, record)
    return core


def set_once(table: dict[Any, float], key: Any, value: float, record: Record) -> None:
    """Readers differ on whether a repeated entry adds or replaces, so only a repeat of its value passes."""
    if table.setdefault(key, value) != value:
        raise record.error(
            f"this entry was already given as {table[key]:g}, and now as {value:g}; remove one"
        )


def _add_row(core: Core, record: Record) -> None:
    record.expect((2,), "TYPE ROW")
    kind, name = record.fields[0].upper(), record.fields[1]
    if kind not in ("N", "L", "G", "E"):
        raise record.error(f"the type of a row is N, L, G or E, not {shown(kind)}")
    if name in core.rows:
        raise record.error(f"the row {name!r} is declared twice; rename one")
    core.rows[name] = kind
    if kind == "N" and not core.objective:
        core.objective = name


def _is_in_use(core: Core, record: Record, vector: str) -> bool:
    if vector:
        core.vectors.setdefault(record.section, {})[vector] = None
    return vector in ("", core.vector(record.section))


def _add_to_vector(core: Core, record: Record) -> None:
    record.expect((2, 3, 4, 5), "[VECTOR] ROW VALUE [ROW VALUE]")
    start = len(record.fields) % 2
    pairs = [
        (record.known("row", row, core.rows), value) for row, value in record.pairs(start, infinite=True)
    ]
    if _is_in_use(core, record, record.fields[0] * start):
        for row, value in pairs:
            if record.section == "RHS":
                set_once(core.entries, (row, None), value, record)
            else:
                set_once(core.ranges, row, value, record)


def _add_bound(core: Core, record: Record) -> None:
    fields, kind = record.fields, record.fields[0].upper()
    if kind not in BOUND_TYPES:
        raise record.error(f"the type of a bound is one of {', '.join(BOUND_TYPES)}, not {shown(kind)}")
    record.expect((3, 4) if kind in _VALUED else (2, 3, 4), "TYPE [VECTOR] COLUMN VALUE")
    has_value = (
        kind in _VALUED or len(fields) == 4 or (fields[-1] not in core.columns and fields[-2] in core.columns)
    )
    place = len(fields) - 1 - has_value
    column = core.columns[record.known("column", fields[place], core.columns)]
    value = record.number(-1, infinite=True) if has_value else 0.0
    if not _is_in_use(core, record, fields[1] * (place == 2)):
        return
    lowers = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
    uppers = {"UP": value, "UI": value, "FX": value, "SC": value, "FR": math.inf, "PL": math.inf, "BV": 1.0}
    column.lower, column.upper = lowers.get(kind, column.lower), uppers.get(kind, column.upper)
    column.integer |= kind in ("LI", "UI", "BV")
    column.semicontinuous |= kind == "SC"
