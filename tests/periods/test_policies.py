"""A policy that steps: in the package, in the exports, and by the file's specification."""

import csv
import io
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import dro_spec
from dro_spec.policy import policy_schema
from dro_spec.policy.streaming import evaluate_file
from dro_spec.tables import csv_line
from tests.periods.family import drawn
from tests.policy import runners
from tests.reference import CASES

pytestmark = pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning")
FROZEN = Path(__file__).parent.parent / "frozen"
# Steered by points, by a rule and by a tree.
SOURCES = {
    "memory": CASES / "periods" / "each_memory.toml",
    "hard": CASES / "periods" / "each_hard.toml",
    "budget": CASES / "periods" / "path_budget.toml",
    "tree": drawn(2, "empirical", each_period=False),
    "prices": drawn(7, "worst_sample"),
    "ball": drawn(1, "wasserstein", each_period=False),
}


@cache
def solved(name):
    return dro_spec.solve(SOURCES[name], gap=1e-6 if name in ("memory", "hard", "tree", "prices") else 0.02)


def pairs_of_paths(policy, count):
    """Each path is followed by one with the same values up to some period. Also returns those periods."""
    random, support, seen = np.random.default_rng(0), policy.support, policy.periods.seen
    shape, middle = (2 * count, len(seen)), (support.lower + support.upper) / 2
    reach = random.choice([0.1, 0.2, 0.5, 1.1], (count, 1)).repeat(2, axis=0)
    paths = middle + reach * random.uniform(-1, 1, shape) * (support.upper - middle)
    paths[:, support.whole] = random.random(shape)[:, support.whole] < 0.2
    shared = random.integers(0, seen.max(), count)
    paths[1::2] = np.where(seen <= shared[:, None], paths[::2], paths[1::2])
    return paths, shared


def by_steps(policy, points, folder):
    for point in points:
        run, named = policy.start(), dict(zip(policy.uncertain_names, point))
        try:
            while run.waiting_for:
                run.observe({name: named[name] for name in run.waiting_for})
            yield "ok", run.value, [run.decisions[name] for name in policy.decision_names]
        except (dro_spec.InputError, dro_spec.InfeasibleError):
            status = policy.evaluate(point).status
            assert status != "ok"
            yield status, None, None


@pytest.mark.parametrize("runner", [runners.in_a_batch, by_steps, *runners.RUNNERS])
@pytest.mark.parametrize("name", SOURCES)
def test_the_same_past_gets_the_same_decisions(name, runner, tmp_path):
    policy, periods = solved(name).policy, dro_spec.load(SOURCES[name]).form.periods
    paths, shared = pairs_of_paths(policy, 4 if runner is runners.by_specification else 20)
    answers, compared = list(runner(policy, paths, tmp_path)), 0
    runners.assert_agrees(answers, policy, paths)
    sight = np.where(periods.decided, periods.decided - periods.ahead, np.inf)
    for one, other, period in zip(answers[::2], answers[1::2], shared):
        if one[0] == other[0] == "ok":
            assert np.array_equal(np.array(one[2])[sight <= period], np.array(other[2])[sight <= period])
            compared += 1
    assert compared


def test_a_run_gives_each_decision_when_it_is_due():
    policy = solved("memory").policy
    for run in policy.start(), runners.python_module(policy)["start"]():
        assert list(run.decisions) == ["room", "order[1,1]", "order[2,1]"]
        with pytest.raises(ValueError if not isinstance(run, dro_spec.Run) else dro_spec.InputError):
            run.observe({"demand[1,1]": 1e6, "demand[2,1]": 30})
        new = run.observe({"demand[2,1]": 30, "demand[1,1]": 50})
        assert {name.partition(",")[2] for name in new if name.startswith("order")} == {"2]"}
        # The stock of 35 meets the first demand.
        assert new["held[1,1]"] - new["rush[1,1]"] == pytest.approx(35 - 50)
        assert run.value is None and run.waiting_for == ("demand[1,2]", "demand[2,2]")
        run.observe([20, 25])
        assert "peak" in run.observe([25, 44])
        assert run.value == pytest.approx(policy.evaluate([50, 20, 25, 30, 25, 44]).values)


