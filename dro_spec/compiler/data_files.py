"""Sets, parameters and samples that a problem keeps in CSV files or workbooks."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.compiler.sets import Atom, Domain, Member, atom, label
from dro_spec.compiler.values import completed, numbers
from dro_spec.errors import InputError, ModelWarning
from dro_spec.spec import Document
from dro_spec.spec.schema import AmbiguitySpec, FileOptions, ParameterSpec, SamplesSpec, SetSpec
from dro_spec.tables import Table, TableOptions, open_table, shown, suggestion
from dro_spec.tables.decoding import warn_of_guess
from dro_spec.tables.grids import Row
from dro_spec.tables.headers import Matcher, clean, folded, point_columns
from dro_spec.tables.points import read_columns
from dro_spec.tables.table import skip_advice
from dro_spec.tables.totals import refuse_labelled_totals

_FILE_KEYS = {"column", "columns", "keys", "distinct", *FileOptions.model_fields}


def check_source(spec: SetSpec | ParameterSpec | SamplesSpec, inline: str) -> None:
    if (spec.file is None) == (getattr(spec, inline) is None):
        raise InputError(f"give either `{inline}` or `file`")
    if spec.file is None and (stray := sorted(spec.model_fields_set & _FILE_KEYS)):
        raise InputError(f"`{stray[0]}` goes with `file`, not with `{inline}`")


def _options(*specs: FileOptions) -> TableOptions:
    keys = [field.name for field in fields(TableOptions)]
    return TableOptions(**{key: getattr(spec, key) for spec in specs for key in keys if getattr(spec, key)})


def samples(document: Document, spec: AmbiguitySpec, names: Sequence[str], weights: str | None) -> Floats:
    """The samples of a file or a data frame, then the column of `weights` if one is named."""
    assert spec.samples is not None
    columns = [*point_columns(names), *([] if weights is None else [(weights,)])]
    if spec.samples.file is not None:
        path = document.data_file(("ambiguity", "samples"), spec.samples.file)
        return read_columns(path, columns, _options(spec, spec.samples))
    frame = spec.samples.rows
    positions = Matcher(columns).positions(list(map(str, frame.columns)), "the data frame")
    return numbers(frame.iloc[:, positions].to_numpy().tolist(), 2)


def _refuse_repeats(
    table: Table, rows: Sequence[Row], keys: Sequence[Member], column: int, remedy: str
) -> None:
    seen: dict[Member, int] = {}
    for (row, _), key in zip(rows, keys):
        if seen.setdefault(key, row) != row:
            raise InputError(
                f"{table.where(row, column)}: {label(key)!r} is repeated from row {seen[key]}; {remedy}"
            )


def members(document: Document, name: str, spec: SetSpec) -> list[Any]:
    assert spec.file is not None
    if spec.column is not None and spec.columns is not None:
        raise InputError("give either `column` or `columns`")
    columns = [(column,) for column in spec.columns or [spec.column or name]]
    with open_table(document.data_file(("sets", name), spec.file), columns, _options(spec)) as table:
        rows = table.all_rows()
    if not rows:
        warnings.warn(
            f"the set {name} is empty, as {table.label} has no rows below its header",
            ModelWarning,
            stacklevel=2,
        )
    refuse_labelled_totals(table, rows, table.positions)
    texts = [table.texts(rows, position) for position in table.positions]
    if table.guessed_encoding and (
        doubtful := [text for part in texts for text in part if not text.isascii()]
    ):
        warn_of_guess(table.label, table.guessed_encoding, doubtful[0], f"give sets.{name} an `encoding`")
    found = list(zip(*(map(atom, part) for part in texts)))
    if not spec.distinct:
        _refuse_repeats(table, rows, found, table.positions[0], "remove it, or say `distinct = true`")
    return list(map(list, dict.fromkeys(found)))


class _Part:
    """One position in the members of a domain, which one column of a file must fill."""

    def __init__(self, set_name: str, atoms: set[Atom], is_whole_set: bool) -> None:
        self.set_name, self.atoms = set_name, atoms
        name = folded(set_name)
        self.headers = {name, name[:-1], name[:-2], name[:-3] + "y"} - {""} if is_whole_set else set()
        self._by_folded: dict[str, Atom | None] | None = None

    def find(self, text: str) -> Atom | None:
        """The member spelt `text`, in another letter case if that leaves no doubt."""
        if (exact := atom(text)) in self.atoms:
            return exact
        if self._by_folded is None:
            spelt = [(folded(str(each)), each) for each in self.atoms]
            uses = Counter(key for key, _ in spelt)
            self._by_folded = {key: each for key, each in spelt if uses[key] == 1}
        return self._by_folded.get(folded(text), self._by_folded.get(text.removesuffix(".0")))


def _key_columns(table: Table, rows: Sequence[Row], parts: list[_Part], taken: Sequence[int]) -> list[int]:
    """For each part, the column headed by its set's name, or else the first that holds its members."""
    free = [position for position in range(len(table.header)) if position not in taken]
    if len(free) < len(parts):
        raise InputError(f"{table.label} needs {len(parts)} more column(s) to hold the members")
    cells = {position: [clean(row[position]) for _, row in rows[:1000]] for position in free}

    def fit(part: _Part, position: int) -> float:
        return sum(part.find(text) is not None for text in cells[position]) / max(len(cells[position]), 1)

    chosen: dict[int, int] = {}
    for place, part in enumerate(parts):
        if named := [p for p in free if folded(table.header[p]) in part.headers and fit(part, p) > 0.5]:
            chosen[place] = named[0]
            free.remove(named[0])
    for place, part in enumerate(parts):
        if place in chosen:
            continue
        # Mostly members is enough: a misspelt one is then reported, rather than another column taken.
        fitting = [p for p in free if fit(part, p) > 0.5] or [max(free, key=lambda p: fit(part, p))]
        first, *others = fitting
        rivals = [p for p in others if table.header[p] and fit(part, p) == 1 and cells[p] != cells[first]]
        counts = [[str(start + row) for row in range(len(cells[first]))] for start in (0, 1)]
        if rivals and not table.header[first] and cells[first] in counts:
            if fit(part, first) == 1 and len(set(cells[rivals[0]])) == len(cells[first]):
                raise InputError(
                    f"{table.label}: {part.set_name} could be in column {first + 1}, which has no "
                    f"name, or in {shown(table.header[rivals[0]])}; name the right one in `keys`"
                )
            first = rivals[0] if fit(part, first) < 1 else first
        chosen[place] = first
        free.remove(first)
    return [chosen[place] for place in range(len(parts))]


