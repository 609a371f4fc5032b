"""A policy as one source file with no dependency: a template of code, and tables of numbers.

Users' names appear only in string literals, never in comments or identifiers.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from dro_spec.errors import InputError
from dro_spec.policy.export import pivots
from dro_spec.policy.export.layout import REAL_TABLES, Layout
from dro_spec.policy.export.literals import c_string, javascript_string, lines, numbers
from dro_spec.policy.parts import PolicyData

Tables = dict[str, Sequence[Any]]
Fields = Callable[..., dict[str, Any]]  # of a template


def _c(policy: PolicyData, tables: Tables, prefix: str) -> dict[str, Any]:
    def declaration(name: str, table: Sequence[Any]) -> str:
        kind = "double" if name in REAL_TABLES else "int16_t" if max(table) < 2**15 else "int32_t"
        return f"static const {kind} {prefix}_{name}[] = {{{numbers(table, name in REAL_TABLES)}}};"

    return {
        "p": prefix,
        "P": prefix.upper(),
        "tables": "\n".join(declaration(name, table or [0]) for name, table in tables.items()),
        "uncertain": len(policy.uncertain_names),
        "decisions": len(policy.decision_names),
        "first_stage": len(policy.first_stage),
        "support": len(tables["support_condition"]),
        "whole": len(tables["whole_input"]),
        "maxima": len(tables["maximum_start"]) - 1,
        "feasible": len(tables["feasible_condition"]),
        "blocks": len(policy.blocks),
        "transforms": len(policy.transforms),
        "order": max((len(transform.outputs) for transform in policy.transforms), default=1),
    }


def _javascript(policy: PolicyData, tables: Tables, prefix: str) -> dict[str, Any]:
    def declaration(name: str, table: Sequence[Any]) -> str:
        kind = "Float64Array" if name in REAL_TABLES else "Int32Array"
        return f"const {name.upper()} = new {kind}([{numbers(table, name in REAL_TABLES)}]);"

    return {"tables": "\n".join(declaration(name, table) for name, table in tables.items())}


def _python(policy: PolicyData, tables: Tables, prefix: str) -> dict[str, Any]:
    def declaration(name: str, table: Sequence[Any]) -> str:
        return f"_{name.upper()} = ({numbers(table, name in REAL_TABLES)})"

    return {"tables": "\n".join(declaration(name, table) for name, table in tables.items())}


_TARGETS: dict[str, tuple[Callable[[str], str], Fields, Fields]] = {
    "c": (c_string, _c, pivots.in_c),
    "javascript": (javascript_string, _javascript, pivots.in_javascript),
    "python": (ascii, _python, pivots.in_python),
}


def export(policy: PolicyData, to: str, prefix: str) -> str:
    if to not in _TARGETS:
        raise InputError(f"cannot export to {str(to)!r}: choose one of {', '.join(_TARGETS)}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise InputError(
            f"the prefix {str(prefix)!r} cannot begin a C name: "
            "use a letter, then letters, digits and underscores"
        )
    string, fields, pivoting = _TARGETS[to]
    with np.errstate(all="ignore"):
        layout = Layout(policy)
    template = Template(files(__name__).joinpath(f"{to}.template").read_text(encoding="utf-8"))
    return template.substitute(
        fields(policy, layout.tables, prefix) | pivoting(layout.program, prefix),
        name=string(policy.name),
        problem_hash=string(policy.problem_hash),
        uncertain_names=lines(map(string, policy.uncertain_names)),
        decision_names=lines(map(string, policy.decision_names)),
        first_stage_names=lines(map(string, policy.first_stage)),
        first_stage_values=lines(repr(float(value)) for value in policy.first_stage.values()),
    )
