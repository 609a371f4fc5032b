"""Solves that reuse what earlier ones found."""

import math

import numpy as np
import pytest

import dro_spec
from benchmarks.backtest_times import _battery
from tests.reference import CASES, load_case


@pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning")
@pytest.mark.parametrize("name", ["relief_small", "relief_medium"])
def test_what_is_recalled_never_changes_an_optimum(name):
    sampled = {"ambiguity.kind": "wasserstein", "ambiguity.radius": 2}
    changes = [
        sampled,
        {**sampled, "ambiguity.radius": 9},
        {**sampled, "ambiguity.norm": "inf"},
        {**sampled, "uncertainty.variables.demand.upper": "400 * base"},
        {"ambiguity.kind": "empirical"},
        {},
        {"second_stage.variables.emergency.upper": 3},
        {
            "second_stage.objective": "sum(ship[i, j] for (i, j) in arcs) "
            "+ sum(2 * emergency[i] for i in depots) + sum(3 * outsourced[j] for j in zones)"
        },
        {"ambiguity.kind": "robust"},
    ]
    memory, fresh = dro_spec.Memory(), {}
    for index in [*range(len(changes)), *np.random.default_rng(0).permutation(len(changes))]:
        problem = dro_spec.load(CASES / f"{name}.toml", set=changes[index])
        result = dro_spec.solve(problem, reuse=memory)
        if index in fresh:
            assert dro_spec.verify(problem, result.policy).passed
        else:
            fresh[index] = dro_spec.solve(problem, no_policy=True).objective
        assert result.objective == pytest.approx(fresh[index], rel=1e-6)


def test_a_repeated_solve_takes_fewer_rounds():
    problem, memory = load_case("relief_large", kind="wasserstein", radius=5), dro_spec.Memory()
    first, second = (dro_spec.solve(problem, reuse=memory, no_policy=True) for _ in range(2))
    assert 2 * len(second.rounds) <= len(first.rounds)


def test_a_solve_that_starts_from_the_last_extensive_form_keeps_its_optimum(monkeypatch, caplog):
    monkeypatch.setattr("dro_spec.core.tuning.kernels.HIGHS_LINEAR_SIZE", 500)
    monkeypatch.setattr("dro_spec.core.tuning.kernels.JIT_LOAD_WORK", math.inf)  # so that rounds are slow
    random, memory = np.random.default_rng(0), dro_spec.Memory()
    for count in 12, 12, 9:
        problem = _battery({"rows": random.uniform(0, 800, (count, 24))})
        with caplog.at_level("INFO", "dro_spec"):
            warm = dro_spec.solve(problem, no_policy=True, reuse=memory)
        assert warm.objective == pytest.approx(dro_spec.solve(problem, no_policy=True).objective, rel=2e-6)
    assert caplog.text.count("a related solve needed that") == 2
