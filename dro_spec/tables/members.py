"""Finding the columns that hold the members of sets."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from dro_spec.errors import InputError
from dro_spec.tables.cells import Row
from dro_spec.tables.headers import clean, folded
from dro_spec.tables.messages import shown
from dro_spec.tables.table import Table

Atom = str | int


class Part:
    """One position in the members of a domain, which one column of a file must fill."""

    def __init__(
        self, set_name: str, atoms: set[Atom], is_whole_set: bool, spelling: Callable[[str], Atom] = str
    ) -> None:
        self.set_name, self.atoms, self._spelling = set_name, atoms, spelling
        name = folded(set_name)
        self.headers = {name, name[:-1], name[:-2], name[:-3] + "y"} - {""} if is_whole_set else set()

    @cached_property
    def _by_folded(self) -> dict[str, Atom]:
        keys = [(folded(str(atom)), atom) for atom in self.atoms]
        uses = Counter(key for key, _ in keys)
        return {key: atom for key, atom in keys if uses[key] == 1}

    def find(self, text: str) -> Atom | None:
        """Finds the member `text`, also in another case or spelling of a time if that is unambiguous."""
        if (exact := self._spelling(text)) in self.atoms:
            return exact
        return self._by_folded.get(folded(text), self._by_folded.get(text.removesuffix(".0")))


def name_finder(names: Iterable[str]) -> Callable[[str], Atom | None]:
    """Returns a function that finds the one of `names` that some text means, as `Part.find` does."""
    return Part("", set(names), False).find


def key_columns(
    table: Table, rows: Sequence[Row], parts: list[Part], taken: Sequence[int], best_first: bool = False
) -> list[int]:
    """Picks for each part the column headed by its set's name, or else the first that holds its members."""
    free = table.other_columns(taken)
    if len(free) < len(parts):
        raise InputError(f"{table.label} needs {len(parts)} more column(s) to hold the members")
    cells = {position: [clean(row[position]) for _, row in rows[:1000]] for position in free}

    def fit(part: Part, position: int) -> float:
        return sum(part.find(text) is not None for text in cells[position]) / max(len(cells[position]), 1)

    chosen: dict[int, int] = {}
    for place, part in enumerate(parts):
        headed = [column for column in free if folded(table.header[column]) in part.headers]
        if named := [column for column in headed if fit(part, column) > 0.5]:
            chosen[place] = named[0]
            free.remove(named[0])
    for place, part in enumerate(parts):
        if place in chosen:
            continue
        # Mostly members is enough: a misspelt one is then reported, rather than another column taken.
        shares = {column: fit(part, column) for column in free}
        fitting = [column for column in free if shares[column] > 0.5] or [max(free, key=shares.__getitem__)]
        first, *others = sorted(fitting, key=lambda column: shares[column] < 1) if best_first else fitting
        rivals = [
            other
            for other in others
            if table.header[other] and shares[other] == 1 and cells[other] != cells[first]
        ]
        counts = [[str(start + row) for row in range(len(cells[first]))] for start in (0, 1)]
        if rivals and not table.header[first] and cells[first] in counts:
            if shares[first] == 1 and len(set(cells[rivals[0]])) == len(cells[first]):
                raise InputError(
                    f"{table.label}: {part.set_name} could be in column {first + 1}, which has no "
                    f"name, or in {shown(table.header[rivals[0]])}; name the right one in `keys`"
                )
            first = rivals[0] if shares[first] < 1 else first
        chosen[place] = first
        free.remove(first)
    return [chosen[place] for place in range(len(parts))]
