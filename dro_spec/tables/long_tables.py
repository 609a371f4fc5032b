"""Tables with a row for each point and member, as databases export them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.core.tuning import readers as tuning
from dro_spec.errors import InputError
from dro_spec.tables.cells import Row
from dro_spec.tables.headers import clean, folded
from dro_spec.tables.labels import split_name
from dro_spec.tables.members import Part, key_columns
from dro_spec.tables.messages import listing, shown, suggestion, warn
from dro_spec.tables.table import CELLS, Table
from dro_spec.tables.times import with_standard_times
from dro_spec.tables.totals import holds_data, refuse_labelled_totals


def by_variable(names: Sequence[str]) -> dict[str, dict[str | None, int]]:
    """Groups flat names by variable, with the position of each member."""
    variables: dict[str, dict[str | None, int]] = {}
    for place, name in enumerate(names):
        variable, member = split_name(name)
        variables.setdefault(variable, {})[member] = place
    return variables


@dataclass(frozen=True, eq=False)
class Pivoted:
    values: Floats  # points × names; NaN where the table has none
    first_rows: list[Row]  # of each point
    has_gaps: bool  # some cell in a column of values is empty


class _Variable:
    """The columns that hold a variable's values and members."""

    def __init__(
        self, name: str, members: Mapping[str | None, int], column: int, sets: Sequence[str]
    ) -> None:
        self.name, self.column, self.keys = name, column, list[int]()
        self._members = {member or "": place for member, place in members.items()}
        split = [member.split(",") for member in members if member is not None]
        widths = {len(parts) for parts in split}
        if len(widths) > 1 or (sets and widths != {len(sets)}):  # a member holds a comma
            split, sets = [[member] for member in self._members], sets[: len(sets) == 1]
        self._parts = [
            Part(sets[place] if sets else f"the members of {name}", set(atoms), bool(sets))
            for place, atoms in enumerate(zip(*split))
        ]
        self._joined, self._known = Part(name, set(self._members), False), dict[tuple[str, ...], int]()

    def find_keys(
        self, table: Table, rows: Sequence[Row], named: Sequence[int], taken: Sequence[int]
    ) -> None:
        free = table.other_columns(taken)
        joined = [
            place
            for place in named or free
            if all(self._joined.find(clean(cells[place])) for _, cells in rows[:100])
        ]
        if not self._parts or len(named) == len(self._parts):
            self.keys = list(named[: len(self._parts)])
        elif len(self._parts) > 1 and joined:
            self.keys = joined[:1]
        else:
            excluded = table.other_columns(named or free)
            filled = [row for row in rows if row[1][self.column].strip()] or rows
            self.keys = key_columns(table, filled, self._parts, excluded, best_first=True)
            self._warn_of_a_guess(table, filled, [place for place in free if place not in excluded])

    def _warn_of_a_guess(self, table: Table, rows: Sequence[Row], free: list[int]) -> None:
        for part, chosen in zip(self._parts, self.keys):
            texts = {place: [clean(cells[place]) for _, cells in rows[:1000]] for place in free}
            members = set(map(part.find, texts[chosen]))
            has_rival = any(
                other != texts[chosen] and set(map(part.find, other)) == members for other in texts.values()
            )
            if has_rival and folded(table.header[chosen]) not in part.headers:
                names = listing(table.header[place] for place in self.keys)
                warn(
                    f"{table.label}: taking the members of {self.name} from {names}; "
                    "if that is wrong, name the columns as its keys"
                )
                return

    def places(self, table: Table, rows: Sequence[Row]) -> Indices:
        members = list(zip(*(table.texts(rows, place) for place in self.keys))) or [()] * len(rows)
        for texts in dict.fromkeys(members):
            if texts in self._known:
                continue
            if (place := self._find(texts)) is None:
                row, member = rows[members.index(texts)][0], ",".join(texts)
                hint = suggestion(member, self._members)
                raise table.no_member(row, self.keys[0], shown(member), self.name, hint)
            self._known[texts] = place
        return np.fromiter(map(self._known.__getitem__, members), np.int32, len(rows))

    def _find(self, texts: tuple[str, ...]) -> int | None:
        if len(texts) != len(self._parts):
            return self._members.get(str(self._joined.find(",".join(texts))))
        return self._members.get(",".join(str(part.find(text)) for part, text in zip(self._parts, texts)))


