import re

import numpy as np
import pytest

import dro_spec
from tests.reference import check_policy, check_worst_case


def model(objective, rows, variables, low=0.5, high=1.0, **uncertainty):
    return {
        "first_stage": {"objective": "x", "variables": {"x": {"lower": 0, "upper": 20}}},
        "uncertainty": {
            "variables": {"t": {"lower": low, "upper": high}, "d": {"lower": 2, "upper": 8}},
            **uncertainty,
        },
        "second_stage": {
            "objective": objective,
            "variables": {**variables, "s": {"lower": 0}},
            "constraints": rows,
        },
        "ambiguity": {
            "kind": "mad",
            "mean": {"t": (low + high) / 2, "d": 5},
            "deviation": {"t": 0.1, "d": 1.5},
        },
    }


def mixed(coupling, low, high, **uncertainty):
    """(u, v) = (y + t z, z + coupling × t y), whose determinant is 1 − coupling × t²."""
    u, v = "(y + t * z)", f"(z + {coupling} * t * y)"
    rows = {"u": f"0 <= {u} <= x", "v": f"0 <= {v} <= 2", "cover": f"{u} + {v} + s >= d"}
    return model(f"{u} + 2 * {v} + 9 * s", rows, {"y": {}, "z": {}}, low, high, **uncertainty)


SOLVABLE = {
    "negative factor": model(
        "-t * y + 9 * s", {"cover": "s - t * y >= d", "cap": "-t * y <= x"}, {"y": {"lower": 0}}, -2, -1
    ),
    "bounds other than zero": model(
        "t * y + 9 * s", {"cover": "s + t * y >= d"}, {"y": {"lower": 1, "upper": 6}}
    ),
    "a limit by the first stage": model(
        "t * y + 9 * s", {"cover": "s + t * y >= d", "cap": "y <= x"}, {"y": {"lower": 0}}
    ),
    "far from the identity": mixed(-1, -5, 5),
    "singular only outside the rows": mixed(1, -0.5, 1.5, constraints={"away": "t <= 0.9"}),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_the_policy_is_in_the_users_own_variables(name):
    problem = dro_spec.load(SOLVABLE[name])
    result = dro_spec.solve(problem)
    check_worst_case(problem.form, result)
    check_policy(problem.form, result.policy)
    assert result.policy.transforms and dro_spec.verify(problem, result.policy).passed


@pytest.mark.parametrize(
    ("document", "point"),
    [
        (mixed(1, 0, 1.7), 1.0),
        (mixed(1, 0, 1), 1.0),
        (model("t * y + 9 * s", {"cover": "s + t * y >= d"}, {"y": {"lower": 0}}, -1, 3), 0.0),
    ],
)
def test_a_singular_change_names_the_point(document, point):
    with pytest.raises(dro_spec.InputError, match="dependent") as caught:
        dro_spec.solve(document)
    assert np.isclose(float(re.search(r"t = (\S+)", str(caught.value))[1]), point, atol=1e-5)


def test_general_random_recourse_names_a_coefficient():
    document = model("y + 9 * s", {"cover": "s + t * y >= d"}, {"y": {"lower": 0}})
    with pytest.raises(dro_spec.InputError, match="coefficient of y in cover depends on t"):
        dro_spec.solve(document)
