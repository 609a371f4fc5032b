"""`drospec validate` and `drospec verify`."""

from __future__ import annotations

import os
from argparse import Namespace
from contextlib import suppress

from dro_spec.cli import console
from dro_spec.cli.shared import chosen
from dro_spec.display import counted
from dro_spec.errors import DrospecError
from dro_spec.policy import load_policy
from dro_spec.policy.schema import FORMAT


def validate(arguments: Namespace) -> int:
    codes, files = [], []
    for path in arguments.files:
        kind = "policy" if _is_policy(path) else "problem"
        faults: tuple[str, ...] = ()
        try:
            size = _check_policy(path) if kind == "policy" else _check_problem(path, arguments.set)
        except DrospecError as error:
            faults = error.faults
            codes.append(console.report(error))
        files.append({"path": path, "kind": kind, "valid": not faults, "faults": list(faults)})
        if not arguments.json:
            console.say_line(
                f"{path}: {counted(len(faults), 'fault') if faults else f'a valid {kind}, {size}'}"
            )
    if arguments.json:
        console.say_json({"valid": not codes, "files": files})
    return min(codes, default=0)


def _is_policy(path: str) -> bool:
    """Without parsing, so that a damaged policy is still judged as one."""
    if path.lower().endswith(".policy.json"):
        return True
    if os.path.isfile(path) and not path.lower().endswith(".toml"):
        with suppress(OSError), open(path, "rb") as stream:
            return f'"{FORMAT}"'.encode() in stream.read().replace(b"\0", b"")
    return False


def _check_policy(path: str) -> str:
    policy = load_policy(path)
    return f"{'complete' if policy.complete else 'incomplete'}, with {counted(policy.pieces, 'piece')}"


def _check_problem(path: str, overrides: list[str] | None) -> str:
    from dro_spec import api

    problem = api.load(path, set=overrides)
    api.validate(problem)
    form = problem.form
    return (
        f"with {len(form.first_stage):,} first-stage, {len(form.support.variables):,} uncertain and "
        f"{len(form.second_stage):,} second-stage variables, and {form.ambiguity.kind} ambiguity"
    )


def verify(arguments: Namespace) -> int:
    from dro_spec.analysis import verification

    with console.Progress("verifying"):
        outcome = verification.verify(
            arguments.problem, arguments.policy, **chosen(arguments, "set", "backend")
        )
    console.show(outcome, as_json=arguments.json)
    for check in outcome.checks:
        if not check.passed:
            console.complain("error", f"{arguments.policy}: {check.name}: {check.detail}")
    return 0 if outcome.passed else 1
