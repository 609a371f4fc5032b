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


def _in_c(name: str, table: Sequence[Any], real: bool, prefix: str) -> str:
    table = table or [0]  # C has no empty array
    kind = "double" if real else "int16_t" if max(table) < 2**15 else "int32_t"
    return f"static const {kind} {prefix}_{name}[] = {{{numbers(table, real)}}};"


def _in_javascript(name: str, table: Sequence[Any], real: bool, prefix: str) -> str:
    return f"const {name.upper()} = new {'Float64Array' if real else 'Int32Array'}([{numbers(table, real)}]);"


def _in_python(name: str, table: Sequence[Any], real: bool, prefix: str) -> str:
    return f"_{name.upper()} = ({numbers(table, real)})"


# How each language writes a string, declares a table, and pivots.
_TARGETS: dict[str, tuple[Callable[[str], str], Callable[..., str], Callable[..., dict[str, Any]]]] = {
    "c": (c_string, _in_c, pivots.in_c),
    "javascript": (javascript_string, _in_javascript, pivots.in_javascript),
    "python": (ascii, _in_python, pivots.in_python),
}


def export(policy: PolicyData, to: str, prefix: str) -> str:
    if to not in _TARGETS:
        raise InputError(f"cannot export to {str(to)!r}: choose one of {', '.join(_TARGETS)}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise InputError(
            f"the prefix {str(prefix)!r} cannot begin a C name: "
            "use a letter, then letters, digits and underscores"
        )
    string, declare, pivoting = _TARGETS[to]
    with np.errstate(all="ignore"):
        layout = Layout(policy)
    tables = layout.tables
    template = Template(files(__name__).joinpath(f"{to}.template").read_text(encoding="utf-8"))
    return template.substitute(
        pivoting(layout.program, prefix),
        tables="\n".join(declare(name, table, name in REAL_TABLES, prefix) for name, table in tables.items()),
        name=string(policy.name),
        problem_hash=string(policy.problem_hash),
        uncertain_names=lines(map(string, policy.uncertain_names)),
        decision_names=lines(map(string, policy.decision_names)),
        first_stage_names=lines(map(string, policy.first_stage)),
        first_stage_values=lines(repr(float(value)) for value in policy.first_stage.values()),
        # Only C needs the rest.
        p=prefix,
        P=prefix.upper(),
        uncertain=len(policy.uncertain_names),
        decisions=len(policy.decision_names),
        first_stage=len(policy.first_stage),
        support=len(tables["support_condition"]),
        integers=len(tables["integer_input"]),
        maxima=len(tables["maximum_start"]) - 1,
        feasible=len(tables["feasible_condition"]),
        blocks=len(policy.blocks),
        transforms=len(policy.transforms),
        order=max((len(transform.outputs) for transform in policy.transforms), default=1),
    )
