"""Risk, the kinds of ambiguity, the shapes of support and uncertain coefficients, alone and together."""

import numpy as np
import pytest

from dro_spec import load, solve, validate
from tests.reference import check_verified
from tests.scenarios.brute_force import KINDS, SUPPORTS, Case
from tests.seeds import SEEDS

ROUNDS = 1 + SEEDS // 100


def cases(start):
    for kind, support in ((kind, support) for kind in KINDS for support in SUPPORTS):
        seed = 100 * start + len(SUPPORTS) * KINDS.index(kind) + SUPPORTS.index(support)
        free = kind in KINDS[5:] or support in ("whole", "count")
        coefficients = [
            "certain",
            "price" if free or support == "box" else "certain",
            "anywhere" if free else "certain",
        ]
        if support == "box" and not free:
            coefficients = ["price"] * 3
        yield Case(
            kind,
            support,
            (seed + start + KINDS.index(kind) // 2) % 4 < 2,
            coefficients[(seed + start) % 3],
            seed,
        )


@pytest.mark.parametrize(
    "case",
    [case for start in range(ROUNDS) for case in cases(start)],
    ids=lambda case: f"{case.kind}-{case.support}-{case.coefficients}{'-risk' * case.risky}-{case.seed}",
)
def test_the_optimum_and_the_policy(case, tmp_path):
    problem = load(case.document())
    validate(problem)
    result = solve(problem, policy=tmp_path / "policy.json", gap=1e-7)
    assert (result.status, list(result.first_stage)) == ("optimal", ["x"])
    assert result.objective == pytest.approx(case.optimum(), rel=3e-6)
    check_verified(problem, tmp_path / "policy.json")
    assert case.holds(result.worst_case.points.round(7)).all() or not case.whole

    points = np.vstack([case.atoms()[1], case.samples])
    out = result.policy.evaluate(points)
    assert set(out.status) == {"ok"} and result.policy.decision_names == ("short", "bought", "spare")
    costs = case.reaction_cost(result.first_stage["x"], points)
    assert out.values / case.unit / case.sign == pytest.approx(costs, abs=1e-6)
    others = case.random.integers(0, 9, (40, 2)) / 2
    assert ((result.policy.evaluate(others).status != "outside") == case.holds(others)).all()
