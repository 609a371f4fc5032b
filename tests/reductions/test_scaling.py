"""Data that strain the tolerances: stand-ins for infinity, penalties, and narrow ranges far from zero."""

import pytest

import dro_spec
from tests.reference import check_policy, load_case

OPTIMUM = 321.9618891


@pytest.mark.parametrize("huge", [1e6, 1e9, 1e12, 1e20, 1e30])
@pytest.mark.parametrize(
    "place",
    [
        "second_stage.variables.ship.upper",
        "first_stage.variables.stock.upper",
        "second_stage.constraints.cap",
        "first_stage.constraints.cap",
    ],
)
def test_a_huge_limit_changes_nothing(place, huge):
    total = (
        "sum(stock[i] for i in depots)" if place.startswith("first") else "sum(emergency[i] for i in depots)"
    )
    problem = load_case("relief_medium").with_overrides(
        {place: f"{total} <= {huge}" if place.endswith("cap") else huge}
    )
    result = dro_spec.solve(problem)
    assert result.objective == pytest.approx(OPTIMUM, rel=1e-6)
    assert result.policy.complete and dro_spec.verify(problem, result.policy).passed


@pytest.mark.parametrize("penalty", [1e3, 1e6, 1e8])
@pytest.mark.parametrize("oracle", ["auto", "walk", "sweep"])
def test_a_penalty_that_is_never_paid_changes_nothing(penalty, oracle):
    def solved(cost):
        problem = load_case("relief_small").with_overrides({"parameters.outsourcing_cost.values": [cost] * 4})
        return problem, dro_spec.solve(problem, oracle=oracle)

    problem, result = solved(penalty)
    assert result.objective == pytest.approx(solved(100)[1].objective, rel=1e-6)
    check_policy(problem.form, result.policy)


@pytest.mark.parametrize("origin", [0, 1e3, 1e7])
def test_a_narrow_range_far_from_zero(origin):
    problem = dro_spec.load(
        {
            "first_stage": {"objective": f"x - {origin}", "variables": {"x": {"lower": 0}}},
            "uncertainty": {"variables": {"d": {"lower": origin + 2, "upper": origin + 9}}},
            "second_stage": {
                "objective": "4 * y",
                "variables": {"y": {"lower": 0}},
                "constraints": {"cover": "x + y >= d"},
            },
            "ambiguity": {"kind": "mad", "mean": origin + 5, "deviation": 1.2},
        }
    )
    result = dro_spec.solve(problem)
    # Stock the mean; the worst case exceeds it by half the deviation on average.
    assert result.objective == pytest.approx(5 + 4 * 0.6, rel=1e-6)
    assert result.policy.evaluate([origin + 7]).decisions == pytest.approx([2])
    assert dro_spec.verify(problem, result.policy).passed
