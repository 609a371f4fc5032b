"""Values for the entries of uncertain parameters: by label where they have labels, and else by position."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro_spec.errors import InputError
from dro_spec.model.ambiguity import KINDS
from dro_spec.tables.labels import is_labelled, labelled_cells, levels, spelt
from dro_spec.tables.times import with_standard_times


@dataclass(frozen=True)
class Parameter:
    name: str
    shape: tuple[int, ...]
    names: Sequence[str]  # flat, with the last index fastest
    indices: Sequence[Any]

    def entries(self, given: Any, what: str) -> list[Any]:
        """Returns a value for each flat name, from a table, an array, or one value for all."""
        if is_labelled(given):
            return self._by_label(given, what)
        if not isinstance(given, list | tuple | range | np.ndarray):
            return [given] * len(self.names)
        array = np.array(given, object)
        if not array.ndim:
            return [array.item()] * len(self.names)
        found, wanted = ([size for size in shape if size != 1] for shape in (array.shape, self.shape))
        if array.size != len(self.names) or (found[1:] and wanted[1:] and found != wanted):
            raise InputError(f"the {what} of {self.name} has the shape {array.shape}, and needs {self.shape}")
        return list(array.ravel())

    def _by_label(self, table: Any, what: str) -> list[Any]:
        cells: dict[Any, Any] = {}
        for label, value in labelled_cells(table):
            if (key := _key(label)) in cells:
                raise InputError(f"the {what} of {self.name} has the label {spelt(label)!r} twice")
            cells[label] = cells[key] = value
        found = []
        for name, index in zip(self.names, self.indices):
            if labels := [label for label in (levels(index), _key(index), _key(name)) if label in cells]:
                found.append(cells[labels[0]])
            elif hasattr(table, "__missing__"):  # a dict with a default
                found.append(table[index])
            else:
                raise InputError(
                    f"the {what} of {self.name} has no label for {name}; "
                    "give one for each index, or an array without labels"
                )
        return found

    def flat(self, given: Any) -> Any:
        """Flattens a value that fits, since the compiler knows no shapes. The compiler judges any other."""
        with suppress(InputError, TypeError, ValueError):
            size = (
                len(list(labelled_cells(given)))
                if is_labelled(given)
                else np.ndim(given) > 1 and np.size(given)
            )
            if size == len(self.names):
                return [getattr(entry, "value", entry) for entry in self.entries(given, "")]
        return given


def _key(label: Any) -> str:
    return with_standard_times(spelt(label))


def flat_ambiguity(ambiguity: Any, parameters: Sequence[Parameter]) -> Any:
    """Puts means, deviations and samples that have a parameter's shape or labels in flat-name order."""
    if not isinstance(ambiguity, Mapping) or (kind := str(ambiguity.get("kind")).lower()) not in KINDS:
        return ambiguity
    table, named = dict(ambiguity), {parameter.name: parameter for parameter in parameters}
    for key in table.keys() & KINDS[kind].keys.keys():
        form, given = KINDS[kind].keys[key].form, table[key]
        if form == "values" and isinstance(given, Mapping) and all(str(name) in named for name in given):
            table[key] = _by_parameter({str(name): value for name, value in given.items()}, named)
        elif form == "values" and len(parameters) == 1:
            table[key] = parameters[0].flat(given)
        elif form == "samples" and len(parameters) == 1 and _may_hold_tables(given):
            table[key] = [parameters[0].flat(value) for value in given]
    return table


def _by_parameter(given: dict[str, Any], named: Mapping[str, Parameter]) -> Any:
    """Prefers one list, since a scalar's name would make the compiler take all keys for flat names."""
    flat = {name: named[name].flat(entry) for name, entry in given.items()}
    is_plain = not any(isinstance(entry, str) or is_labelled(entry) for entry in flat.values())
    if flat.keys() != named.keys() or not is_plain:
        return flat
    return [value for name, parameter in named.items() for value in parameter.entries(flat[name], "value")]


def _may_hold_tables(samples: Any) -> bool:
    return isinstance(samples, list | tuple) or (isinstance(samples, np.ndarray) and samples.ndim > 2)


def with_bounds(entry: Any) -> tuple[Any, Any, Any]:
    """Returns an entry of `uncertain` as a parameter and its two bounds."""
    if not isinstance(entry, tuple | list):
        return entry, None, None
    if len(entry) != 3:
        raise InputError("each entry of `uncertain` is a parameter, its lower bound and its upper bound")
    return entry[0], entry[1], entry[2]


def bound(name: str, given: Any, side: int) -> float:
    """Reads a lower bound for side 0, and an upper bound for side 1."""
    with suppress(TypeError, ValueError):
        if not np.isnan(value := (-np.inf, np.inf)[side] if given is None else float(given)):
            return value
    raise InputError(f"the bounds of {name} must be numbers, or have one for each index")


def moving_bound(name: str, other: str) -> InputError:
    return InputError(f"a bound of {name} holds the uncertain {other}; compare the two under `support`")
