"""Each step's `invert` turns an answer to the step's output into one to its input."""

import numpy as np
import pytest

import dro_spec
from dro_spec.driver.attempts import Options
from dro_spec.driver.solving import solve
from dro_spec.methods.settings import Settings
from dro_spec.model.statement import state
from dro_spec.reformulation import NORMALISATIONS, REWRITINGS, Units
from dro_spec.reformulation.chain import Chain
from dro_spec.reformulation.change_of_variables import ChangeOfVariables
from dro_spec.reformulation.lifted_support import DropSupportShape, LiftToRobust, ListFacets
from dro_spec.reformulation.risk import RiskToRecourse
from dro_spec.reformulation.scaling import Scaling
from dro_spec.solvers import load_backend
from tests.random_problems import draw
from tests.reference import corners, recourse_data
from tests.scenarios.brute_force import Case
from tests.seeds import SEEDS, seeded

BACKEND = load_backend()
# The kinds of ambiguity and the supports that need each rewriting.
EXAMPLES = {
    RiskToRecourse: [("mad", "box"), ("wasserstein", "row")],
    DropSupportShape: [("empirical", "abs")],
    ListFacets: [("wasserstein", "abs")],
    LiftToRobust: [("moments", "abs"), ("robust", "count")],
}


@pytest.mark.parametrize("step", REWRITINGS)
def test_a_rewriting_is_undone(step, request):
    if step is LiftToRobust:  # OR-Tools gives up on a program in the first attempt at the first example
        request.getfixturevalue("recovery")
    for seed, (kind, support) in enumerate(EXAMPLES[step]):
        case = Case(kind, support, step is RiskToRecourse, "certain", seed)
        statement = state(dro_spec.load(case.document()).form, BACKEND)
        chain = Chain(statement.form, statement.form, BACKEND).then(step)
        (applied,), rewritten = chain.steps, state(chain.form, BACKEND)
        found = applied.invert(solve(rewritten, Settings(BACKEND), Options()).outcome)
        optimum, worst = case.optimum(), found.worst_case
        assert statement.shown(found.upper_bound + rewritten.constant) == pytest.approx(optimum, rel=3e-6)
        assert len(found.first_stage) == len(statement.form.c) and case.holds(worst.points.round(10)).all()
        x = found.first_stage[0]
        costs, chances = case.reaction_cost(x, worst.points), worst.probabilities
        tail = min(level + chances @ np.maximum(costs - level, 0) / case.tail for level in costs)
        total = 1.3 * x + 0.2 * abs(x - 1) + 5 + (1 - case.weight) * chances @ costs + case.weight * tail
        assert case.sign * case.unit * total == pytest.approx(optimum, rel=3e-6)


def slacks_and_cost(form, point, decision, reaction):
    B, C, side, b, offset = recourse_data(form, point)
    cost = form.c @ decision + b @ reaction + offset @ np.append(1, decision)
    return form.A @ decision - form.a, B @ decision + C @ reaction - side, cost


@pytest.mark.parametrize("step", [*NORMALISATIONS, Scaling])
@seeded(SEEDS, least=0.01)
def test_a_normalisation_is_undone(step, seed):
    """At any point, decision and reaction, both forms have the same cost and the same slack in each row."""
    random, order = np.random.default_rng(seed), [*NORMALISATIONS, Scaling]
    form = state(draw(seed).rescaled(random, decades=2)[0].problem().form, BACKEND).form
    before = Chain(form, form, BACKEND).then(*order[: order.index(step)])
    after = before.then(step)
    if after is before:
        assert step is ChangeOfVariables
        return False
    applied = after.steps[-1]
    units = applied.invert(Units.of(after.form))
    vertices = corners(after.form) if len(after.form.support.variables) else np.zeros((1, 0))
    point = random.dirichlet(np.ones(len(vertices))) @ vertices
    decision, reaction = random.normal(size=len(after.form.c)), random.normal(size=len(after.form.b))
    first, second, cost = slacks_and_cost(after.form, point, decision, reaction)
    reaction = reaction * units.second_stage
    for change in units.changes:
        reaction[change.outputs] = np.linalg.solve(
            change.matrix @ np.append(1, point), reaction[change.outputs]
        )
    expected = slacks_and_cost(
        before.form, units.points(point[None])[0], decision * units.first_stage, reaction
    )
    # A change of variables may add rows, and multiply rows through by a function of the point.
    rows = np.setdiff1d(
        np.arange(len(before.form.w)), applied.rows if step is ChangeOfVariables else []
    ).astype(int)
    assert cost * units.cost == pytest.approx(expected[2])
    assert first * units.cost / units.first_multipliers == pytest.approx(expected[0])
    assert (second * units.cost / units.multipliers)[rows] == pytest.approx(expected[1][rows], abs=1e-9)
    return True
