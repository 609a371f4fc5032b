"""Pricing a given plan, writing a decision, and marginal values."""

import openpyxl
import pandas as pd
import pytest

from dro_spec import InputError, ModelWarning, load_policy, solve, verify
from dro_spec.cli import main
from tests.reference import CASES
from tests.scenarios.brute_force import KINDS, Case

WIDER = CASES / "wider"
LIMITED = {
    "first_stage.constraints.room": "stock[1] + stock[2] <= 90.3",
    "first_stage.constraints.share": "7.7 <= stock[1] <= 80",
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_costs_what_brute_force_says(kind, tmp_path):
    case = Case(kind, "row", KINDS.index(kind) % 2, "certain", KINDS.index(kind))
    result, (owners, points) = solve(case.document(), fix={"x": 4}, policy=tmp_path / "p.json"), case.atoms()
    total = 1.3 * 4 + 0.2 * 3 + 5 + case.worst(case.reaction_cost(4, points), owners, points)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(case.sign * case.unit * total, rel=3e-6),
    )
    assert verify(case.document(), load_policy(tmp_path / "p.json")).passed


def test_every_form_of_a_plan(tmp_path):
    path, plan = WIDER / "risk_mad.toml", pd.Series({2: 70.0, 1: 20.0})
    (tmp_path / "flat.csv").write_text("Name;Value\nstock[2];70\nstock[1];20,0\n")
    plan.rename("stock").rename_axis("depot").to_csv(tmp_path / "long.csv")
    plan.rename("value").rename_axis("depot").to_excel(tmp_path / "long.xlsx")
    files = [tmp_path / name for name in ("flat.csv", "long.csv", "long.xlsx")]
    for given in (
        *files,
        plan,
        plan.to_frame("stock").rename_axis("depot"),
        {"stock": plan},
        {"stock": [20, 70]},
    ):
        assert solve(path, fix=given, no_policy=True).first_stage == {"stock[1]": 20, "stock[2]": 70}
    with pytest.raises(InputError, match=r"'stok\[1\]'.*did you mean"):
        solve(path, fix={"stok[1]": 3})


@pytest.mark.parametrize("plan", [{"stock[1]": 95, "stock[2]": 0}, {"stock[1]": 95}])
def test_a_plan_that_breaks_a_constraint_is_priced(plan):
    with pytest.warns(ModelWarning, match="breaks room and share"):
        result = solve(WIDER / "risk_mad.toml", set=LIMITED, fix=plan)
    assert result.objective == pytest.approx(solve(WIDER / "risk_mad.toml", fix={"stock": [95, 0]}).objective)
    assert "but room and share" in str(verify(WIDER / "risk_mad.toml", result.policy, set=LIMITED))


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_a_written_decision_reads_back_and_stays_text(name, tmp_path):
    changes = {"sets.depots": ["=1+1", "a,b"]}
    path, result = WIDER / "max_in_costs.toml", solve(WIDER / "max_in_costs.toml", set=changes)
    assert not main(
        [
            "solve",
            str(path),
            '--set=sets.depots=["=1+1", "a,b"]',
            "--no-policy",
            "--decision",
            str(tmp_path / name),
        ]
    )
    assert solve(path, set=changes, fix=tmp_path / name).first_stage == pytest.approx(
        result.first_stage, rel=1e-14
    )
    if name.endswith("xlsx"):
        cells = openpyxl.load_workbook(tmp_path / name)["stock"]["A"]
        assert [(own.value, own.data_type) for own in cells] == [("depots", "s"), ("=1+1", "s"), ("a,b", "s")]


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
