"""Which problems each route takes, and the refusal of those that none does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.checker.choices import Game
from dro_spec.core.deadline import Deadline
from dro_spec.driver.routes.cells import extent
from dro_spec.driver.routes.generation import Generation
from dro_spec.driver.routes.stand_in import StandIn, stand_in
from dro_spec.errors import InputError, RandomRecourse
from dro_spec.kernels.precise.linear import solve_precisely
from dro_spec.methods.settings import Settings
from dro_spec.model import MatrixForm
from dro_spec.model.ambiguity import Robust
from dro_spec.model.lifting import lifted
from dro_spec.model.statement import Statement
from dro_spec.model.wording import listing
from dro_spec.reformulation import reduce
from dro_spec.solvers import Status, load_backend

_ADVICE = (
    'Any such product can be solved under the kinds "empirical", "divergence" and "worst_sample", or where '
    "the uncertain factor is an integer. So can a price: a value that is in no constraint, and shares none "
    "of the support's with a value that is"
)


def is_plain(form: MatrixForm) -> bool:
    """Whether EPG knows its support, its kind of ambiguity and its objective."""
    return form.support.is_plain and form.ambiguity.has_dual and form.risk is None


def needs_plain(subject: str) -> str:
    return (
        f'{subject} needs a support without abs, max or integers, no [risk], the kind "mad", "robust", '
        '"empirical" or "wasserstein" of order 1, and reactions with certain coefficients. '
        "The default method solves this problem"
    )


def for_epg(statement: Statement, settings: Settings) -> StandIn | None:
    """A plain problem stands for itself. With None, or if reducing the answer raises RandomRecourse, the
    problem goes to `generation`."""
    if is_plain(statement.form):
        return StandIn(statement, 0.0)
    _check_not_empty(statement, settings.deadline)
    return stand_in(statement, settings.backend, settings.deadline)


def _check_not_empty(statement: Statement, deadline: Deadline) -> None:
    """The support, and an ambiguity set without a centre in it. By Jensen's inequality, if any distribution
    meets convex conditions then so does its mean."""
    form, conditions = statement.form, Game(statement.form).conditions
    if form.ambiguity.points_in_support() or not (conditions.charges or form.support.curved):
        return
    lifting = lifted(form.support, conditions.charges(0) if conditions.charges else None)
    support, charges, count = lifting.support, lifting.functions, len(lifting.support.h)
    moving = charges.take(columns=1 + np.arange(len(support.variables)))
    sides = -charges.column(0)
    names = (*support.rows.names, *form.ambiguity.condition_names)
    rows = replace(
        support.rows, names=names, equality=np.append(support.rows.equality, np.isinf(conditions.price_lower))
    )
    matrix = support.H.placed(
        (len(names), moving.shape[1]), (count + moving.rows, moving.columns, moving.values)
    )
    program = extent(
        replace(support, rows=rows, H=matrix, h=np.append(support.h, sides)), np.zeros(moving.shape[1])
    )
    proof = solve_precisely(program, load_backend(), deadline.within(np.inf))
    if proof.status is Status.INFEASIBLE:
        conflict = listing((names[row] for row in np.flatnonzero(proof.multipliers)), 12)
        subject = (
            "ambiguity: no distribution on the support"
            if proof.multipliers[count:].any()
            else "uncertainty: the support is empty: no point"
        )
        raise InputError(f"{subject} meets {conflict}. Relax one of them")


def generation(statement: Statement, settings: Settings) -> Generation:
    """Raises InputError for a problem that no route solves."""
    try:
        return Generation(statement.form, settings, statement.constant)
    except RandomRecourse as error:
        faults = error.faults
    # Those faults are in a cell's coordinates, and the user's own read better.
    form = replace(statement.form, support=statement.form.support.plain, ambiguity=Robust())
    try:
        reduce(replace(statement, form=form), settings.backend)
    except RandomRecourse as error:
        faults = error.faults
    raise InputError(*faults[:-1], f"{faults[-1]}. {_ADVICE}")
