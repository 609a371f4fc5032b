"""A policy as one source file with no dependency: a template of code, and tables of numbers.

Users' names appear only in string literals, never in comments or identifiers.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from dro_spec.errors import InputError
from dro_spec.policy.export.layout import REAL_TABLES, Layout
from dro_spec.policy.parts import PolicyData

Tables = dict[str, Sequence[Any]]


def _lines(literals: Iterable[str], each: int = 1) -> str:
    items = list(literals)
    rows = (", ".join(items[start : start + each]) for start in range(0, len(items), each))
    return "".join(f"\n    {row}," for row in rows) + "\n"


def _numbers(name: str, table: Sequence[Any]) -> str:
    return _lines(map(repr, table), 4 if name in REAL_TABLES else 16)


def _c_string(text: str) -> str:
    # Three octal digits cannot swallow what follows. A question mark could begin a trigraph.
    plain = set(range(32, 127)) - set(b'"\\?')
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in text.encode()) + '"'


def _javascript_string(text: str) -> str:
    return json.dumps(text).replace("<", "\\u003c")  # so that the module can stand inside a page


def _c(policy: PolicyData, tables: Tables, prefix: str) -> dict[str, Any]:
    def declaration(name: str, table: Sequence[Any]) -> str:
        kind = "double" if name in REAL_TABLES else "int16_t" if max(table) < 2**15 else "int32_t"
        return f"static const {kind} {prefix}_{name}[] = {{{_numbers(name, table)}}};"

    return {
        "p": prefix,
        "P": prefix.upper(),
        "tables": "\n".join(declaration(name, table or [0]) for name, table in tables.items()),
        "uncertain": len(policy.uncertain_names),
        "decisions": len(policy.decision_names),
        "first_stage": len(policy.first_stage),
        "support": len(tables["support_condition"]),
        "feasible": len(tables["feasible_condition"]),
        "blocks": len(policy.blocks),
        "transforms": len(policy.transforms),
        "order": max((len(transform.outputs) for transform in policy.transforms), default=1),
    }


def _javascript(policy: PolicyData, tables: Tables, prefix: str) -> dict[str, Any]:
    def declaration(name: str, table: Sequence[Any]) -> str:
        kind = "Float64Array" if name in REAL_TABLES else "Int32Array"
        return f"const {name.upper()} = new {kind}([{_numbers(name, table)}]);"

    return {"tables": "\n".join(declaration(name, table) for name, table in tables.items())}


def _python(policy: PolicyData, tables: Tables, prefix: str) -> dict[str, Any]:
    return {"tables": "\n".join(f"_{name.upper()} = ({_numbers(name, t)})" for name, t in tables.items())}


_TARGETS: dict[str, tuple[Callable[[str], str], Callable[[PolicyData, Tables, str], dict[str, Any]]]] = {
    "c": (_c_string, _c),
    "javascript": (_javascript_string, _javascript),
    "python": (ascii, _python),
}


def export(policy: PolicyData, to: str, prefix: str) -> str:
    if to not in _TARGETS:
        raise InputError(f"cannot export to {to!r}: choose one of {', '.join(_TARGETS)}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise InputError(
            f"the prefix {prefix!r} cannot begin a C name: use a letter, then letters, digits and underscores"
        )
    string, fields = _TARGETS[to]
    with np.errstate(all="ignore"):
        tables = Layout(policy).tables
    template = Template(files(__name__).joinpath(f"{to}.template").read_text(encoding="utf-8"))
    return template.substitute(
        fields(policy, tables, prefix),
        name=string(policy.name),
        problem_hash=string(policy.problem_hash),
        uncertain_names=_lines(map(string, policy.uncertain_names)),
        decision_names=_lines(map(string, policy.decision_names)),
        first_stage_names=_lines(map(string, policy.first_stage)),
        first_stage_values=_lines(repr(float(value)) for value in policy.first_stage.values()),
    )
