"""The labels of a dict, a pandas table or one of its levels, matched as a file's header is."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, time
from numbers import Integral
from typing import Any

from dro_spec.errors import InputError
from dro_spec.tables.headers import Matcher, point_columns
from dro_spec.tables.messages import shown, warn
from dro_spec.tables.times import with_standard_times


class Numbered(list[Any]):
    """The values of a Series whose labels are pandas' default ones: 0, 1, 2 and so on."""


def has_default_labels(value: Any) -> bool:
    index = getattr(value, "index", None)
    return type(index).__name__ == "RangeIndex" and list(value.index[:2]) == [0, 1][: len(value)]


def labelled(value: Any) -> Any:
    """Converts an xarray to pandas, since NumPy would take its numbers and drop its labels."""
    if hasattr(value, "dims") and getattr(value, "indexes", None):
        return value.to_pandas() if getattr(value, "ndim", 1) <= 2 else value.to_series()
    return value


def is_labelled(value: Any) -> bool:
    """Whether it is a dict, a pandas or xarray object, or an indexed component of Pyomo."""
    return value.is_indexed() if hasattr(type(value), "is_indexed") else hasattr(labelled(value), "keys")


def levels(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def labelled_cells(table: Any, outer: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Yields each value of nested tables with its labels. A data frame's row label comes first."""
    table = labelled(table)
    for label, inner in table.iterrows() if hasattr(type(table), "iterrows") else table.items():
        if is_labelled(inner):
            yield from labelled_cells(inner, outer + levels(label))
        else:
            yield outer + levels(label), inner


def spelt(label: Any) -> str:
    """Writes a label as in a flat name. A date follows ISO 8601, without the time if that is midnight."""
    if isinstance(label, tuple):
        return ",".join(map(spelt, label))
    if isinstance(label, datetime) and label == label and label.tzinfo is None and label.time() == time():
        label = label.date()
    return label.isoformat() if isinstance(label, date) else str(label)


def split_name(flat_name: str) -> tuple[str, str | None]:
    """Splits a flat name into the variable and its member, if it has one."""
    found = re.fullmatch(
        r"([^[]+)\[([^][]*)\]|(.+\]\.[^[]+)\[([^][]*)\]|([^[]+)\[(.*)\]", flat_name, re.DOTALL
    )
    if not found:
        return flat_name, None
    variable, member = (group for group in found.groups() if group is not None)
    return variable, member


def by_labels(labels: Sequence[Any], names: Sequence[str], where: str, extra: str | None = None) -> list[int]:
    """Finds each name, and then `extra`, among the labels. Meaningless labels are taken in their order."""
    columns = [*point_columns(names), *([] if extra is None else [(extra,)])]
    matcher, variables = Matcher(columns), {split_name(name)[0] for name in names}
    tuples = list(map(levels, labels))
    readings = [list(map(spelt, tuples))]
    if any(parts[1:] for parts in tuples):
        # A level may name the variable, or be the one name of the values that were pivoted.
        texts = [[spelt(part) for part in parts if part != ""] or [""] for parts in tuples]
        flat = [
            f"{first}[{','.join(rest)}]" if first in variables and rest else ",".join([first, *rest])
            for first, *rest in texts
        ]
        readings.append(flat)
        if len({parts[0] for parts in tuples}) == 1:
            readings.append([spelt(parts[1:]) for parts in tuples])
    best = max(readings, key=lambda cells: sum(map(bool, matcher.matches(cells))))
    found = list(map(bool, matcher.matches(best)))
    are_integers = all(isinstance(label, Integral) for label in labels)
    if not all(found) and len(labels) == len(columns) and are_integers:
        if list(labels) == list(range(len(labels))):
            return list(range(len(labels)))
        if not any(found):
            warn(f"{where}: no label names an uncertain value, so they are taken in their order")
            return list(range(len(labels)))
    return matcher.positions(best, where)


def _key(label: Any) -> str:
    return with_standard_times(spelt(label).replace(", ", ","))


def aligned(values: Any, labels: Sequence[Any] | None, what: str, rows: str) -> Any:
    """Orders labelled values as the `labels` of the `rows`, if any. A list or an array stays as it is."""
    values = labelled(values)
    if hasattr(values, "columns"):
        raise InputError(f"{what} are a table; give one of its columns")
    if not isinstance(values, Numbered) and not hasattr(values, "keys"):
        return values
    pairs = list(enumerate(values) if isinstance(values, Numbered) else values.items())
    in_order = [value for _, value in pairs]
    keys = [_key(label) for label, _ in pairs]
    positions = list(map(str, range(len(keys))))
    if labels is None:
        if keys != positions and (isinstance(values, Mapping) or set(keys) == set(positions)):
            raise InputError(f"{what} have labels, but {rows} have none; label both, or give plain numbers")
        if keys != positions:
            warn(f"{what} have labels, but {rows} have none, so they are taken in their order")
        return in_order
    wanted, by_label = list(map(_key, labels)), dict(zip(keys, in_order))
    missing = [label for label, key in zip(labels, wanted) if key not in by_label]
    # Default labels say nothing about rows that repeat a label, or have others.
    is_unlabelled = keys == positions and (missing or len(set(wanted)) < len(wanted))
    if keys == wanted or (is_unlabelled and len(keys) == len(wanted)):
        return in_order
    if missing:
        raise InputError(
            f"{what} have no label {shown(spelt(missing[0]))}, which {rows} have; "
            "label both alike, or give plain numbers in their order"
        )
    if len(by_label) < len(keys) or len(set(wanted)) < len(wanted):
        raise InputError(f"{what} cannot be matched with {rows}, as a label stands twice; give plain numbers")
    return [by_label[key] for key in wanted]


def row_labels(points: Any) -> Sequence[Any] | None:
    """Returns the row labels of a pandas object, or of a dict that holds Series."""
    points = labelled(points)
    columns = points.values() if isinstance(points, Mapping) else [points]
    return next((list(column.index) for column in columns if hasattr(column, "iloc")), None)
