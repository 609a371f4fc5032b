"""Files that version 1 wrote. They must load and give the same answers for good: never write them again."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from dro_spec.policy import load_policy, policy_schema
from tests.policy import builders

FROZEN = Path(__file__).parent.parent / "frozen"


def test_a_file_with_every_feature():
    points = builders.scattered(300)
    status, values, decisions = zip(*(builders.expected(*point) for point in points))
    out = load_policy(FROZEN / "everything-v1.policy.json").evaluate(points)
    assert out.status.tolist() == list(status)
    np.testing.assert_allclose(np.c_[out.values, out.decisions], np.c_[values, decisions], atol=1e-12)


def test_a_solved_problem():
    policy = load_policy(FROZEN / "two_thrusters-v1.policy.json")
    # Within the ratings, surge = current and sway = wind + 2 skew, and these forces cost 1 and 2.
    skew, current, wind = 0.25, 2.0, 1.0
    main, side = np.linalg.solve([[1, skew], [-skew, 1]], [current, wind + 2 * skew])
    out = policy.evaluate([skew, current, wind])
    assert [out.values, *out.decisions] == pytest.approx([5, main, side, 0])


@pytest.mark.parametrize("name", ["everything", "two_thrusters"])
def test_they_fit_the_schema(name):
    jsonschema.validate(json.loads((FROZEN / f"{name}-v1.policy.json").read_text()), policy_schema())


def test_a_file_that_has_a_program_and_no_pieces():
    policy = load_policy(FROZEN / "two_thrusters-v1-program.policy.json")
    points = np.random.default_rng(0).uniform(policy.support.lower, policy.support.upper, (200, 3))
    out, whole = (
        policy.evaluate(points),
        load_policy(FROZEN / "two_thrusters-v1.policy.json").evaluate(points),
    )
    assert not policy.pieces and out.status.tolist() == whole.status.tolist()
    np.testing.assert_allclose(out.values, whole.values, atol=1e-9)