def _keys(
    table: Table, rows: Sequence[Row], domain: Domain, parts: list[_Part], positions: list[int]
) -> list[Member]:
    columns = [table.texts(rows, position) for position in positions]
    keys = []
    for (row, _), *texts in zip(rows, *columns):
        key = tuple([part.find(text) for part, text in zip(parts, texts)])
        if key not in domain.position:
            wrong = key.index(None) if None in key else 0
            hint = suggestion(texts[wrong], sorted(map(str, parts[wrong].atoms))) if None in key else ""
            raise InputError(
                f"{table.where(row, positions[wrong])}: {label(texts)!r} is not a member of {domain}{hint}"
                f"{' C' if hint.endswith('?') else '. C'}orrect the row, or {skip_advice(row)}"
            )
        keys.append(domain.members[domain.position[key]])
    return keys


def parameter(
    document: Document, name: str, spec: ParameterSpec, domain: Domain, default: float | None
) -> Floats:
    """From one column or, with several sets and no `column`, from a column for each member of the last."""
    assert spec.file is not None
    is_wide = spec.column is None and len(domain.sets) > 1
    down = Domain(domain.sets[:-1]) if is_wide else domain
    across = [label(member) for member in domain.sets[-1].members] if is_wide else [spec.column or name]
    parts = [
        _Part(each.name, {member[place] for member in each.members}, each.width == 1)
        for each in down.sets
        for place in range(each.width or 1)
    ]
    if spec.keys is not None and len(spec.keys) != len(parts):
        raise InputError(f"`keys` must name {len(parts)} column(s), one for each part of a member")
    if not across:
        return np.zeros(0)
    columns = [(column,) for column in (*across, *(spec.keys or ()))]
    known = sorted(each for part in parts for each in part.atoms if isinstance(each, str))
    with open_table(
        document.data_file(("parameters", name), spec.file), columns, _options(spec), known
    ) as table:
        rows = table.all_rows()
    value_columns = table.positions[: len(across)]
    key_columns = table.positions[len(across) :] or _key_columns(table, rows, parts, value_columns)
    keys = _keys(table, rows, down, parts, key_columns)
    if not domain.sets and len(rows) != 1:
        raise InputError(f"{table.label} has {len(rows)} rows, but a parameter without `over` is one number")
    _refuse_repeats(table, rows, keys, (key_columns or value_columns)[0], "remove one of the two")
    values = np.full((down.size, len(across)), math.nan)
    values[[down.position[key] for key in keys]] = table.numbers(rows, value_columns, allow="inf")
    try:
        return completed(values.ravel() + 0.0, domain, default)
    except InputError as error:
        raise InputError(f"{table.label}: {error}") from None
