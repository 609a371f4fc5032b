"""Big Ms beside more uncertain values than the checker can list corners for."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

import dro_spec
from dro_spec.checker import CheckFailed
from dro_spec.checker.upper_bound import Unfinished, completed
from dro_spec.model.big_m import big_ms
from dro_spec.model.statement import state
from dro_spec.solvers import load_backend
from tests.numerics.big_m import KINDS, Model, verdict, verdict_beside_twin
from tests.reference import CASES
from tests.seeds import SEEDS

FOLDER = CASES / "big_m"


@pytest.mark.parametrize(("name", "optimum"), [("huge_capacity", 260), ("two_plants", 88)])
def test_the_optimum_worked_out_by_hand(name, optimum):
    result = dro_spec.solve(FOLDER / f"{name}.toml")
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-6)
    assert dro_spec.verify(FOLDER / f"{name}.toml", result.policy).passed


@pytest.mark.parametrize("big", [1e10, 3e12, 1e14])
@pytest.mark.parametrize("gate", ["(1 - down)", "(1 - shut)"])
def test_a_constant_keeps_its_digits_beside_a_big_m(big, gate):
    document = {
        "first_stage": {
            "objective": "100 * (1 - shut) + size",
            "variables": {"shut": {"type": "binary"}, "size": {"lower": 0}},
            "constraints": {"least": f"size >= 1.07 - {big} * (1 - shut)"},
        },
        "uncertainty": {"variables": {"down": {"lower": 0, "upper": 1}}},
        "second_stage": {
            "objective": "20 * short",
            "variables": {"flow": {"lower": 0}, "short": {"lower": 0}},
            "constraints": {"gate": f"flow <= 3.11 + {big} * {gate}", "need": "flow + short >= 4 + down"},
        },
        "ambiguity": {"kind": "robust"},
    }
    result = dro_spec.solve(document)
    assert result.objective == pytest.approx(1.07 + 20 * (5 - 3.11), rel=1e-8)
    assert result.policy.evaluate([1.0]).decisions == pytest.approx([3.11, 1.89], rel=1e-8)
    assert dro_spec.verify(document, result.policy).passed


def test_a_huge_capacity_that_may_fail_does_not_hide_infeasibility():
    with pytest.raises(dro_spec.InfeasibleError):
        dro_spec.solve(FOLDER / "infeasible.toml")


def test_a_released_false_optimum_is_rejected():
    found = dro_spec.verify(FOLDER / "huge_capacity.toml", FOLDER / "huge_capacity.false.policy.json")
    assert "upper bound" in [own.name for own in found.checks if not own.passed]


def test_an_unfinished_proof_cannot_pass():
    proof = Unfinished("the corners are too many")
    with pytest.raises(TypeError):
        bool(proof)
    with pytest.raises(CheckFailed, match="the corners are too many"):
        completed(proof)


@pytest.mark.parametrize(
    ("first", "options"), [(0, {}), (20, {}), (40, {"verify": True}), (60, {"decades": (4, 8)})]
)
def test_the_seeded_family(first, options):
    seeds = range(first * SEEDS, first * SEEDS + SEEDS // 10)
    assert Counter(verdict(seed, **options) for seed in seeds) == {"right": len(seeds)}


@pytest.mark.parametrize("kind", KINDS)
def test_other_kinds_agree_with_ordinary_numbers(kind):
    assert verdict_beside_twin(KINDS.index(kind), kind) == "right"


def test_the_excess_is_what_the_ordinary_rows_lack_and_is_never_negative():
    checked = 0
    for seed in range(SEEDS // 3):
        form = state(dro_spec.load(Model(seed).document()).form, load_backend()).form
        if (big := big_ms(form)) is None:
            continue
        checked += 1
        bounds, first = form.support.variables, form.first_stage
        points = np.random.default_rng(seed).uniform(bounds.lower, bounds.upper, (3, len(bounds)))
        for whole, point in product(product([0.0, 1.0], repeat=form.integer.sum()), points):
            decision = np.clip(0.0, first.lower, first.upper)
            decision[form.integer] = whole
            written, ordinary = (
                (own.B @ decision + own.B_xi.at(point) @ decision) - own.w - own.W @ point
                for own in (form, big.ordinary)
            )
            excess = big.second.at(decision, point[None])[0]
            assert (excess >= 0).all()
            assert written == pytest.approx(ordinary + excess, rel=1e-12, abs=1e-3)
    assert checked >= SEEDS // 6