def test_the_exports_step_as_the_package_does(tmp_path):
    policy, steps = solved("memory").policy, [[50, 30], [1e6, 0], [20, 25]]
    run = policy.start()
    run.observe(steps[0])
    run.observe(steps[2])
    wanted = [run.decisions.get(name, np.nan) for name in policy.decision_names]
    (tmp_path / "policy.mjs").write_text(policy.export("javascript"))
    (tmp_path / "main.mjs").write_text(
        f"""import {{ start }} from "./policy.mjs"; const run = start();
        for (const values of {steps}) try {{ run.observe(values); }}
        catch (error) {{ console.log(error.status); }}
        console.log(JSON.stringify(run.decisions));"""
    )
    status, decisions = runners.run(["node", "main.mjs"], tmp_path).decode().split("\n", 1)
    assert status == "outside" and json.loads(decisions) == pytest.approx(run.decisions)
    (tmp_path / "main.c").write_text(
        policy.export("c")
        + """#include <stdio.h>
        int main(void) {
            static policy_run run;
            double steps[3][2] = {{50, 30}, {1e6, 0}, {20, 25}};
            policy_start(&run);
            for (int k = 0; k < 3; k++) if (policy_observe(&run, steps[k]) != (k == 1)) return 1;
            return !fwrite(run.decision, sizeof(double), POLICY_DECISION_COUNT, stdout);
        }"""
    )
    runners.run(["gcc", *runners.STRICT, "main.c", "-o", "main"], tmp_path)
    np.testing.assert_allclose(np.frombuffer(runners.run([tmp_path / "main"], tmp_path)), wanted, atol=1e-9)


def test_eval_leaves_empty_what_must_wait(tmp_path):
    policy = solved("memory").policy
    lines = [policy.uncertain_names, [50, 20, 25, 30, 25, 44], [50, None, None, 30, None, None]]
    (tmp_path / "paths.csv").write_text("".join(map(csv_line, [*lines, [50, None, 25, 30, 25, 44]])))
    evaluate_file(policy, tmp_path / "paths.csv", output := io.StringIO())
    whole, begun, gap = csv.DictReader(io.StringIO(output.getvalue()))
    given = {name for name, cell in begun.items() if cell}
    due = {
        f"{name}[{i},{t}]" for name, t in (("order", 1), ("order", 2), ("rush", 1), ("held", 1)) for i in "12"
    }
    assert given == {"status", *due} and all(begun[name] == whole[name] for name in given)
    assert gap["status"] == "outside"


@pytest.mark.parametrize("name", SOURCES)
def test_the_file_fits_its_schema_and_reads_back(name, tmp_path):
    solved(name).policy.save(path := tmp_path / "policy.json")
    jsonschema.validate(document := json.loads(path.read_text()), policy_schema())
    dro_spec.load_policy(path).save(again := tmp_path / "again.json")
    assert document["version"] == 4 and again.read_bytes() == path.read_bytes()
    assert dro_spec.verify(SOURCES[name], path).passed


def test_a_frozen_file():
    policy = dro_spec.load_policy(FROZEN / "hydro-v4.policy.json")
    problem = dro_spec.load(CASES / "periods" / "hydro_3.toml")
    samples = problem.form.ambiguity.samples
    paths = np.array(np.meshgrid(*samples.T)).reshape(samples.shape[1], -1).T
    assert policy.evaluate(paths).values.mean() + policy.first_stage_cost == pytest.approx(8333.33333)
    assert dro_spec.verify(problem, policy).passed


def with_proof(policy, **changes):
    proof = replace(policy.certificate.periods, **changes)
    return replace(policy, certificate=replace(policy.certificate, periods=proof))


def with_bounds(policy, shift):
    old = policy.certificate
    moved = {key: getattr(old, key) + shift for key in ("objective", "lower_bound", "upper_bound")}
    return replace(policy, certificate=replace(old, **moved))


@pytest.mark.parametrize("share", [-0.05, 0.05])
@pytest.mark.parametrize("name", SOURCES)
def test_verify_refuses_false_bounds(name, share):
    result = solved(name)
    assert not dro_spec.verify(SOURCES[name], with_bounds(result.policy, share * result.objective)).passed


def test_verify_refuses_forged_proofs_and_steps():
    policy = solved("memory").policy
    proofs, (first, *later) = policy.certificate.periods.steps, policy.periods.steps
    cheaper = tuple(replace(own, values=own.values - 10) for own in proofs)
    careless = replace(first, program=replace(first.program, cost=-first.program.cost))
    for forged in (
        with_bounds(with_proof(policy, steps=cheaper), -10),
        with_proof(policy, steps=proofs[1:]),
        replace(policy, periods=replace(policy.periods, steps=(careless, *later))),
        replace(policy, first_stage={"room": policy.first_stage["room"] + 1}),
    ):
        assert not dro_spec.verify(SOURCES["memory"], forged).passed


def test_verify_refuses_a_rule_that_sees_the_future():
    policy = solved("budget").policy
    rule = policy.certificate.periods.rule
    table = rule.coefficients.placed(
        rule.coefficients.shape, (np.array([2]), np.array([3]), np.array([1e-12]))
    )
    found = dro_spec.verify(SOURCES["budget"], with_proof(policy, rule=replace(rule, coefficients=table)))
    assert not found.passed and "sees the future" in str(found)


def test_a_run_whose_last_check_is_stopped_is_not_optimal(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("dro_spec.checker.periods.cost_of_points", stop)
    result = dro_spec.solve(CASES / "periods" / "hydro_3.toml", no_policy=True)
    assert (result.status, result.objective) == ("limit", pytest.approx(8333.33333))
