"""`drospec solve`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option, Typer

from dro_spec.cli import console, options
from dro_spec.cli.conventions import command
from dro_spec.cli.options import flag
from dro_spec.cli.progress import Progress
from dro_spec.cli.shared import check_second_output, loaded, named_after
from dro_spec.core.files import write_text
from dro_spec.errors import InfeasibleError, InputError, UnboundedError

if TYPE_CHECKING:
    from dro_spec.result import Result

app = Typer()


@command(
    app,
    "solve",
    "solve stock.toml",
    "solve stock.toml --set ambiguity.kind=wasserstein --set ambiguity.radius=2",
    "solve stock.toml --gap 0.01 --time-limit 60 --no-policy --json",
)
def solve(
    file: options.ProblemFile,
    *,
    as_json: options.AsJson = False,
    overrides: options.Overrides = None,
    policy: Annotated[str | None, flag("FILE", "where the policy goes; STEM.policy.json if left out")] = None,
    no_policy: Annotated[bool, Option("--no-policy", help="find the decision only")] = False,
    fix: options.Fix = None,
    decision: Annotated[str | None, flag("FILE", "write the decision as .csv or .xlsx")] = None,
    max_pieces: options.MaxPieces = None,
    effort: options.Effort,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    method: options.Method = "epg",
    oracle: options.Oracle = "auto",
    algorithm: Annotated[
        Literal["tuned", "paper"],
        flag("NAME", "paper runs the algorithms as published, for comparisons"),
    ] = "tuned",
    start_at: Annotated[
        Sequence[float] | None,
        flag("X,X", "start from the dual vertex that is optimal at this realisation", options.point),
    ] = None,
    trace: Annotated[str | None, flag("FILE", "write each round's bounds, pieces and time as CSV")] = None,
) -> int:
    """Find the best decision, prove it, and write the policy."""
    from dro_spec.api import trace_text
    from dro_spec.cli.solving import explained, solved
    from dro_spec.result import Result, status_of

    path = _policy_path(file, policy, no_policy, method)
    _check_outputs({"--policy": path, "--trace": trace, "--decision": decision}, file, fix)
    form = None
    try:
        with Progress("reading the problem") as progress:
            problem = loaded(file, overrides, path, trace, decision, deadline=effort.deadline)
            form = problem.form
            result = solved(
                problem,
                progress,
                no_policy=path is None,
                max_pieces=max_pieces,
                method=method,
                oracle=oracle,
                algorithm=algorithm,
                start_at=start_at,
                workers=workers,
                fix=fix,
                scheduler=scheduler,
                **effort.keywords(),
            )
    except KeyboardInterrupt:
        result = Result("limit", method, effort.backend)
    except (InfeasibleError, UnboundedError) as error:
        if as_json:
            console.say_json(Result(status_of(error), method, effort.backend).to_dict())
        raise
    written = None
    try:
        if path is not None and result.policy is not None:
            result.policy.save(path)
            written = path
        if decision is not None and result.first_stage is not None and result.objective is not None:
            _write_decision(result, decision)
        elif decision is not None:
            console.complain("warning", f"no decision is proven, so {decision} was not written")
        if trace is not None:
            write_text(trace, trace_text(result.rounds))
    finally:  # A file that cannot be written must not cost the result.
        if as_json:
            console.say_json(result.to_dict(written))
        elif form is None:
            console.say_line(f"{file}: stopped while the problem was being read")
        else:
            console.say_summary(explained(result, form, method, path, written))
    return console.STOPPED if result.status == "limit" else 0


def _policy_path(file: str, policy: str | None, no_policy: bool, method: str) -> str | None:
    if method in options.RULES and policy is not None:
        raise InputError(f"--method {method} gives no policy; leave out --policy, or use an exact method")
    if no_policy or method in options.RULES:
        return None
    return named_after(file, ".policy.json") if policy is None else policy


def _check_outputs(outputs: dict[str, str | None], *inputs: str | None) -> None:
    taken: dict[str, str] = {}
    for name, path in outputs.items():
        check_second_output(name, path, *inputs, workbook=name == "--decision")
        if path and (other := taken.setdefault(os.path.realpath(path), name)) != name:
            raise InputError(
                f"the {other[2:]} and the {name[2:]} cannot both go to {path}; give another name"
            )
    if (path := outputs["--decision"]) and Path(path).suffix.lower() not in (".csv", ".xlsx", ""):
        raise InputError(f"cannot write {path}: the name of a decision's file ends in .csv or .xlsx")


def _write_decision(result: "Result", path: str) -> None:
    from dro_spec.result.summaries import decision_tables
    from dro_spec.tables.plans import write_plan

    decision = result.first_stage or {}
    write_plan(decision, decision_tables(decision, result._context.notes), path)
