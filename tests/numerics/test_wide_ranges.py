"""Seeded models with wide-ranging numbers, against exact arithmetic.

For a long run, `python -m tests.numerics.survey` says more.
"""

import math

import pytest

from tests import seeds
from tests.numerics.families import FAMILIES
from tests.numerics.judge import judge

SEEDS = seeds.SEEDS // 2
UNSOLVED_SHARE = {"wide2": 0, "wide4": 0.005, "wide6": 0.05, "planned": 0}


@pytest.mark.parametrize("family", FAMILIES)
def test_no_answer_is_false_and_few_are_missing(family):
    verdicts = [judge(FAMILIES[family](seed), verify=seed % 3 == 0) for seed in range(SEEDS)]
    failed, unsolved = [], []
    for seed, verdict in enumerate(verdicts):
        if verdict.failed or verdict.outcome == "unsolved":
            line = f"{family} {seed} {verdict.outcome} {verdict.reason} {verdict.output[:200]}"
            (failed if verdict.failed else unsolved).append(line)
    assert not failed, "\n".join(failed)
    assert len(unsolved) <= math.ceil(UNSOLVED_SHARE[family] * SEEDS), "\n".join(unsolved)
    assert sum(verdict.outcome == "no reference" for verdict in verdicts) <= SEEDS // 100


HARD_POLICIES = {
    "a thin region under a steep penalty": ("wide6", [104, 731, 937, 2508]),
    "a corner where huge terms vanish": ("wide6", [537, 2342, 5204, 6196, 7829, 8542]),
    "a reduced cost that dwarfs its rounding": ("wide4", [10357]),
    "a decision that is short by its last digit": ("wide4", [2180]),
    "an integer stock in the hundreds of millions": ("planned", [123, 3680, 4377]),
}


@pytest.mark.parametrize(
    ("cause", "seed"), [(cause, seed) for cause, (_, drawn) in HARD_POLICIES.items() for seed in drawn]
)
def test_a_hard_policy_is_right(cause, seed):
    verdict = judge(FAMILIES[HARD_POLICIES[cause][0]](seed))
    assert (verdict.outcome, verdict.failed) == ("right", False)


@pytest.mark.parametrize(
    ("family", "seed"), [("wide6", 910), ("wide6", 2557), ("wide6", 9128), ("wide4", 3382), ("wide4", 11274)]
)
def test_a_policy_is_verified_where_large_terms_of_the_decision_cancel(family, seed):
    verdict = judge(FAMILIES[family](seed))
    assert (verdict.outcome, verdict.verified) == ("right", True)
