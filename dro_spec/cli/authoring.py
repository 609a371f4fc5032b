"""`drospec init`, `compile`, `convert`, `generate` and `schema`: the commands that write problem files."""

from __future__ import annotations

import json
import os
import shlex
from argparse import Namespace
from collections.abc import Mapping
from importlib import import_module, resources
from typing import Any

from dro_spec.cli import console
from dro_spec.cli.shared import check_destination, chosen, destination, loaded
from dro_spec.errors import InputError
from dro_spec.files import write_text

_SCHEMA_HOMES = {
    "problem": "dro_spec.spec",
    "policy": "dro_spec.policy",
    "result": "dro_spec.cli.result_schema",
}


def init(arguments: Namespace) -> int:
    path = arguments.file
    if not path.lower().endswith(".toml"):
        raise InputError(f"{path}: the starter problem is TOML, so give a name that ends in .toml")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already and is left as it is; give another name")
    write_text(path, resources.files("dro_spec.cli").joinpath("starter.toml").read_text(encoding="utf-8"))
    console.say_line(f"Wrote {path}. Solve it with: drospec solve {shlex.quote(path)}")
    return 0


def _write_problem(document: Mapping[str, Any], path: str | None) -> int:
    from dro_spec.compiler import document_text, write_document

    if path is None or path == "-":
        with destination(None) as stream:
            stream.write(document_text(document, "toml"))
    else:
        write_document(document, path)
        console.say_line(f"Wrote {path}.")
    return 0


def compile_problem(arguments: Namespace) -> int:
    from dro_spec.compiler import matrices_document

    check_destination(arguments.output, arguments.problem)
    return _write_problem(matrices_document(loaded(arguments, arguments.output).form), arguments.output)


def convert(arguments: Namespace) -> int:
    from dro_spec import smps

    sources = (arguments.core, arguments.time, arguments.stoch)
    check_destination(arguments.output, *sources)
    return _write_problem(smps.convert(*sources, **chosen(arguments, "sample", "seed")), arguments.output)


def generate(arguments: Namespace) -> int:
    from inspect import signature

    from dro_spec import generators

    check_destination(arguments.output)
    family = getattr(generators, arguments.family)
    accepted = signature(family).parameters
    given = {name: value for name, value in vars(arguments).items() if name in accepted and value is not None}
    return _write_problem(family(**given), arguments.output)


def schema_text(kind: str) -> str:
    content = getattr(import_module(_SCHEMA_HOMES[kind]), f"{kind}_schema")()
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def schema(arguments: Namespace) -> int:
    text = schema_text(arguments.kind)
    with destination(arguments.output) as stream:
        stream.write(text)
    return 0
