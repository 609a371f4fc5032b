"""A plan as another solver wrote it can be priced."""

import pytest

from dro_spec import InfeasibleError, ModelWarning, load, report, solve, verify

pytestmark = pytest.mark.filterwarnings("error::dro_spec.ModelWarning")

EXACT = {"gas": 50, "coal": 0, "open": 1}


def plants(unit=1.0):
    """The exact plan costs 2 * 50 + 5 + 9 * 20 / 4 = 150, and only just leaves a reaction."""
    return {
        "parameters": {"unit": unit},
        "first_stage": {
            "objective": "2 * gas + 3 * coal + 5 * unit * open",
            "variables": {"gas": {"lower": 0}, "coal": {"lower": 0}, "open": {"type": "binary"}},
            "constraints": {"site": "gas + coal <= 50 * unit * open"},
        },
        "uncertainty": {"variables": {"demand": {"lower": 0, "upper": 70 * unit}}},
        "second_stage": {
            "objective": "9 * shed",
            "variables": {"shed": {"lower": 0, "upper": 20 * unit}, "a": {"lower": 0}, "b": {"lower": 0}},
            "constraints": {"a": "a <= gas", "b": "b <= coal", "cover": "a + b + shed >= demand"},
        },
        "ambiguity": {"kind": "empirical", "samples": [own * unit for own in (30, 50, 70, 40)]},
    }


@pytest.mark.parametrize(
    "noise",
    [
        {"coal": -1e-10},
        {"coal": -8e-7},
        {"coal": 3e-7},
        {"open": 0.9999999999},
        {"open": 1.000004},
        {"gas": 50.000001},
        {"gas": 49.999999},
    ],
    ids=str,
)
def test_noise_changes_no_price(noise):
    result = solve(plants(), fix=EXACT | noise)
    assert (result.status, result.objective) == ("optimal", pytest.approx(150, rel=1e-6))
    assert result.first_stage["open"] == 1 and verify(plants(), result.policy).passed


def test_the_report_takes_such_a_plan():
    assert "has the same guarantee" in report(load(plants()), fix=EXACT | {"coal": -1e-10}).html


def test_noise_opens_no_site_that_the_plan_leaves_undecided():
    changes = {"first_stage.constraints.site": "coal <= 50 * open"}
    assert solve(plants(), set=changes, fix={"gas": 50, "coal": 1e-10}).first_stage["open"] == 0


@pytest.mark.parametrize("unit", [1e-7, 1, 1e6])
def test_a_true_breach_is_not_forgiven(unit):
    with pytest.warns(ModelWarning, match="coal >= 0"), pytest.raises(InfeasibleError):
        solve(plants(unit), fix=EXACT | {"gas": 50 * unit, "coal": -0.001 * unit})
    with pytest.raises(InfeasibleError):
        solve(plants(unit), fix=EXACT | {"gas": 49.999 * unit})
    with pytest.warns(ModelWarning, match="breaks site"):
        solve(plants(unit), fix=EXACT | {"gas": 50.001 * unit})
