"""How each language writes text, numbers, and the simplex method."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro_spec.policy.export import translation


def lines(literals: Iterable[str], each: int = 1) -> str:
    items = list(literals)
    rows = (", ".join(items[start : start + each]) for start in range(0, len(items), each))
    return "".join(f"\n    {row}," for row in rows) + "\n"


def _c_string(text: str) -> str:
    # Three octal digits cannot swallow what follows. A question mark could begin a trigraph.
    plain = set(range(32, 127)) - set(b'"\\?')
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in text.encode()) + '"'


@dataclass(frozen=True)
class Language:
    string: Callable[[str], str]
    kernel: Callable[[str], str]  # the source of the simplex method, given the prefix
    types: dict[str, str]  # by their names in NumPy
    # The patterns that declare a number, a table, and an array of the workspace.
    number: str
    table: str
    array: str

    def declaration(self, prefix: str, name: str, value: Any) -> str:
        names = {"prefix": prefix, "name": name, "NAME": name.upper()}
        if not isinstance(value, np.ndarray):
            return self.number.format(**names, value=value)
        entries = lines(map(repr, value.tolist()), 4 if value.dtype == float else 16)
        return self.table.format(**names, type=self.types[value.dtype.name], entries=entries)


LANGUAGES = {
    "c": Language(
        string=_c_string,
        kernel=lambda prefix: translation.C(prefix).text(),
        types={"float64": "double", "int32": "int32_t", "int16": "int16_t"},
        number="#define {prefix}_{name} ({value!r})",
        table="static const {type} {prefix}_{name}[] = {{{entries}    0}};",  # C has no empty array
        array="    {type} {name}[{length}];",
    ),
    "javascript": Language(
        string=lambda text: json.dumps(text).replace("<", "\\u003c"),  # so that it can stand inside a page
        kernel=lambda _: translation.JavaScript().text(),
        types={"float64": "Float64Array", "int32": "Int32Array", "int16": "Int32Array"},
        number="const {NAME} = {value!r};",
        table="const {NAME} = new {type}([{entries}]);",
        array="  {name}: new {type}({length}),",
    ),
    "python": Language(
        string=ascii,
        kernel=lambda _: translation.in_python(),
        types={"float64": "float", "int32": "int", "int16": "int"},
        number="_{NAME} = {value!r}",
        table="_{NAME} = ({entries})",
        array='    "{name}": ({type}(), {length}),',
    ),
}
