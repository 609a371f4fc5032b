"""What simpler ways of deciding would lose, each judged by the problem's own worst case."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dro_spec.ambiguity import Empirical
from dro_spec.api import Problem, solve
from dro_spec.arrays import Floats
from dro_spec.deadline import Deadline, OutOfTime
from dro_spec.errors import DrospecError, InfeasibleError, UnboundedError
from dro_spec.model import MatrixForm
from dro_spec.result import Result
from dro_spec.routes import is_plain

Solver = Callable[..., Result]


@dataclass(frozen=True)
class Alternative:
    """`objective` is None where `remark` says why."""

    name: str
    meaning: str
    objective: float | None = None
    remark: str = ""


class _NoFigure(Exception):
    """Carries the reason why an alternative has no objective."""


def _trusting(form: MatrixForm, samples: Floats, weights: Floats, run: Solver) -> float | None:
    """The worst-case objective of the decision that is best if the samples are the whole truth."""
    try:
        known = Empirical(samples=samples, weights=weights)
        planned = run(replace(form, ambiguity=known, support=form.support.plain))
    except (InfeasibleError, UnboundedError) as error:
        raise _NoFigure("This simpler problem has no best decision.") from error
    assert planned.first_stage is not None
    decision = form.decision(planned.first_stage)
    try:
        return run(form.with_decision(decision)).objective
    except InfeasibleError as error:
        raise _NoFigure("Its decision leaves some possible outcomes with no feasible reaction.") from error


def _restricted(form: MatrixForm, method: str, run: Solver) -> float | None:
    try:
        return run(form, method=method).objective
    except InfeasibleError as error:
        raise _NoFigure("No rule of this kind is feasible for every outcome.") from error


def _run(form: MatrixForm, deadline: Deadline, **options: Any) -> Result:
    deadline.check()
    result = solve(Problem(form), time_limit=deadline.remaining, no_policy=True, **options)
    if result.status == "limit":
        if result._stopped_by == "interrupt" and deadline.remaining > 0.25 * deadline.elapsed + 1:
            raise KeyboardInterrupt  # a solve reports Ctrl-C as a limit
        raise OutOfTime
    return result


def alternatives(
    form: MatrixForm, typical: Floats, typical_name: str, time_limit: float, **options: Any
) -> list[Alternative]:
    """Each gets an equal share of the time that those before it have left."""
    ambiguity = form.ambiguity
    tasks: list[tuple[Alternative, Callable[[Solver], float | None]]] = []
    if form.first_stage.shown:
        meaning = f"Decide now as if the outcome were sure to be {typical_name}, then react optimally."
        plan = partial(_trusting, form, typical[None], np.ones(1))
        tasks.append((Alternative("Ignoring uncertainty", meaning), plan))
        if ambiguity.samples is not None and not ambiguity.trusts_samples:
            assert ambiguity.weights is not None
            meaning = "Decide now as if the future were sure to repeat the samples, then react optimally."
            plan = partial(_trusting, form, ambiguity.samples, ambiguity.weights)
            tasks.append((Alternative("Ignoring ambiguity", meaning), plan))
    for method, meaning in (
        ("affine", "React by one straight-line formula, the same for all outcomes."),
        ("lifted", "React by a formula that may bend once for each uncertain value, at its mean."),
    ) * (is_plain(form) and form.has_fixed_recourse):
        tasks.append((Alternative(f"Best {method} rule", meaning), partial(_restricted, form, method)))

    whole, found = Deadline(time_limit), []
    for done, (alternative, task) in enumerate(tasks):
        share = Deadline(whole.remaining / (len(tasks) - done))
        try:
            found.append(replace(alternative, objective=task(partial(_run, deadline=share, **options))))
        except OutOfTime:
            found.append(replace(alternative, remark="Not finished in the time allowed for comparisons."))
        except _NoFigure as reason:
            found.append(replace(alternative, remark=str(reason)))
        except DrospecError as error:
            found.append(replace(alternative, remark=f"Not available: {error}"))
    return found
