"""Pricing a given plan, and writing a decision that can be given as one."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dro_spec import InputError, ModelWarning, load_policy, solve, verify
from dro_spec.cli import main
from tests.reference import CASES
from tests.scenarios.brute_force import KINDS, Case
from tests.studies.stocking import newsvendor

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


def test_numpy_numbers_in_a_column_of_objects():
    plan = pd.DataFrame({"name": ["stock"], "value": pd.Series([np.float64(25)], dtype=object)})
    assert solve(newsvendor([10, 20, 30]), fix=plan).first_stage == {"stock": 25}