def pivoted(
    table: Table,
    variables: Mapping[str, Mapping[str | None, int]],
    sets: Mapping[str, Sequence[str]],
    by: int,
    keys: int,
) -> Pivoted:
    """The table's `positions` begin with those of the variables, then so many columns `by` and `keys`."""
    columns, rest = table.positions[: len(variables)], table.positions[len(variables) :]
    readers = [
        _Variable(name, members, column, sets.get(name, ()))
        for (name, members), column in zip(variables.items(), columns)
    ]
    rows, size = table.rows(), sum(map(len, variables.values()))
    points: dict[tuple[str, ...], int] = {}
    first_rows, has_gaps = list[Row](), False
    found: list[list[tuple[Indices, Floats, Indices]]] = [[] for _ in readers]
    while batch := list(itertools.islice(rows, tuning.LONG_BATCH_ROWS)):
        if not points:
            for variable in readers:
                variable.find_keys(table, batch, rest[by : by + keys], [*columns, *rest[:by]])
        refuse_labelled_totals(table, batch, table.other_columns(columns))
        texts = [table.texts(batch, place) for place in rest[:by]]
        standard = {text: with_standard_times(text) for text in set().union(*texts)}
        labels = list(zip(*(map(standard.__getitem__, column) for column in texts))) or [()] * len(batch)
        for label, row in zip(labels, batch):
            if label not in points:
                points[label] = len(points)
                first_rows.append(row)
        if len(points) * size > CELLS:
            raise InputError(
                f"{table.label} holds more than the limit of {CELLS:,} numbers; "
                "does `by` (--by) name the right columns?"
            )
        starts = size * np.fromiter(map(points.__getitem__, labels), np.int32, len(batch))
        numbers = np.array([number for number, _ in batch], np.int32)
        values = table.numbers(batch, columns, gaps=True)
        has_gaps |= bool(np.isnan(values).any())
        for variable, entries, column in zip(readers, found, values.T):
            given = ~np.isnan(column)
            places = variable.places(table, list(itertools.compress(batch, given.tolist())))
            entries.append((starts[given] + places, column[given], numbers[given]))
    table.warn_of_skipped(lambda cells: holds_data(cells, columns))
    grid = np.full(len(points) * size, np.nan)
    all_keys = {place for variable in readers for place in variable.keys}
    for variable, entries in zip(readers, found if points else ()):
        places, values, numbers = map(np.concatenate, zip(*entries))
        # A variable over fewer sets than the table may repeat its value for each member of the others.
        marks = values if len(variable.keys) < len(all_keys) else numbers
        _refuse_repeats(table, variable.name, places, marks, numbers)
        grid[places] = values
    return Pivoted(grid.reshape(len(points), size), first_rows, has_gaps)


def _refuse_repeats(
    table: Table, name: str, places: Indices, marks: Floats | Indices, numbers: Indices
) -> None:
    order = np.argsort(places, kind="stable")
    (clashes,) = ((np.diff(places[order]) == 0) & (np.diff(marks[order]) != 0)).nonzero()
    if len(clashes):
        earliest = clashes[numbers[order[clashes + 1]].argmin()]
        first, second = numbers[order[earliest : earliest + 2]].tolist()
        raise InputError(
            f"{table.where(second)}: this gives a value of {name} that row {first} has given already, "
            "and drospec adds up nothing. If the two belong to different points, name the column that tells "
            f"them apart in `by` (--by) too; otherwise make one row of them, or {table.skip_advice(second)}"
        )
