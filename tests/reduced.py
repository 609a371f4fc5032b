"""The scaled form that the methods work on."""

from dro_spec.reductions import reduce
from dro_spec.solvers import load_backend
from dro_spec.statement import state


def reduced_form(problem):
    backend = load_backend()
    return reduce(state(problem.form, backend), backend)
