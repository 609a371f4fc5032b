"""The marginal values of first-stage constraints and of the radius."""

import pytest

from dro_spec import solve
from tests.plans.test_plans import LIMITED, WIDER


@pytest.mark.parametrize(
    ("name", "radius"),
    [
        ("max_in_costs", None),
        ("moments", None),
        ("outages", None),
        ("budget_abs_samples", 3.3),
        ("budget_abs_samples", 0),
        ("risk_samples", 1.7),
        ("divergence_tv", 0.13),
        ("divergence_kl", 0.1),
        ("sample_robust_1", 5.3),
        ("sample_robust_inf", 0),
        ("prices_wasserstein", 2.1),
    ],
)
def test_marginal_values_are_finite_differences(name, radius):
    changes, step = LIMITED | ({} if radius is None else {"ambiguity.radius": radius}), 1e-3

    def solved(more=()):
        return solve(WIDER / f"{name}.toml", set=changes | dict(more), no_policy=True, gap=1e-9)

    result = solved()
    moved = {
        "room": {"first_stage.constraints.room": f"stock[1] + stock[2] <= {90.3 + step}"},
        "share": {"first_stage.constraints.share": f"{7.7 + step} <= stock[1] <= {80 + step}"},
    } | ({} if radius is None else {"ambiguity.radius": {"ambiguity.radius": radius + step}})
    rates = {key: (solved(own).objective - result.objective) / step for key, own in moved.items()}
    assert result.marginal_values == pytest.approx(rates, rel=5e-3, abs=2e-3) and rates["room"] < 0


def test_marginal_values_of_a_gain_with_integers():
    document = {
        "sense": "max",
        "first_stage": {
            "objective": "3 * made - 4 * lines + 2 * spare",
            "variables": {
                "made": {"lower": 0},
                "spare": {},
                "lines": {"type": "integer", "lower": 0, "upper": 2},
            },
            "constraints": {"capacity": "made <= 5 * lines", "kept": "spare == 1", "idle": "abs(made) <= 99"},
        },
        "uncertainty": {"variables": {"fee": {"lower": 0, "upper": 1}}},
        "second_stage": {"objective": "-fee * made"},
        "ambiguity": {"kind": "robust"},
    }
    assert solve(document).marginal_values == pytest.approx({"capacity": 2, "kept": 2, "idle": 0})
    assert solve(document, time_limit=0).marginal_values is None


@pytest.mark.parametrize("radius", [0, 5])
def test_the_rate_of_a_radius_that_supplies_the_bounds(radius):
    document = {
        "first_stage": {"objective": "2 * stock", "variables": {"stock": {"lower": 0}}},
        "uncertainty": {"variables": {"demand": {}}},
        "second_stage": {"objective": "5 * max(demand - stock, 0)"},
        "ambiguity": {"kind": "wasserstein", "order": "inf", "radius": radius, "samples": [10, 20, 60]},
    }
    assert solve(document).marginal_values == pytest.approx({"ambiguity.radius": 2})


def test_a_radius_is_worth_nothing_where_the_support_is_only_zero():
    document = {
        "first_stage": {"objective": "2 * stock", "variables": {"stock": {"lower": 0}}},
        "uncertainty": {"variables": {"demand": {"lower": 0, "upper": 0}}},
        "second_stage": {"objective": "5 * max(demand - stock, 0)"},
        "ambiguity": {"kind": "wasserstein", "order": "inf", "radius": 2, "samples": [0, 0]},
    }
    assert solve(document).marginal_values == {"ambiguity.radius": 0}
