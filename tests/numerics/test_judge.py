"""The judge passes what a small move of the data explains, and refuses each forged claim."""

import copy
import json
import math
import os
import warnings
from random import Random
from types import SimpleNamespace

import pytest

import dro_spec
from tests.numerics import survey
from tests.numerics.documents import Draft
from tests.numerics.families import FAMILIES
from tests.numerics.judge import assess, judge
from tests.numerics.model import read
from tests.numerics.reference import optimum
from tests.numerics.truth import Truth
from tests.numerics.workers import run_all


def shop(constant=0, maximise=False):
    """The best is to order 50 with a crew of 2, for 76."""
    draft = Draft()
    draft.decision("order", 1)
    draft.decision("crew", 1, upper=9, integer=True)
    draft.first_row("staff", {"crew": 1e-12}, 1.5e-12)
    draft.uncertain("demand", 20, 90)
    draft.reaction("short", 4)
    draft.second_row("cover", {"order": 1, "short": 1, "demand": -1}, 0)
    return draft.document("shop", {"kind": "mad", "mean": [50], "deviation": [12]}, constant, maximise)


def claim(objective, bounds=None, first_stage=None, **changes):
    lower, upper = bounds or (objective, objective)
    stated = {"status": "optimal", "objective": objective, "lower_bound": lower, "upper_bound": upper}
    stated["gap"] = (upper - lower) / (max(abs(lower), abs(upper)) or 1)
    stated["first_stage"] = {"order": 50, "crew": 2} | (first_stage or {})
    return SimpleNamespace(**stated | {"policy": None} | changes)


def kinds(document, answer):
    return [kind for kind, _ in assess(Truth(document), answer).faults]


def jittered(document, random):
    moved = copy.deepcopy(document)

    def move(item):
        return list(map(move, item)) if isinstance(item, list) else item * (1 + random.uniform(-5e-9, 5e-9))

    moved["matrices"] |= {key: move(moved["matrices"][key]) for key in "AaBbCcWw" if key in moved["matrices"]}
    return moved


def exact_answer(document):
    model = read(document)
    cost, decision = optimum(model)
    if abs(cost) == math.inf:
        return dro_spec.InfeasibleError("none") if cost > 0 else dro_spec.UnboundedError("no floor")
    first_stage = {variable.name: float(value) for variable, value in zip(model.decisions, decision)}
    return claim(float(model.sign * (cost + model.constant)), first_stage=first_stage)


@pytest.mark.parametrize("family", FAMILIES)
def test_exact_answers_for_slightly_different_data_are_right(family):
    for seed in range(10):
        document = FAMILIES[family](seed)
        assert kinds(document, exact_answer(jittered(document, Random(seed)))) == [], seed


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (claim(76), []),
        (claim(76 - 5e-7), []),
        (claim(76 - 1e-5), ["decision is worse than claimed"]),
        (claim(76 + 1e-5), ["bound cuts off the optimum"]),
        (claim(77, (76, 77)), ["not optimal"]),
        (claim(77, (76, 77), status="limit"), ["status limit"]),
        (claim(76, (76 - 1e-5, 76), gap=0.0), ["gap is misreported"]),
        (claim(76, (76 + 1e-9, 76)), ["bounds cross"]),
        (claim(76, first_stage={"order": 49}), ["decision is worse than claimed"]),
        (claim(76, first_stage={"crew": 1}), ["decision breaks a row"]),
        (claim(76, first_stage={"crew": 2 + 1e-12}), ["decision is not whole"]),
        (
            claim(76, first_stage={"order": -1e-300}),
            ["decision breaks a bound", "decision is worse than claimed"],
        ),
        (claim(76, lower_bound=None), ["missing number"]),
        (dro_spec.InfeasibleError("forged"), ["wrong InfeasibleError"]),
        (dro_spec.UnboundedError("forged"), ["wrong UnboundedError"]),
    ],
)
def test_each_forged_claim_is_named(answer, expected):
    assert sorted(kinds(shop(), answer)) == expected


