"""Typed access to parsed JSON, with errors that name the file, the key and the value."""

from __future__ import annotations

import reprlib
import sys
from itertools import chain
from typing import Any, NoReturn

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse
from dro_spec.errors import InputError

REMEDY = "restore the file, or write it again with `drospec solve`"


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _finite(items: list[Any]) -> Floats | None:
    if not set(map(type, items)) <= {int, float}:
        return None
    try:
        array = np.array(items, dtype=float)
    except OverflowError:
        return None
    return array if np.isfinite(array).all() else None


def _below(items: list[Any], limit: int) -> bool:
    return not items or (set(map(type, items)) == {int} and min(items) >= 0 and max(items) < limit)


def _matrix(rows: list[Any], width: int) -> Sparse | None:
    """The matrix of some sparse rows, or None if one is malformed. It checks them in bulk, for speed."""
    if not (set(map(type, rows)) <= {list} and set(map(len, rows)) <= {2}):
        return None
    halves = list(chain.from_iterable(rows))
    if not set(map(type, halves)) <= {list}:
        return None
    lengths = list(map(len, halves))
    columns = list(chain.from_iterable(halves[::2]))
    entries = _finite(list(chain.from_iterable(halves[1::2])))
    if entries is None or lengths[::2] != lengths[1::2] or not _below(columns, width):
        return None
    owners = np.repeat(np.arange(len(rows)), np.array(lengths[::2], dtype=np.intp))
    matrix = Sparse((len(rows), width), owners, np.array(columns, dtype=np.intp), entries)
    return None if np.any(np.diff(owners * width + matrix.columns) <= 0) else matrix


class Node:
    """A value somewhere in a document."""

    __slots__ = ("_file", "_key", "value")

    def __init__(self, value: Any, file: str, key: str = "") -> None:
        self.value, self._file, self._key = value, file, key

    def fail(self, complaint: str) -> NoReturn:
        raise InputError(f"{self._file}: {self._key or 'the policy'} {complaint}; {REMEDY}")

    def expect(self, holds: bool, wanted: str) -> None:
        if not holds:
            self.fail(f"must be {wanted}, but is {reprlib.repr(self.value)}")

    def names(self) -> list[str]:
        self.expect(type(self.value) is dict, "an object")
        return [Node(key, self._file, f"a key of {self._key}").text() for key in self.value]

    def __getitem__(self, key: str) -> Node:
        self.expect(type(self.value) is dict, "an object")
        if key not in self.value:
            self.fail(f"lacks the key {key!r}")
        return Node(self.value[key], self._file, f"{self._key}.{key}" if self._key else key)

    def _list(self, count: int | None) -> list[Any]:
        self.expect(type(self.value) is list, "a list")
        if count is not None and len(self.value) != count:
            self.fail(f"must have {count} entries, but has {len(self.value)}")
        return self.value

    def items(self, count: int | None = None) -> list[Node]:
        return [Node(item, self._file, f"{self._key}[{i}]") for i, item in enumerate(self._list(count))]

    def text(self) -> str:
        self.expect(type(self.value) is str, "text")
        self.expect(self.value.encode(errors="replace").decode() == self.value, "valid Unicode")
        return self.value

    def flag(self) -> bool:
        self.expect(type(self.value) is bool, "true or false")
        return self.value

    def number(self) -> float:
        self.expect(_is_number(self.value), "a finite number")
        return float(self.value)

    def position(self, limit: int) -> int:
        if not (_is_number(self.value) and 0 <= self.value < limit and self.value % 1 == 0):
            self.expect(False, f"an integer from 0 and below {limit}")
        return int(self.value)

    def numbers(self, count: int | None = None) -> Floats:
        array = _finite(self._list(count))
        return np.array([item.number() for item in self.items()]) if array is None else array

    def positions(self, limit: int = 2**31, count: int | None = None, *, distinct: bool = False) -> Indices:
        items = self._list(count)
        if not _below(items, limit):
            items = [item.position(limit) for item in self.items()]
        self.expect(not distinct or len(set(items)) == len(items), "free of repeats")
        return np.array(items, dtype=np.intp)

    def points(self, count: int, width: int) -> Floats:
        return np.array([item.numbers(width) for item in self.items(count)]).reshape(count, width)

    def sparse_row(self, width: int) -> Floats:
        positions, entries = self.items(2)
        columns = positions.positions(width)
        positions.expect(bool(np.all(np.diff(columns) > 0)), "in increasing order")
        row = np.zeros(width)
        row[columns] = entries.numbers(len(columns))
        return row

    def matrix(self, width: int, count: int | None = None) -> Sparse:
        matrix = _matrix(self._list(count), width)
        # Going row by row finds the fault and names it.
        return matrix or Sparse.from_dense(np.array([item.sparse_row(width) for item in self.items()]))

    def sparse_column(self, key: str, width: int) -> Floats:
        """The matrix of the sparse rows found under `key` in each object of this list."""
        nodes = [item[key] for item in self.items()]
        matrix = _matrix([node.value for node in nodes], width)
        return np.array([node.sparse_row(width) for node in nodes]) if matrix is None else matrix.dense()

    def flags(self, count: int) -> Flags:
        return np.array([item.flag() for item in self.items(count)], bool)

    def bounds(self, count: int, missing: float) -> Floats:
        """Numbers, or null for none."""
        absent = [item is None for item in self._list(count)]
        filled = Node([0 if gap else item for gap, item in zip(absent, self.value)], self._file, self._key)
        return np.where(absent, missing, filled.numbers())
