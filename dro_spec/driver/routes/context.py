"""Gathers what a summary says beyond the bounds."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped, stoppable
from dro_spec.driver.routes.solving import Answer
from dro_spec.errors import despite_rounding
from dro_spec.model.recourse_solver import NoOptimalReaction, RecourseSolver
from dro_spec.model.statement import Statement
from dro_spec.result.summaries import Context
from dro_spec.solvers import load_backend

_PRICING_WORK, _AT_ONCE = 0.5, 8


def context_of(statement: Statement, answer: Answer, held: int) -> Context:
    form, outcome = statement.form, answer.outcome
    samples, sources = form.ambiguity.samples, None
    binding: Floats = np.zeros((0, 0))
    if outcome.status == "optimal" and not held:
        with despite_rounding(), stoppable():
            binding = answer.binding()
    moves = form.ambiguity.norm is not None
    if moves and samples is not None and outcome.worst_case and (own := outcome.worst_case.sources):
        first = np.unique(samples, axis=0, return_index=True)[1]  # the order of the centres
        sources = Sparse((len(samples), own.shape[1]), first[own.rows], own.columns, own.values)
    totals = None if outcome.first_stage is None else partial(_totals, statement, outcome.first_stage)
    return Context(
        form.notes,
        form.support.variables.names,
        statement.sign,
        samples,
        moves,
        sources,
        binding,
        held,
        totals,
    )


def _totals(statement: Statement, decision: Floats, points: Floats) -> Floats:
    """For as many of the first points as is quick."""
    form, totals = statement.form, np.full(len(points), np.nan)
    reacting = RecourseSolver(form, load_backend(), Deadline(work_limit=_PRICING_WORK))
    with despite_rounding(), suppress(Stopped, NoOptimalReaction):
        for start in range(0, len(points), _AT_ONCE):
            totals[start : start + _AT_ONCE] = reacting.at(decision, points[start : start + _AT_ONCE]).costs
    return statement.sign * (totals + form.c @ decision + statement.constant)