def test_a_maximisation_swaps_the_bounds():
    assert kinds(shop(maximise=True), claim(-76, (-76, -76 + 1e-5))) == []
    assert kinds(shop(maximise=True), claim(-76 - 1e-5)) == ["bound cuts off the optimum"]


@pytest.mark.parametrize("constant", [1e9, 1e20])
def test_a_constant_hides_no_poor_decision(constant):
    answer = claim(constant + 77, (constant + 76, constant + 77), {"crew": 3})
    assert kinds(shop(constant), answer) == ["not optimal without the constant"]


@pytest.mark.parametrize(("shortfall", "is_right"), [(1e-9, True), (1e-7, False)])
def test_either_status_is_right_only_on_the_edge_of_feasibility(shortfall, is_right):
    short, spare = shop(), shop()
    short["matrices"]["a"], spare["matrices"]["a"] = [9e-12 * (1 + shortfall)], [9e-12 * (1 - shortfall)]
    assert (kinds(short, claim(83, first_stage={"crew": 9})) == []) == is_right
    assert (kinds(spare, dro_spec.InfeasibleError("tight")) == []) == is_right


@pytest.mark.parametrize(
    ("forge", "expected"),
    [
        (lambda status, value, short: (status, value, short), []),
        (lambda status, value, short: (status, value, short * (1 - 1e-9)), []),
        (lambda status, value, short: (status, value * (1 + 1e-6), short), ["policy's value is wrong"]),
        (lambda status, value, short: (status, value, short * (1 + 1e-6)), ["reaction is not the best"]),
        (lambda status, value, short: (status, value, short * (1 - 1e-6)), ["reaction breaks a row"]),
        (lambda status, value, short: (status, value, short or -1e-12), ["reaction breaks a bound"]),
        (lambda status, value, short: ("uncovered", value, short), ["complete policy has no answer"]),
        (lambda status, value, short: ("infeasible", value, short), ["policy denies a reaction"]),
    ],
)
def test_each_forged_answer_of_a_policy_is_named(forge, expected):
    real = dro_spec.solve(shop()).policy

    def evaluate(points):
        out = real.evaluate(points)
        status, values, shorts = zip(*map(forge, out.status, out.values, out.decisions[:, 0]))
        return SimpleNamespace(status=status, values=values, decisions=[[short] for short in shorts])

    kept = {name: getattr(real, name) for name in ("first_stage", "decision_names", "complete", "save")}
    answer = claim(76, first_stage=real.first_stage, policy=SimpleNamespace(evaluate=evaluate, **kept))
    found = kinds(shop(), answer)
    assert set(expected) <= set(found) and bool(found) == bool(expected)


@pytest.mark.parametrize(
    ("error", "outcome"),
    [
        (dro_spec.SolverError("a"), "unsolved"),
        (dro_spec.InputError("a"), "unsolved"),
        (KeyError(), "crashed"),
    ],
)
def test_errors_are_told_apart(error, outcome):
    assert assess(Truth(shop()), error).outcome == outcome


@pytest.mark.parametrize(
    "write",
    [
        lambda: os.write(1, b"noise"),
        lambda: os.write(2, b"noise"),
        lambda: print("noise"),
        lambda: warnings.warn("noise", RuntimeWarning, stacklevel=1),
    ],
)
def test_output_during_a_solve_fails(write):
    verdict = judge(shop(), progress=lambda _: write())
    assert (verdict.outcome, verdict.verified, verdict.failed) == ("right", True, True)
    assert "noise" in verdict.output


def test_a_shown_model_loads(capsys):
    survey.main(["--show", "planned", "3"])
    assert dro_spec.load(json.loads(capsys.readouterr().out)).name == "planned_3"


def test_a_lost_process_costs_one_task():
    answers = [str(answer) for _, answer in run_all(os._exit, [(3,), (4,)], processes=1, patience=600)]
    assert answers == ["the process ended with code 3", "the process ended with code 4"]
