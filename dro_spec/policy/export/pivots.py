"""The simplex method in an export, for points that no piece covers. A complete policy leaves it out."""

from __future__ import annotations

from typing import Any

import numpy as np

from dro_spec.policy.export import translation
from dro_spec.policy.export.literals import numbers
from dro_spec.policy.pivoting.tables import Tables, workspace_sizes

_C_TYPES = {True: "double", False: "int32_t"}
_MOST_ON_STACK = 65_536  # bytes


def _arrays(tables: Tables) -> list[tuple[str, bool, list[Any]]]:
    """The name of each array, whether it holds reals, and its entries."""
    return [
        (name, data.dtype.kind == "f", data.tolist())
        for name, data in tables._asdict().items()
        if isinstance(data, np.ndarray)
    ]


def _scalars(tables: Tables) -> list[tuple[str, Any]]:
    return [(name, data) for name, data in tables._asdict().items() if not isinstance(data, np.ndarray)]


def in_c(tables: Tables | None, prefix: str) -> dict[str, Any]:
    if tables is None:
        return {
            "pivoting": "",
            "workspace": "    int32_t state[1];",
            "bytes": 4,
            "on_stack": 1,
            "most_pivots": 0,
        }
    sizes = workspace_sizes(tables)
    size = sum(length * (8 if real else 4) for length, real in sizes.values())
    lines = [f"#define {prefix}_table_{name} ({value!r})" for name, value in _scalars(tables)]
    lines += [
        f"static const {_C_TYPES[real]} {prefix}_table_{name}[] = {{{numbers([*data, 0], real)}}};"
        for name, real, data in _arrays(tables)
    ]
    return {
        "pivoting": "\n".join([*lines, "", translation.C(prefix).text()]),
        "workspace": "\n".join(
            f"    {_C_TYPES[real]} {name}[{length}];" for name, (length, real) in sizes.items()
        ),
        "bytes": size + -size % 8,
        "on_stack": int(size <= _MOST_ON_STACK),
        "most_pivots": tables.most_pivots,
    }


def in_javascript(tables: Tables | None, prefix: str) -> dict[str, Any]:
    if tables is None:
        return {"pivoting": "const work = null;"}
    kind = {True: "Float64Array", False: "Int32Array"}
    lines = [f"const TABLE_{name.upper()} = {value!r};" for name, value in _scalars(tables)]
    lines += [
        f"const TABLE_{name.upper()} = new {kind[real]}([{numbers(data, real)}]);"
        for name, real, data in _arrays(tables)
    ]
    arrays = (
        f"  {name}: new {kind[real]}({length})," for name, (length, real) in workspace_sizes(tables).items()
    )
    return {
        "pivoting": "\n".join([*lines, "const work = {", *arrays, "};", "", translation.JavaScript().text()])
    }


def in_python(tables: Tables | None, prefix: str) -> dict[str, Any]:
    if tables is None:
        return {"pivoting": "_WORKSPACE = None"}
    lines = [f"_TABLE_{name.upper()} = {value!r}" for name, value in _scalars(tables)]
    lines += [f"_TABLE_{name.upper()} = ({numbers(data, real)})" for name, real, data in _arrays(tables)]
    sizes = {name: (0.0 if real else 0, length) for name, (length, real) in workspace_sizes(tables).items()}
    return {"pivoting": "\n".join([*lines, f"_WORKSPACE = {sizes!r}", "", "", translation.in_python()])}
