"""The benchmark's peers, against drospec's optima."""

from __future__ import annotations

import math
import subprocess
import sys
from itertools import pairwise
from typing import Any

import pytest

import dro_spec
from benchmarks import integer_families
from benchmarks.harness import ROOT
from benchmarks.peers import PEERS
from tests.reference import load_case

BALL = {"kind": "wasserstein", "norm": 1, "radius": 0.5}


def stocks(budget: float, **ambiguity: Any) -> dro_spec.Problem:
    """A profit with whole orders, a constant, a price that is uncertain, and demand that must be met."""
    return dro_spec.load(
        {
            "sense": "max",
            "first_stage": {
                "objective": "100 - 3 * near - 2 * far",
                "variables": {"near": {"lower": 0, "type": "integer"}, "far": {"lower": 0, "upper": 9}},
            },
            "uncertainty": {
                "variables": {"east": {"lower": 1, "upper": 5}, "west": {"lower": 2, "upper": 6}},
                "constraints": {"budget": f"east + west <= {budget}"} if budget < math.inf else {},
            },
            "second_stage": {
                "objective": "0.1 * west * near - 2 * moved - 5 * bought - east",
                "variables": {"moved": {"lower": 0}, "bought": {"lower": 0.5, "upper": 2}},
                "constraints": {"east": "near + moved >= east", "west": "far - moved + bought >= west"},
            },
            "ambiguity": ambiguity,
        }
    )


PROBLEMS = {
    "fractional budget": lambda: stocks(8.5, kind="robust"),
    "deviations on a box": lambda: stocks(math.inf, kind="mad", mean=[2, 4], deviation=[0.5, 1]),
    "ball on a polytope": lambda: stocks(8.5, samples=[[2, 3], [4, 4]], weights=[0.3, 0.7], **BALL),
    "whole orders": lambda: stocks(math.inf, kind="empirical", samples=[[2, 3], [4.5, 4]]),
    "equalities and fixed values": lambda: load_case("power_plants", **BALL),
    "uncertain yields": lambda: load_case("farmer"),
    "uncertain yields with deviations": lambda: load_case("farmer", kind="mad"),
}
EMPIRICAL = ("whole orders", "uncertain yields")


def prepared(name: str) -> Any:
    if reason := PEERS[name].prepare():
        pytest.skip(reason)
    return PEERS[name]


@pytest.mark.parametrize(
    ("name", "case"),
    [
        (name, case)
        for name, peer in PEERS.items()
        for case in PROBLEMS
        if ("empirical" in peer.kinds) == (case in EMPIRICAL) and name != "comonotone"
    ],
)
def test_bounds_tighten_around_the_optimum(name: str, case: str) -> None:
    peer, problem, reports = prepared(name), PROBLEMS[case](), []
    assert peer.run(problem, 60, lambda *bounds: reports.append(bounds)) is None
    optimum = dro_spec.solve(problem, no_policy=True).objective
    for before, after in pairwise(reports):
        assert before != after and before[0] <= after[0] and after[1] <= before[1]
    lower, upper = reports[-1]
    assert lower - 2e-6 * abs(optimum) <= optimum <= upper + 2e-6 * abs(optimum)
    if name == "rsome":
        guarantee, other = (upper, lower) if problem.form.sense == "min" else (lower, upper)
        assert guarantee == pytest.approx(optimum, rel=0.05) and math.isinf(other)
    else:
        assert (lower, upper) == pytest.approx((optimum, optimum), rel=1.1e-4)


@pytest.mark.parametrize("risk", [{}, {"risk.tail": 0.3, "risk.weight": 0.6}])
@pytest.mark.parametrize("radius", [0, 0.2])
def test_the_extensive_form_with_risk_and_total_variation(risk: dict[str, float], radius: float) -> None:
    divergence = {"ambiguity.kind": "divergence", "ambiguity.divergence": "tv", "ambiguity.radius": radius}
    problem, reports = dro_spec.load(integer_families.sites(4, 6, 0), set=risk | divergence), []
    assert prepared("extensive").run(problem, 60, lambda *bounds: reports.append(bounds)) is None
    assert reports[-1][1] == pytest.approx(dro_spec.solve(problem, no_policy=True).objective, rel=1.1e-4)


def test_the_extensive_form_on_a_known_worst_case() -> None:
    problem, reports = dro_spec.load(integer_families.flexibility(3, 0)), []
    assert prepared("comonotone").run(problem, 60, lambda *bounds: reports.append(bounds)) is None
    optimum = dro_spec.solve(problem, oracle="sweep", no_policy=True).objective
    assert reports[-1][0] == pytest.approx(optimum, rel=1.1e-4)


@pytest.mark.parametrize(("rule", "method"), [("affine", "affine"), ("capped", "lifted")])
def test_rsome_finds_the_same_rules(rule: str, method: str) -> None:
    prepared("rsome")
    from benchmarks.peers.rsome import rsome_rule

    problem = load_case("relief_small")
    ours = dro_spec.solve(problem, method=method, no_policy=True).objective
    assert rsome_rule(problem, rule)["objective"] == pytest.approx(ours, rel=1e-6)


@pytest.mark.parametrize(
    ("case", "reason"),
    [("farmer", "not for `empirical`"), ("three_items", "norm 1"), ("random_yield", "multiply")],
)
def test_a_peer_says_why_it_gives_up(case: str, reason: str) -> None:
    assert reason in prepared("ccg").run(load_case(case), 60, lambda *_: pytest.fail("it reported"))


def test_no_time_gives_no_bounds() -> None:
    assert prepared("ccg").run(load_case("location"), 0, lambda *_: pytest.fail("it reported")) is None


def test_the_list_of_peers_imports_no_library() -> None:
    libraries = {"highspy", "mpisppy", "pyomo", "rsome", "scipy"}
    code = f"import sys, benchmarks.peers; assert not {libraries} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
