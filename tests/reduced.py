"""The scaled form that the methods work on."""

from dro_spec.model.statement import state
from dro_spec.reformulation import reduce
from dro_spec.solvers import load_backend


def reduced_form(problem):
    backend = load_backend()
    return reduce(state(problem.form, backend), backend)
