"""Every oracle on supports and second stages with next to nothing in them."""

import pytest

import dro_spec
from dro_spec.methods.epg.oracles import oracle_names

UNIT = {"lower": 0, "upper": 1}
# The bounds of north and south, the rows, and the worst point for any cost that rises with both, north first.
SUPPORTS = {
    "pinned high": (UNIT, UNIT, ["north + south >= 2"], (1, 1)),
    "pinned low": (UNIT, UNIT, ["north + south <= 0"], (0, 0)),
    "fixed": ({"lower": 1, "upper": 1}, {"lower": 0, "upper": 0}, [], (1, 0)),
    "one point": (UNIT, UNIT, ["north + south == 1", "north == south"], (0.5, 0.5)),
    "one pinned": (UNIT, UNIT, ["north <= 0"], (0, 1)),
    "idle budget": (UNIT, UNIT, ["north + south <= 2"], (1, 1)),
    "flat": (UNIT, UNIT, ["1 <= north + south <= 1"], (1, 0)),
}
DEMAND = "10 + 4 * north + 3 * south"
BOUGHT = {"bought": {"lower": 0}}
# Each with the optimum at a demand.
STAGES = {
    "cover": (("5 * bought", BOUGHT, [f"reserve + bought >= {DEMAND}"]), lambda demand: 2 * demand),
    "certain": (("5 * bought", BOUGHT, ["reserve + bought >= 7"]), lambda demand: 14),
    "no rows": ((f"5 * bought + {DEMAND}", BOUGHT, []), lambda demand: demand),
    "idle variable": (("5 * bought", BOUGHT, [f"reserve >= {DEMAND}"]), lambda demand: 2 * demand),
    "no variables": (("0", {}, [f"reserve >= {DEMAND}"]), lambda demand: 2 * demand),
    "nothing": ((DEMAND, {}, []), lambda demand: demand),
}
# The oracles that refuse some of these problems, and how many each must still solve.
LEAST_SOLVED = {
    "items": {"robust": 0, "mad": 0, "wasserstein": 0},
    "equilibrium": {"robust": 5, "mad": 5, "wasserstein": 5},
    "budget": {"mad": 24, "wasserstein": 0},
    "branch": {"mad": 24, "wasserstein": 0},
    "bilinear": {"robust": 0, "mad": 0, "wasserstein": 0},
}


def named(rows):
    return {f"row{number}": row for number, row in enumerate(rows)}


def document(support, stage, kind):
    (north, south, rows, worst), (objective, variables, cover) = SUPPORTS[support], STAGES[stage][0]
    data = {"mad": {"mean": worst, "deviation": [0, 0]}, "wasserstein": {"samples": [worst], "radius": 1}}
    return {
        "first_stage": {"objective": "2 * reserve", "variables": {"reserve": {"lower": 0}}},
        "uncertainty": {"variables": {"north": north, "south": south}, "constraints": named(rows)},
        "second_stage": {"objective": objective, "variables": variables, "constraints": named(cover)},
        "ambiguity": {"kind": kind, **data.get(kind, {})},
    }


@pytest.mark.parametrize("kind", ["robust", "mad", "wasserstein"])
@pytest.mark.parametrize("oracle", oracle_names())
def test_the_right_value_or_a_refusal_by_name(oracle, kind):
    solved = 0
    for support, stage in ((support, stage) for support in SUPPORTS for stage in STAGES):
        north, south = SUPPORTS[support][3]
        try:
            result = dro_spec.solve(document(support, stage, kind), oracle=oracle, no_policy=True)
        except dro_spec.InputError as error:
            assert oracle != "auto" and f"oracle {oracle!r} cannot certify" in str(error), (support, stage)
            continue
        right = STAGES[stage][1](10 + 4 * north + 3 * south)
        assert (result.status, result.objective) == ("optimal", pytest.approx(right)), (support, stage)
        solved += 1
    assert solved >= LEAST_SOLVED.get(oracle, {}).get(kind, len(SUPPORTS) * len(STAGES))


def test_branching_with_no_value_left_to_vary():
    result = dro_spec.solve(document("pinned high", "cover", "robust"), oracle="branch")
    assert (result.status, result.objective) == ("optimal", pytest.approx(34))
