"""Problems with hundreds of pieces, on which the oracles, and the walk's two versions, must agree."""

import logging
from collections import namedtuple

import numpy as np
import pytest

import dro_spec
from dro_spec.core.tuning import kernels as kernel_tuning
from dro_spec.methods.epg.oracles import ORACLES
from dro_spec.methods.epg.oracles.branching import depth_first
from tests import seeds
from tests.random_problems import dense, network
from tests.reference import brute_force, check_policy, check_worst_case, load_case, solved
from tests.seeds import seeded

SEEDS = seeds.SEEDS // 10
AMBIGUITIES = (
    {"kind": "mad"},
    {"kind": "robust"},
    *({"kind": "wasserstein", "radius": 1, "norm": norm} for norm in (1, 2, "inf")),
)


def drawn(seed):
    return dro_spec.load((network, dense)[seed % 2](seed, AMBIGUITIES[seed // 2 % len(AMBIGUITIES)]))


@seeded(SEEDS, least=0.5)
def test_every_oracle_gives_the_same_optimum(seed, monkeypatch):
    problem = drawn(seed)
    form, result = problem.form, solved(problem, max_pieces=10**6)
    expected = result and pytest.approx(result.objective, rel=2e-6, abs=1e-7)
    if result:
        check_worst_case(form, result)
        check_policy(form, result.policy, count=6, seed=seed)
        assert dro_spec.verify(problem, result.policy).passed
    oracles = ["walk"]
    if form.ambiguity.norm in (None, 1):
        oracles += ["sweep", "products", "milp"]
        vertices = (
            solved(problem, method="full-vertex", no_policy=True)
            if len(form.support.variables) < 5
            else result
        )
        assert (vertices and vertices.objective) == expected
    for threshold, names in ((kernel_tuning.JIT_LOAD_WORK, oracles), (0.0, oracles[:2])):
        monkeypatch.setattr(kernel_tuning, "JIT_LOAD_WORK", threshold)
        for oracle in names:
            found = solved(problem, oracle=oracle, threads=1 + seed % 2, no_policy=True)
            assert (found and found.objective) == expected, (oracle, threshold)
    return result is not None


@seeded(SEEDS, least=0.5)
def test_each_oracle_finds_the_worst_piece_unaided(seed, monkeypatch):
    """Discovery usually leaves an oracle nothing to find, which would hide one that misses pieces."""
    problem = drawn(seed)
    result = solved(problem, no_policy=True)
    monkeypatch.setattr("dro_spec.methods.epg.vertices.variant.Variant.discover", lambda *_: None)
    oracles = [("walk", kernel_tuning.JIT_LOAD_WORK), ("walk", 0.0)]
    if problem.form.ambiguity.norm is None:
        oracles += [("sweep", 0.0), ("products", 0.0), ("milp", 0.0)]
    for oracle, threshold in oracles:
        monkeypatch.setattr(kernel_tuning, "JIT_LOAD_WORK", threshold)
        found = solved(problem, oracle=oracle, no_policy=True)
        assert (found and found.objective) == (
            result and pytest.approx(result.objective, rel=2e-6, abs=1e-7)
        ), oracle
    return result is not None


def test_the_compiled_walk_does_not_depend_on_threads(monkeypatch):
    monkeypatch.setattr(kernel_tuning, "JIT_LOAD_WORK", 0.0)
    one, two = (dro_spec.solve(load_case("relief_12"), threads=threads, no_policy=True) for threads in (1, 2))
    assert one.first_stage == two.first_stage and one.objective == two.objective == pytest.approx(649.8852012)


def test_a_walk_that_outgrows_its_memory_proves_nothing(monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.oracles.WALK_MEMORY", 100)
    problem = load_case("relief_large")
    stopped = dro_spec.solve(problem, oracle="walk", no_policy=True)
    assert stopped.status == "limit" and stopped.lower_bound - 1e-6 <= 475.4011156 < stopped.objective
    monkeypatch.setattr("dro_spec.methods.epg.vertices.separator.BOUNDS", [])
    with pytest.raises(dro_spec.SolverError, match="another oracle"):
        dro_spec.solve(load_case("relief_12"), oracle="walk")
    result = dro_spec.solve(problem, no_policy=True)
    assert result.objective == pytest.approx(475.4011156)
    assert result.rounds[-1].oracle == "sweep"


@pytest.mark.parametrize(
    ("oracle", "ambiguity", "words"),
    [
        ("bilinear", {}, "gurobi"),
        *(
            (oracle, {"kind": "wasserstein", "radius": 1, "norm": norm}, "sum over coordinates")
            for oracle in ("sweep", "milp", "products")
            for norm in (2, "inf")
        ),
    ],
)
def test_an_oracle_refuses_what_it_is_not_exact_for(oracle, ambiguity, words):
    with pytest.raises(dro_spec.InputError, match=words):
        dro_spec.solve(load_case("relief_small", **ambiguity), oracle=oracle)


@pytest.mark.parametrize(("oracle", "winner"), [("auto", "items"), ("products", "products")])
def test_items_that_share_a_budget(oracle, winner):
    count = 30
    document = {
        "sets": {"items": count},
        "parameters": {"price": {"over": "items", "values": np.arange(1.0, count + 1)}},
        "uncertainty": {
            "variables": {"surge": {"over": "items", "lower": 0, "upper": 1}},
            "constraints": {"budget": "sum(surge[k] for k in items) <= 2.75"},
        },
        "second_stage": {
            "objective": "sum(price[k] * short[k] for k in items)",
            "variables": {"short": {"over": "items", "lower": 0}},
            "constraints": {"cover": "short[k] >= surge[k] - 0.5 for k in items"},
        },
        "ambiguity": {"kind": "robust"},
    }
    result = dro_spec.solve(document, oracle=oracle)
    assert result.objective == pytest.approx(30 * 0.5 + 29 * 0.5 + 28 * 0.25, rel=1e-6)
    assert result.policy.certificate.cover.grounds[0].name == winner and result.policy.pieces == 2 * count


@seeded(4, least=0.5)
@pytest.mark.parametrize("ambiguity", [{"kind": "empirical"}, {"kind": "wasserstein", "radius": 0}])
def test_many_samples_in_groups_match_the_extensive_form(seed, ambiguity):
    document = (network, dense)[seed % 2](seed, ambiguity)
    corners, random = document["ambiguity"]["samples"], np.random.default_rng(seed)
    document["ambiguity"]["samples"] = random.dirichlet([0.5] * len(corners), 130) @ corners
    problem = dro_spec.load(document)
    result = solved(problem)
    if ambiguity["kind"] == "empirical":
        assert (result and result.objective) == pytest.approx(brute_force(problem.form)[1], rel=2e-6)
    if result:
        check_worst_case(problem.form, result)
        assert dro_spec.verify(problem, result.policy).passed
    return result is not None


def test_the_race_logs_what_it_considered_what_it_excluded_and_what_proved_the_bound(caplog):
    with caplog.at_level(logging.INFO, "dro_spec.methods.epg.oracles"):
        dro_spec.solve(load_case("relief_large"), no_policy=True)
    lines = [record.getMessage() for record in caplog.records if record.name.endswith("race")]
    (considered,) = (line for line in lines if "considered" in line)
    for name in ORACLES:
        assert (f"`{name}`" in considered) != any(f"`{name}` is excluded, because" in line for line in lines)
    assert "Part 0: `items` is excluded, because it needs ambiguity of kind robust." in lines
    assert "`walk` proved a bound" in lines[-1] and len(lines) == len(set(lines))


def test_the_bound_of_a_tree_counts_pruned_and_unsplittable_nodes_but_not_enumerated_ones():
    Node = namedtuple("Node", "bound children")
    root = Node(9, [Node(2, "never expanded"), Node(5, None), Node(8, [])])
    assert list(depth_first(root, lambda node: node.children, lambda node: node.bound <= 3)) == [8, 5, 5, 5]
    assert list(depth_first(root, lambda node: node.children, lambda node: node.bound <= 8))[-1] == 8
