"""The ways to evaluate a policy. Each yields (status, value, decision) for each point."""

import json
import shutil
import subprocess

import numpy as np
import pytest

from tests.policy import reference

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror"]

C_DRIVER = r"""
#define POLICY_DECLARATIONS_ONLY
#include "policy.c"
#include <stdio.h>
int main(void) {
    double point[POLICY_UNCERTAIN_COUNT + 1], out[POLICY_DECISION_COUNT + 2];
    while (fread(point, sizeof point, 1, stdin) == 1) {
        out[0] = policy_evaluate(point, out + 2, out + 1);
        fwrite(out, sizeof out, 1, stdout);
    }
    return 0;
}
"""

NODE_DRIVER = """
import { readFileSync } from "node:fs";
import { evaluate } from "./policy.mjs";
console.log(JSON.stringify(eval(readFileSync(0, "utf8")).map((point) => evaluate(point))));
"""


def run(command, folder, given=b""):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, cwd=folder, input=given, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def in_a_batch(policy, points, folder):
    out = policy.evaluate(points)
    return zip(out.status, out.values, out.decisions)


def in_c(policy, points, folder, flags=("-O2",)):
    (folder / "policy.c").write_text(policy.export("c"))
    (folder / "main.c").write_text(C_DRIVER)
    run(["gcc", *STRICT, *flags, "policy.c", "main.c", "-o", "main"], folder)
    output = run([folder / "main"], folder, np.column_stack([points, np.zeros(len(points))]).tobytes())
    for row in np.frombuffer(output).reshape(len(points), -1):
        assert row[0] == 0 or np.isnan(row[1:]).all()
        yield ("ok", "outside", "infeasible", "uncovered", "unfinished")[int(row[0])], row[1], row[2:]


def in_javascript(policy, points, folder):
    (folder / "policy.mjs").write_text(policy.export("javascript"))
    (folder / "main.mjs").write_text(NODE_DRIVER)
    for answer in json.loads(run(["node", "main.mjs"], folder, json.dumps(points.tolist()).encode())):
        yield answer["status"], answer["value"], answer["decision"]


def python_module(policy):
    module = {}
    exec(policy.export("python"), module)
    return module


def in_python(policy, points, folder):
    for answer in map(python_module(policy)["evaluate"], points):
        yield answer.status, answer.value, answer.decision


def by_specification(policy, points, folder):
    policy.save(folder / "policy.json")
    document = json.loads((folder / "policy.json").read_text())
    return (reference.evaluate(document, point) for point in points.tolist())


# Those that are compared with the package.
RUNNERS = [in_c, in_javascript, in_python, by_specification]


def assert_agrees(answers, policy, points):
    status, values, decisions = zip(*answers)
    out = policy.evaluate(points)
    assert list(status) == out.status.tolist()
    ok = np.flatnonzero(out.status == "ok")
    for given, wanted in (values, out.values[ok]), (decisions, out.decisions[ok]):
        given = np.reshape([given[k] for k in ok], wanted.shape)
        np.testing.assert_allclose(given, wanted, rtol=0, atol=1e-9 * np.abs(wanted).max(initial=0))
