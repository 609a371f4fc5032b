"""The MILP oracle on any polytope, and the bounds that it proves on the slopes, against brute force."""

import numpy as np
import pytest

import dro_spec
from dro_spec.core.deadline import Deadline
from dro_spec.methods.epg.bounds.interface import SearchState
from dro_spec.methods.epg.decomposition import decompose
from dro_spec.methods.epg.oracles.dual_cone import DualCone
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.epg.vertices.early_proof import EarlyProof
from dro_spec.methods.settings import Settings
from dro_spec.solvers import load_backend
from tests.reduced import reduced_form
from tests.reference import brute_force, check_verified, solved
from tests.seeds import SEEDS, seeded

SUPPORTS = {
    "equal weights": ["down[1] + down[2] <= 1", "rise[1] + rise[2] <= 1.5"],
    "any weights": ["1.3 * down[1] + 0.6 * down[2] + 0.8 * rise[1] + 1.7 * rise[2] <= 2.1"],
    "overlapping": ["down[1] + down[2] + rise[1] <= 1.4", "down[2] + 2 * rise[1] + rise[2] <= 2"],
    "an equation": ["down[1] + 2 * rise[1] - rise[2] == 0.5", "down[2] + rise[2] <= 1.2"],
}
# What an outage leaves of a plant, and the most that a town can go without.
STAGES = {"slack": (0.5, 1e20), "no slack": (0.0, 1e20), "incomplete": (0.3, 3)}


def plants(seed, support, stage, kind="robust"):
    random, (left, most) = np.random.default_rng(seed), STAGES[stage]
    ambiguity = {"kind": kind}
    if kind != "robust":
        ambiguity |= {"samples": [[0.5, 0, 0, 0], [0, 0.5, 0.5, 0.5]]}
        ambiguity |= {"radius": 0.6} if kind == "wasserstein" else {}
    return dro_spec.load(
        {
            "sets": {"plants": 2, "towns": 2},
            "parameters": {
                "haul": {
                    "over": ["plants", "towns"],
                    "values": random.uniform(0, 5, (2, 2)).round(1).tolist(),
                },
                "load": {"over": "towns", "values": random.uniform(3, 8, 2).round(1).tolist()},
            },
            "first_stage": {
                "objective": "sum(size[i] for i in plants)",
                "variables": {"size": {"over": "plants", "lower": 1, "upper": 40}},
            },
            "uncertainty": {
                "variables": {
                    "down": {"over": "plants", "lower": 0, "upper": 1},
                    "rise": {"over": "towns", "lower": 0, "upper": 1},
                },
                "constraints": {f"row{number}": row for number, row in enumerate(SUPPORTS[support])},
            },
            "second_stage": {
                "objective": "sum(haul[i, j] * ship[i, j] for i in plants for j in towns) "
                "+ sum(9 * unmet[j] for j in towns)",
                "variables": {
                    "ship": {"over": ["plants", "towns"], "lower": 0},
                    "unmet": {"over": "towns", "lower": 0, "upper": most},
                },
                "constraints": {
                    "supply": f"sum(ship[i, j] for j in towns) <= size[i] * (1 - {1 - left} * down[i]) "
                    "for i in plants",
                    "cover": "sum(ship[i, j] for i in plants) + unmet[j] == load[j] * (1 + rise[j]) "
                    "for j in towns",
                },
            },
            "ambiguity": ambiguity,
        }
    )


@pytest.mark.parametrize("stage", STAGES)
@seeded(SEEDS // 5, least=0.9)
def test_it_finds_the_optimum_unaided(stage, seed, monkeypatch):
    monkeypatch.setattr("dro_spec.methods.epg.vertices.variant.Variant.discover", lambda *_: None)
    problem = plants(seed, list(SUPPORTS)[seed % 4], stage, ("robust", "mad", "wasserstein")[seed % 3])
    if result := solved(problem, oracle="milp", max_pieces=0):
        assert (result.status, result.objective) == ("optimal", pytest.approx(brute_force(problem.form)[1]))
        check_verified(problem, result.policy)
    return result


def split(problem):
    reduced, settings = reduced_form(problem), Settings(load_backend(), Deadline())
    decomposition = decompose(reduced.form, settings.backend, 64)
    parts = [Part(*numbered, decomposition.dual, settings) for numbered in enumerate(decomposition.recourses)]
    return reduced, decomposition, parts, settings


@pytest.mark.parametrize(("stage", "bounded"), [("slack", True), ("no slack", True), ("incomplete", False)])
def test_slopes_are_bounded_wherever_the_hardest_corner_has_a_reaction(stage, bounded):
    reduced, _, (part,), _ = split(plants(0, "overlapping", stage))
    part.set_candidate(np.array([9.0, 9.0]) / reduced.units.first_stage, np.zeros(0))
    part.pool.add(part.solve_at(part.recourse.support.lower[None]))
    assert DualCone.of(part, part.estimate(1).values[:, 0]).normalised != bounded


@pytest.mark.parametrize("stage", STAGES)
@seeded(SEEDS // 10, least=0.5)
def test_a_proof_beside_the_rounds_gives_the_cost_of_its_decision(stage, seed, monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.bounds.PROOF_SLACK", 0.0)
    problem = plants(seed, list(SUPPORTS)[seed % 4], stage)
    decision = np.random.default_rng(seed).uniform(8, 40, 2)
    reduced, decomposition, parts, settings = split(problem)
    state = SearchState(
        decision / reduced.units.first_stage, np.zeros(0), True, 1.0, decomposition.dual.centres, lower=0.0
    )
    settings.deadline.work, bound = 1e3, EarlyProof(decomposition, parts, settings)
    while np.isfinite(bound.expected_work(state)):
        found = bound.find(state, Deadline())
    status, cost = brute_force(problem.form.with_decision(decision))
    assert found.upper * reduced.units.cost == (pytest.approx(cost) if status == "optimal" else np.inf)
    return status == "optimal"
