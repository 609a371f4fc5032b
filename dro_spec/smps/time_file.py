"""The time file: which rows and columns belong to the second stage."""

from collections.abc import Iterator
from dataclasses import dataclass

from dro_spec.errors import InputError
from dro_spec.files import PathLike
from dro_spec.smps.core import Core
from dro_spec.smps.records import Record, parse_file
from dro_spec.tables import listing


@dataclass(frozen=True)
class SecondStage:
    rows: frozenset[str]
    columns: frozenset[str]


def read_time(path: PathLike, core: Core) -> SecondStage:
    return parse_file(
        path, ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"), lambda records: _parse(records, core, path)
    )


def _parse(records: Iterator[Record], core: Core, path: PathLike) -> SecondStage:
    periods: list[Record] = []
    assigned: dict[str, dict[str, str]] = {"ROWS": {}, "COLUMNS": {}}
    for record in records:
        if record.is_header:
            continue
        if record.section == "PERIODS":
            record.expect((len(periods[0].fields),) if periods else (1, 3), "COLUMN ROW PERIOD")
            periods.append(record)
            continue
        record.expect((2,), "NAME PERIOD")
        name, period = record.fields
        record.known(
            record.section[:-1].lower(), name, core.rows if record.section == "ROWS" else core.columns
        )
        if period not in [each.fields[-1] for each in periods]:
            raise record.error(f"the period {period!r} is not listed under PERIODS")
        if assigned[record.section].setdefault(name, period) != period:
            raise record.error(f"{name!r} is put in two periods")
    names = [record.fields[-1] for record in periods]
    if len(periods) != 2:
        raise InputError(
            f"{path} has {len(periods)} stages ({listing(names)}); drospec solves two-stage problems only"
        )
    if names[0] == names[1]:
        raise periods[1].error(f"both periods are named {names[0]!r}")
    if len(periods[0].fields) == 3 and not any(assigned.values()):
        return SecondStage(_from_start(periods, 1, "row", core), _from_start(periods, 0, "column", core))
    unplaced = [row for row, kind in core.rows.items() if kind != "N" and row not in assigned["ROWS"]]
    if unplaced := unplaced + [column for column in core.columns if column not in assigned["COLUMNS"]]:
        raise InputError(f"{path} gives no period for {listing(unplaced)}")
    return SecondStage(
        *(frozenset(name for name in part if part[name] == names[1]) for part in assigned.values())
    )


def _from_start(periods: list[Record], place: int, noun: str, core: Core) -> frozenset[str]:
    """The rows or columns from the one that starts the second period, in the core file's order."""
    known = core.rows if noun == "row" else core.columns
    order = list(known)
    first, second = (order.index(record.known(noun, record.fields[place], known)) for record in periods)
    if second < first and (noun == "column" or order[first] != core.objective):
        raise periods[1].error(f"the {noun} {order[second]!r} comes before {order[first]!r} in the core file")
    return frozenset(order[second:])
