"""What `abs`, `max` and `min` become: helper variables in a stage, and convex functions elsewhere."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dro_spec.arrays import Sparse
from dro_spec.core.convex import Convex, Limits, fault_in
from dro_spec.errors import InputError
from dro_spec.model import Variables
from dro_spec.readers.compiler.faults import Faults
from dro_spec.readers.compiler.rows import Entries, RowBuilder
from dro_spec.readers.compiler.scope import Scope, SectionName, Symbols
from dro_spec.readers.compiler.terms import FIRST_HELPER, SECOND_HELPER, UNCERTAIN, Maxima, Terms
from dro_spec.readers.compiler.triplets import triplets, whole_numbers
from dro_spec.readers.spec.origin import Key

_LIMIT_KEYS = ("names", "equality", "functions", "pieces", "owners")


def _constant(terms: Terms) -> float | None:
    return None if any(code for code, value in zip(terms.codes, terms.values) if value) else sum(terms.values)


def with_helpers(variables: Variables, maxima: Maxima, rows: RowBuilder) -> Variables:
    """Adds their rows. A constant piece is a bound instead."""
    floors = []
    for number, (place, function, pieces) in enumerate(zip(maxima.places, maxima.names, maxima.pieces)):
        constants = [_constant(piece) for piece in pieces]
        least = 0.0 if function.startswith("abs") else -math.inf
        floors.append(max([least, *(own for own in constants if own is not None)]))
        if floors[-1] == math.inf:
            raise InputError(f"{function} is infinite")
        for piece in (piece for piece, own in zip(pieces, constants) if own is None):
            rows.add_terms(place, piece, -1.0, maxima.code(number))
    return variables.helped_by(maxima.names, np.array(floors))


def in_place(entries: Entries, first: Variables, second: Variables) -> Entries:
    """With each stage's helpers after its own variables."""
    columns, declared = entries.decisions, len(first.shown)
    starts = [columns >= SECOND_HELPER, columns >= FIRST_HELPER, columns > declared]
    shifts = [1 + len(first) + len(second.shown) - SECOND_HELPER, 1 + declared - FIRST_HELPER, first.helpers]
    return replace(entries, decisions=columns + np.select(starts, shifts, 0))


def limits_of(
    section: SectionName,
    key: Key,
    constraints: Mapping[str, str],
    size: int,
    symbols: Symbols,
    faults: Faults,
) -> Limits | None:
    """From constraints on the `size` uncertain values alone. None after recording a fault."""
    maxima, before = Maxima((size + 1) * UNCERTAIN, UNCERTAIN), len(faults.found)
    scope = Scope(symbols, section, maxima=maxima)
    rows, pieces = RowBuilder(scope, -1.0), RowBuilder(scope, -1.0)
    for name, text in constraints.items():
        with faults.at((*key, name), text):
            rows.add_constraint(name, text)
    for number, own in enumerate(maxima.pieces):
        for piece in own:
            pieces.add_terms(str(number), piece)

    def matrix(builder: RowBuilder) -> Sparse:
        entries, shape = builder.entries(), (len(builder.rows()), 1 + size + len(maxima.names))
        return Sparse.of(shape, entries.rows, entries.uncertain, entries.values)

    if len(faults.found) == before:
        with faults.at(key):
            convex = Convex(matrix(rows), matrix(pieces), np.array(list(map(int, pieces.rows().names)), int))
            if fault_in(convex, size):
                raise InputError("a maximum here is infinite")
            return Limits(convex, rows.rows().names, rows.rows().equality)
    return None


def read_limits(table: Any, size: int) -> Limits:
    """As `compile` writes them."""
    if not isinstance(table, dict) or table.keys() != set(_LIMIT_KEYS):
        raise InputError(
            f"expected named constraints in quotes, or in matrices the keys {', '.join(_LIMIT_KEYS)}"
        )
    functions, pieces = (Sparse.of(*triplets(table[key], 2)) for key in ("functions", "pieces"))
    convex = Convex(functions, pieces, whole_numbers(table["owners"], "owners", pieces.shape[0]))
    if fault := fault_in(convex, size):
        raise InputError(fault)
    names, equality = table["names"], table["equality"]
    for listed, kind in ((names, str), (equality, bool)):
        if not isinstance(listed, list) or len(listed) != len(convex) or set(map(type, listed)) - {kind}:
            raise InputError(
                f"`names` and `equality` need a text and a flag for each of the {len(convex)} functions"
            )
    flags = np.array(equality, bool)
    if flags[functions.rows[functions.columns > size]].any():
        raise InputError("an equation may not use a maximum, which is not convex")
    return Limits(convex, tuple(names), flags)
