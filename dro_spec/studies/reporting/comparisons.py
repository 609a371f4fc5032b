"""Other ways of deciding, each judged by the problem's own worst case, and on data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from dro_spec.api import solve
from dro_spec.arrays import Floats
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped, stop_caller
from dro_spec.errors import DrospecError, InfeasibleError, InputError, UnboundedError, despite_rounding
from dro_spec.model import MatrixForm, Risk
from dro_spec.model.ambiguity import Empirical
from dro_spec.readers.problem import Problem
from dro_spec.reformulation import is_plain
from dro_spec.result import Result
from dro_spec.solvers import load_backend
from dro_spec.studies.evaluation import total_objectives
from dro_spec.studies.reporting.foresight import all_as_reaction, with_foresight
from dro_spec.studies.reporting.history import History
from dro_spec.studies.reporting.space import Space

Role = Literal["given", "mean", "samples", "foresight", "rule"]

_RULES = {
    "affine": "React by one straight-line formula, the same for all outcomes.",
    "lifted": "React by a formula that may bend once for each uncertain value, at its mean.",
}


@dataclass(frozen=True, eq=False)
class Alternative:
    """`objective` is None where `remark` says why."""

    role: Role
    name: str
    meaning: str
    objective: float | None = None
    remark: str = ""
    totals: Floats | None = None  # at the points of the history
    decision: Mapping[str, float] | None = None


@dataclass(frozen=True, eq=False)
class _Judge:
    form: MatrixForm
    history: History | None
    deadline: Deadline
    options: Mapping[str, Any]

    def run(self, form: MatrixForm, **more: Any) -> Result:
        self.deadline.check()
        result = solve(
            Problem(form), time_limit=self.deadline.remaining, no_policy=True, **self.options, **more
        )
        if result.status == "limit":
            stop_caller(result._stopped_by)
        return result

    def _with_totals(self, own: Alternative, decision: Mapping[str, float]) -> Alternative:
        with suppress(Stopped), despite_rounding():
            if self.history:
                totals = total_objectives(
                    self.form,
                    self.form.decision(decision),
                    self.history.points,
                    load_backend(),
                    self.deadline,
                )
                own = replace(own, totals=totals)
        return replace(own, decision=decision)

    def priced(self, own: Alternative, plan: Mapping[str, float]) -> Alternative:
        try:
            found = self.run(self.form, fix=plan)
        except InfeasibleError:
            own = replace(own, remark="Its decision leaves some possible outcomes with no feasible reaction.")
            return self._with_totals(own, plan) if len(plan) == len(self.form.first_stage.shown) else own
        return self._with_totals(replace(own, objective=found.objective), found.first_stage or {})

    def trusting(self, own: Alternative, samples: Floats, weights: Floats) -> Alternative:
        """The decision that is best if the samples are the whole truth."""
        known = Empirical(samples=samples, weights=weights)
        try:
            planned = self.run(replace(self.form, ambiguity=known, support=self.form.support.plain))
        except (InfeasibleError, UnboundedError):
            return replace(own, remark="This simpler problem has no best decision.")
        return self.priced(own, planned.first_stage or {})

    def foreseeing(self, own: Alternative, result: Result) -> Alternative:
        form, worst = self.form, result.worst_case
        with suppress(InputError):
            if not form.integer.any():
                own = replace(own, objective=self.run(all_as_reaction(form)).objective)
        if own.objective is None and worst is not None:
            costs = form.sign * with_foresight(form, worst.points, self.deadline)
            meaning = own.meaning
            if not form.ambiguity.trusts_samples:
                meaning += " Judged under this plan's worst case."
            objective = form.sign * (form.risk or Risk(1.0, 0.0)).of(costs, worst.probabilities)
            own = replace(own, objective=objective if np.isfinite(objective) else None, meaning=meaning)
        with suppress(Stopped), despite_rounding():
            own = replace(
                own, totals=with_foresight(form, self.history.points, self.deadline) if self.history else None
            )
        return own

    def restricted(self, own: Alternative, method: str) -> Alternative:
        try:
            return replace(own, objective=self.run(self.form, method=method).objective)
        except InfeasibleError:
            return replace(own, remark="No rule of this kind is feasible for every outcome.")


_Task = tuple[Alternative, Callable[[_Judge, Alternative], Alternative]]


def _tasks(form: MatrixForm, result: Result, space: Space, plan: Mapping[str, float] | None) -> list[_Task]:
    ambiguity, tasks = form.ambiguity, list[_Task]()
    if plan:
        meaning = "The plan that was given."
        if len(plan) < len(form.first_stage.shown):
            meaning += " What it leaves open is chosen as well as possible."
        tasks.append((Alternative("given", "Today's plan", meaning), partial(_Judge.priced, plan=plan)))
    if form.first_stage.shown:
        own = Alternative(
            "mean", "Planning for the mean", f"Decide as if the outcome were sure to be {space.typical_name}."
        )
        tasks.append((own, partial(_Judge.trusting, samples=space.typical[None], weights=np.ones(1))))
        if ambiguity.samples is not None and ambiguity.weights is not None and not ambiguity.trusts_samples:
            own = Alternative(
                "samples", "Trusting the samples", "Decide as if the future were sure to repeat them."
            )
            tasks.append(
                (own, partial(_Judge.trusting, samples=ambiguity.samples, weights=ambiguity.weights))
            )
        own = Alternative(
            "foresight", "Perfect information", "Decide only once the outcome is known, which no plan can."
        )
        tasks.append((own, partial(_Judge.foreseeing, result=result)))
    if is_plain(form) and form.has_fixed_recourse:
        for method, meaning in _RULES.items():
            own = Alternative("rule", f"Best {method} rule", meaning)
            tasks.append((own, partial(_Judge.restricted, method=method)))
    return tasks


def alternatives(
    form: MatrixForm,
    result: Result,
    space: Space,
    history: History | None,
    plan: Mapping[str, float] | None,
    time_limit: float,
    **options: Any,
) -> list[Alternative]:
    """Each gets an equal share of the time that those before it have left."""
    whole, found, tasks = Deadline(time_limit), [], _tasks(form, result, space, plan)
    for done, (alternative, task) in enumerate(tasks):
        share = Deadline(whole.remaining / (len(tasks) - done))
        try:
            found.append(task(_Judge(form, history, share, options), alternative))
        except Stopped:
            found.append(replace(alternative, remark="Not finished in the time allowed for comparisons."))
        except DrospecError as error:
            found.append(replace(alternative, remark=f"Not available: {error}"))
    return found
