"""The types of value in a policy file. Each has its JSON Schema, its writer and its checking reader."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.policy.document import Node

Schema = dict[str, Any]
# A length or a limit. A key stands for the length of its value, in the same object or an enclosing one.
Size = int | str | Callable[["Scope"], int] | None


@dataclass(frozen=True)
class Field:
    schema: Schema
    write: Callable[[Any], Any] = lambda value: value
    read: Callable[[Node, Any], Any] = lambda node, scope: node.value
    is_optional: bool = False  # it is left out of the file when it is None or empty
    companion: str = ""  # if given, it is in the file exactly when the value of this other key is not empty

    def about(self, description: str) -> Field:
        return replace(self, schema={"description": description, **self.schema})

    def optional(self, description: str = "", *, companion: str = "") -> Field:
        return replace(
            self.about(description) if description else self, is_optional=True, companion=companion
        )

    def checked(self, holds: Callable[[Any, Scope], Any], wanted: str, **schema: Any) -> Field:
        def read(node: Node, scope: Scope) -> Any:
            node.expect(bool(holds(value := self.read(node, scope), scope)), wanted)
            return value

        return replace(self, schema=self.schema | schema, read=read)


class Scope(dict[str, Any]):
    """The values of one JSON object, each read when it is first needed, and those of enclosing objects."""

    def __init__(self, node: Node, fields: Mapping[str, Field], outer: dict[str, Any]) -> None:
        node.expect(type(node.value) is dict, "an object")
        self.node, self._fields, self._outer = node, fields, outer

    def __missing__(self, key: str) -> Any:
        if (field := self._fields.get(key)) is None:
            return self._outer[key]
        present = self[field.companion] if field.companion else key in self.node.value
        self[key] = value = field.read(self.node[key], self) if present or not field.is_optional else None
        return value

    def size(self, size: Size) -> Any:
        value = self[size] if isinstance(size, str) else size
        if callable(value):
            return value(self)
        if value is None or isinstance(value, int):
            return value
        return value.shape[0] if isinstance(value, Sparse) else len(value)

    def everything(self) -> dict[str, Any]:
        """The values of this object, without the optional ones that it lacks."""
        fields = self._fields.items()
        return {key: self[key] for key, field in fields if self[key] is not None or not field.is_optional}


def record(build: Callable[..., Any], view: Callable[[Any], Any] = vars, /, **fields: Field) -> Field:
    """A JSON object. `view` gives the values by key for writing, and `build` takes those that were read."""

    def write(subject: Any) -> dict[str, Any]:
        values = view(subject)
        return {
            key: field.write(values[key])
            for key, field in fields.items()
            if not (field.is_optional and _is_empty(values[field.companion or key]))
        }

    required = [key for key, field in fields.items() if not field.is_optional]
    properties = {key: field.schema for key, field in fields.items()}
    schema = {"type": "object", "properties": properties, "required": required}
    return Field(schema, write, lambda node, outer: build(**Scope(node, fields, outer).everything()))


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, tuple | list | np.ndarray) and not len(value))


def _sized(schema: Schema, write: Callable[[Any], Any], read: Callable[..., Any], *sizes: Size) -> Field:
    return Field(schema, write, lambda node, scope: read(node, *map(scope.size, sizes)))


def _array(items: Schema, **more: Any) -> Schema:
    return {"type": "array", "items": items, **more}


def pair_of(first: Schema, second: Schema) -> Schema:
    return {"type": "array", "prefixItems": [first, second], "minItems": 2, "maxItems": 2}


def _floats(array: Any) -> Any:
    return (np.asarray(array, dtype=float) + 0.0).tolist()  # adding zero turns -0.0 into 0.0


def _short_floats(array: Floats) -> list[Any]:
    """Integers without their decimal point, and null for an infinite bound."""
    return [
        None if math.isinf(number) else int(number) if number.is_integer() and abs(number) < 1e15 else number
        for number in _floats(array)
    ]


def sparse_rows(matrix: Floats | Sparse, entries: Callable[[Floats], Any] = _floats) -> list[Any]:
    """Each row as a pair: the positions that are not zero, and their entries."""
    if isinstance(matrix, Sparse):
        matrix = Sparse.of(matrix.shape, matrix.rows, matrix.columns, matrix.values)
    elif matrix.size:
        matrix = Sparse.from_dense(matrix)
    else:
        return [((), ())] * len(matrix)
    columns, values = tuple(matrix.columns.tolist()), tuple(entries(matrix.values))
    ends = np.searchsorted(matrix.rows, np.arange(matrix.shape[0] + 1)).tolist()
    return [(columns[start:end], values[start:end]) for start, end in pairwise(ends)]


_POSITION, _ROW = {"type": "integer", "minimum": 0}, {"$ref": "#/$defs/row"}
TEXT = _sized({"type": "string"}, str, Node.text)
FLAG = _sized({"type": "boolean"}, bool, Node.flag)
NUMBER = _sized({"type": "number"}, _floats, Node.number)
NUMBER_OR_NULL = _sized(
    {"type": ["number", "null"]},
    lambda value: None if value is None else _floats(value),
    lambda node: None if node.value is None else node.number(),
)
NUMBERS_BY_NAME = _sized(
    {"type": "object", "additionalProperties": NUMBER.schema},
    lambda values: {name: _floats(value) for name, value in values.items()},
    lambda node: {name: node[name].number() for name in node.names()},
)


def list_of(item: Field) -> Field:
    return Field(
        _array(item.schema),
        lambda values: list(map(item.write, values)),
        lambda node, scope: tuple(item.read(each, scope) for each in node.items()),
    )


def choice(*options: str) -> Field:
    return Field({"enum": list(options)}).checked(
        lambda value, _: value in options, " or ".join(map(repr, options))
    )


def position(below: Size = 2**31) -> Field:
    return _sized(_POSITION, int, Node.position, below)


def positions(below: Size = 2**31, count: Size = None, *, distinct: bool = False) -> Field:
    schema = _array(_POSITION, uniqueItems=True) if distinct else _array(_POSITION)
    return Field(
        schema,
        lambda array: np.asarray(array, dtype=np.intp).tolist(),
        lambda node, scope: node.positions(scope.size(below), scope.size(count), distinct=distinct),
    )


def flags(count: Size) -> Field:
    return _sized(_array(FLAG.schema), lambda array: np.asarray(array, bool).tolist(), Node.flags, count)


def numbers(count: Size = None, *, short: bool = False) -> Field:
    return _sized(_array(NUMBER.schema), _short_floats if short else _floats, Node.numbers, count)


def bounds(count: Size, missing: float) -> Field:
    schema = _array(NUMBER_OR_NULL.schema)
    return _sized(schema, _short_floats, lambda node, size: node.bounds(size, missing), count)


def points(width: Size, count: Size) -> Field:
    return _sized(_array(numbers().schema), _floats, Node.points, count, width)


def row(width: Size) -> Field:
    return _sized(_ROW, lambda vector: sparse_rows(vector[None])[0], Node.sparse_row, width)


def rows(width: Size, count: Size = None) -> Field:
    """A matrix that is sparse in the file and dense in memory."""
    return _sized(_array(_ROW), sparse_rows, lambda node, *sizes: node.matrix(*sizes).dense(), width, count)


def matrix(width: Size, count: Size = None) -> Field:
    """A matrix that is sparse in memory too."""
    return _sized(_array(_ROW), lambda value: sparse_rows(value, _short_floats), Node.matrix, width, count)


def columns(height: Size, count: Size) -> Field:
    """A sparse matrix that the file holds column by column."""
    stored = matrix(height, count)
    return Field(stored.schema, lambda value: stored.write(value.T), lambda *where: stored.read(*where).T)
