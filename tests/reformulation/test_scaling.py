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


@pytest.mark.parametrize("norm", [1, 2, "inf"])
@pytest.mark.parametrize("width", [1e4, 3e6, 1e9])
def test_distances_that_mix_very_different_widths(width, norm):
    problem = dro_spec.load(
        {
            "first_stage": {
                "objective": f"a / {width} + 10 * b",
                "variables": {"a": {"lower": 0}, "b": {"lower": 0}},
            },
            "uncertainty": {
                "variables": {"wide": {"lower": 0, "upper": width}, "narrow": {"lower": 0, "upper": 0.1}}
            },
            "second_stage": {
                "objective": f"3 * s / {width} + 25 * t",
                "variables": {"s": {"lower": 0}, "t": {"lower": 0}},
                "constraints": {"first": "a + s >= wide", "second": "b + t >= narrow"},
            },
            "ambiguity": {
                "kind": "wasserstein",
                "radius": 0.01,
                "norm": norm,
                "samples": [[0.1 * width, 0.02], [0.5 * width, 0.07], [width, 0]],
            },
        }
    )
    result = dro_spec.solve(problem)
    # The wide item costs 1. The narrow one stocks 0.02, and nature spends the whole radius on it.
    assert result.objective == pytest.approx(1 + 0.2 + 25 * (0.05 / 3 + 0.01), rel=1e-6)
    assert dro_spec.verify(problem, result.policy).passed


@pytest.mark.parametrize("whole", ["continuous", "integer"])
@pytest.mark.parametrize(("cost", "reach"), [(1e-9, 1e9), (1e-10, 1e12)])
def test_a_tiny_cost_on_a_huge_range_counts(cost, reach, whole):
    problem = dro_spec.load(
        {
            "first_stage": {
                "objective": f"x - {cost} * t",
                "variables": {"x": {"lower": 0, "type": whole}, "t": {"lower": 0, "upper": reach}},
            },
            "uncertainty": {"variables": {"d": {"lower": 0, "upper": 100}}},
            "second_stage": {
                "objective": "4 * y",
                "variables": {"y": {"lower": 0}},
                "constraints": {"cover": "x + y >= d", "other": "y + t >= d - 50"},
            },
            "ambiguity": {"kind": "mad", "mean": 50, "deviation": 10},
        }
    )
    assert dro_spec.solve(problem).objective == pytest.approx(70 - cost * reach, rel=1e-6)


def test_a_steep_penalty_at_the_optimum_still_closes_the_gap():
    """The master may leave the stock short by its tolerance, which this penalty makes dear."""

    def solved(penalty):
        flows = {name: {"lower": 0, "upper": 1e6} for name in ("aa", "ab", "ac", "bc")}
        flows |= {name: {"lower": 0, "upper": 1e9} for name in ("bb", "cc")}
        stocks = {
            name: {"lower": 0, "upper": upper} for name, upper in (("qa", 1e12), ("qb", 1e12), ("qc", 1e9))
        }
        rows = [
            "aa + ab + ac <= qa",
            "bb + bc <= qb",
            "cc <= qc",
            "aa + sa >= a",
            "ab + bb + sb >= b",
            "ac + bc + cc + sc >= c",
        ]
        return dro_spec.solve(
            {
                "first_stage": {"objective": "3.1 * qa + 2.7 * qb + 2.2 * qc", "variables": stocks},
                "uncertainty": {
                    "variables": {
                        name: {"lower": base / 2, "upper": 1.5 * base}
                        for name, base in zip("abc", (101, 145, 64))
                    },
                    "constraints": {
                        "total": "a + b + c <= 328.484667",
                        "mix": "0.5 * b / 145 - 0.48 * a / 101 - 0.44 * c / 64 <= -0.15060390174419605",
                    },
                },
                "second_stage": {
                    "objective": f"0.01 * ab + 0.02 * ac + 0.01 * bc + {penalty} * (sa + sb + sc)",
                    "variables": flows | {name: {"lower": 0} for name in ("sa", "sb", "sc")},
                    "constraints": {f"row{index}": row for index, row in enumerate(rows)},
                },
                "ambiguity": {"kind": "robust"},
            }
        )

    # By brute force, the optimum is the same to eight digits for all three.
    for penalty in (1e6, 1e7, 1e8):
        assert solved(penalty).objective == pytest.approx(933.1586, rel=1e-6)


def test_bounds_that_dwarf_the_data_are_pointed_out():
    def widened(upper):
        return load_case("newsvendor_matrices.json").with_overrides({"matrices.h": [upper, 0]})

    with pytest.warns(dro_spec.ModelWarning, match="realistic bounds"):
        dro_spec.validate(widened(1e7))
    with pytest.raises(dro_spec.InputError, match=r"xi\[1\].*realistic bounds"):
        dro_spec.solve(widened(1e11))


@pytest.mark.parametrize("share", [0.3, 0.7, 1.1, 1.9, 0.06])
@pytest.mark.parametrize("stock", [0.7, 1.3, 2.9])
def test_a_slope_that_the_decision_cancels_leaves_the_policy_complete(share, stock):
    problem = {
        "first_stage": {"objective": "x", "variables": {"x": {"lower": stock, "upper": stock}}},
        "uncertainty": {"variables": {"d": {"lower": -3, "upper": -1}}},
        "second_stage": {
            "objective": "3 * short + 7 * over",
            "variables": {"short": {"lower": 0}, "over": {"lower": 0}},
            "constraints": {
                "balance": f"{share} * (d + 7) * x + short - over == {share * stock:.10g} * (d + 7)"
            },
        },
        "ambiguity": {"kind": "robust"},
    }
    result = dro_spec.solve(problem)
    assert result.objective == pytest.approx(stock) and result.policy.complete
