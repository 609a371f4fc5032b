"""`drospec solve`."""

from __future__ import annotations

import math
import os
import shlex
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dro_spec import api
from dro_spec.cli import console
from dro_spec.cli.shared import check_second_output, chosen, loaded, named_after
from dro_spec.display import Summary, counted, number, percent
from dro_spec.errors import InfeasibleError, InputError, UnboundedError
from dro_spec.files import write_text
from dro_spec.model import MatrixForm, Round
from dro_spec.policy import Policy
from dro_spec.result import Result, Status
from dro_spec.settings import relative_gap
from dro_spec.wording import listing

_RULES = ("affine", "lifted")
_ROUNDING = 1e-7
_GUARDS = {
    "mad": "expected {}, under the worst distribution with the given means and deviations",
    "wasserstein": "expected {}, under the worst distribution within the radius of the samples",
    "empirical": "mean {} over the samples",
    "robust": "{} at the worst point of the support",
}


def solve(arguments: Namespace) -> int:
    path = _policy_path(arguments)
    check_second_output("--policy", path, arguments.problem)
    check_second_output("--trace", arguments.trace, arguments.problem)
    if path and arguments.trace and os.path.realpath(path) == os.path.realpath(arguments.trace):
        raise InputError(f"the policy and the trace cannot both go to {path}; give another name")
    form = None
    try:
        with console.Progress("reading the problem") as progress:
            problem = loaded(arguments, path, arguments.trace)
            form = problem.form
            result = solved(
                problem,
                arguments,
                progress,
                no_policy=path is None,
                **chosen(arguments, "method", "oracle", "algorithm", "start_at"),
            )
    except KeyboardInterrupt:
        result = Result("limit", arguments.method, arguments.backend)
    except (InfeasibleError, UnboundedError) as error:
        if arguments.json:
            status: Status = "infeasible" if isinstance(error, InfeasibleError) else "unbounded"
            console.say_json(Result(status, arguments.method, arguments.backend).to_dict())
        raise
    written = None
    try:
        if path is not None and result.policy is not None:
            result.policy.save(path)
            written = path
        if arguments.trace is not None:
            write_text(arguments.trace, api.trace_text(result.rounds))
    finally:  # A file that cannot be written must not cost the result.
        if arguments.json:
            console.say_json(result.to_dict(written))
            if result.policy is not None and not result.policy.complete and form is not None:
                console.complain("warning", _shortfall(result.policy, form, arguments))
        else:
            console.say(_summary(result, form, arguments, path, written).text())
    return console.STOPPED if result.status == "limit" else 0


def _policy_path(arguments: Namespace) -> str | None:
    if arguments.method in _RULES and arguments.policy is not None:
        raise InputError(
            f"--method {arguments.method} gives no policy; leave out --policy, or use an exact method"
        )
    if arguments.no_policy or arguments.method in _RULES:
        return None
    return named_after(arguments.problem, ".policy.json") if arguments.policy is None else arguments.policy


def solved(
    problem: api.Problem, arguments: Namespace, progress: console.Progress, share: float = 1.0, **options: Any
) -> Result:
    """Solve within `share` of the time that is left."""
    progress.text = "solving"
    return api.solve(
        problem,
        time_limit=arguments.deadline.remaining * share,
        progress=partial(_show_round, progress),
        **chosen(arguments, "gap", "max_pieces", "backend", "threads"),
        **options,
    )


def _show_round(progress: console.Progress, state: Round) -> None:
    lower, upper = state.lower_bound, state.upper_bound
    bounds = " to ".join(number(bound) if math.isfinite(bound) else "?" for bound in (lower, upper))
    gap = percent(relative_gap(lower, upper)) if math.isfinite(upper - lower) else "?"
    stage = "building the policy" if state.oracle == "policy" else f"round {state.number}"
    progress.text = f"{stage}  bounds {bounds}  gap {gap}  {counted(state.pieces, 'piece')}"


def _summary(
    result: Result, form: MatrixForm | None, arguments: Namespace, path: str | None, written: str | None
) -> Summary:
    if form is None:
        return Summary(f"{arguments.problem}: stopped while the problem was being read")
    negative = _free_and_negative(result, form)
    if form.ambiguity.kind == "empirical":  # its one distribution is the user's own samples
        result = replace(result, worst_case=None)
    summary = result.summary()
    parts = list(summary.parts)
    if result.objective is not None:
        meaning = _GUARDS[form.ambiguity.kind].format("total cost" if form.sense == "min" else "total gain")
        parts.insert(0, f"The objective is the {meaning}.")
    if negative:
        has, is_, it = ("have", "are", "them") if negative[1:] else ("has", "is", "it")
        parts.append(
            f"Note: {listing(negative, 4)} {has} no lower bound, and {is_} negative in some reactions. "
            f"If that is not meant, give {it} `lower = 0`."
        )
    if result.status == "limit":
        parts.append(
            "To go further, allow more time (--time-limit) or accept a wider gap (such as --gap 0.01)."
        )
        if result.objective is None and arguments.method not in _RULES:
            parts.append("For a decision with a proven objective, --method lifted is often much faster.")
    if result.status == "approximate":
        parts.append(
            "A decision rule gives no policy file. Leave out --method for the optimum and its policy."
        )
    if result.policy is not None and not result.policy.complete:
        parts.append(_shortfall(result.policy, form, arguments))
    if written is not None:
        parts.append(f"Wrote {written}. Apply it with: drospec eval {shlex.quote(written)} POINTS.csv")
    elif path is not None:
        earlier = f"; {path} is from an earlier run" if os.path.isfile(path) else ""
        parts.append(f"No policy was written{earlier}.")
    return Summary(f"{form.name}: {summary.headline}", parts)


def _free_and_negative(result: Result, form: MatrixForm) -> list[str]:
    """A forgotten `lower = 0` leaves a valid model with a wrong answer, and nothing else would show it."""
    free = np.isneginf(form.second_stage.lower)
    if result.policy is None or result.worst_case is None or not free.any():
        return []
    reactions = np.nan_to_num(result.policy.evaluate(result.worst_case.points).decisions)
    negative = (reactions < -_ROUNDING * np.abs(reactions).max(initial=0.0)).any(axis=0)
    return [form.second_stage.names[column] for column in np.flatnonzero(free & negative)]


def _shortfall(policy: Policy, form: MatrixForm, arguments: Namespace) -> str:
    covers = ""
    if (samples := form.ambiguity.samples) is not None:
        count = int((policy.evaluate(samples).status == "ok").sum())
        covers = f": it covers {percent(count / len(samples))} of the samples ({count:,} of {len(samples):,})"
    larger = f"--max-pieces {max(100, 10 * policy.pieces, 10 * (arguments.max_pieces or 0))}"
    remedy = larger if arguments.time_limit is None else f"{larger} and a longer --time-limit"
    return (
        f"The policy is incomplete{covers}. Points that it does not reach evaluate to `uncovered`. "
        f"For more of it, solve with {remedy}."
    )
