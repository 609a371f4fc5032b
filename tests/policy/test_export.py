import json
from dataclasses import replace

import numpy as np
import pytest

from dro_spec import InputError
from dro_spec.policy.export.neighbours import neighbours
from dro_spec.policy.parts import Transform
from tests.policy import builders, runners
from tests.policy.builders import TOLERANCE, block, everything, piece, policy, positions

HOSTILE = (
    'a"b\'c\\', "*/ int x; /*", "line\nbreak\r\u2028", "</script><!--", "??/ ${p} $tables %s", '"""',
    "é1需要😀", "__proto__",
)  # fmt: skip


def all_features():
    odd = [np.where(np.eye(3), bad, 0.5) for bad in (np.nan, np.inf, -np.inf, 1e308)]
    return everything(), np.concatenate([builders.scattered(600), *odd])


def tolerances():
    blocks = [
        block([0], [0], [[0, 1]], [piece(0, [[0.5, -1]], [[0, 1]])], [[0.75, -1]]),
        block([1], [1], [[0, 1]], [piece(0, [[0.5, -1]], [[0, 1]])], complete=False),
    ]
    offsets = TOLERANCE * np.array([-1.1, -0.9, 0, 0.9, 1.1, 90, 110])
    line = np.add.outer([0, 0.5, 0.75, 1], offsets).ravel()
    points = np.concatenate([np.where(axis, line[:, None], 0.5) for axis in np.eye(3)])
    return policy([0] * 3, [1] * 3, blocks, H=[[0, 0, 2]], h=[1], equality=[True]), points


def many_pieces():
    return builders.maximum(builders.paraboloid(30, 3), "max"), np.random.default_rng(0).uniform(
        -1, 1, (60, 3)
    )


def pivoting():
    matrix = np.random.default_rng(0).normal(size=(4, 4, 2)) * np.array([1e-9, 1, 1e9, 1])[:, None, None]
    matrix[0, 0] = matrix[1, :, 0] = 0  # a zero pivot everywhere, and singular at xi[0] = 0
    mixed = replace(everything(), transforms=(Transform(positions(0), positions(3, 1, 0, 2), matrix),))
    return mixed, builders.scattered(60)


def nothing():
    return policy([], [], [block([], [], [], [], complete=False)], first_stage={}), np.zeros((1, 0))


@pytest.mark.parametrize("runner", runners.RUNNERS)
@pytest.mark.parametrize("case", [all_features, tolerances, many_pieces, pivoting, nothing])
def test_every_evaluator_agrees(case, runner, tmp_path):
    subject, points = case()
    runners.assert_agrees(runner(subject, points, tmp_path), subject, points)


@pytest.mark.parametrize("flags", [["-O0"], ["-Ofast"]])
def test_c_agrees_however_it_is_optimised(flags, tmp_path):
    subject, points = all_features()
    runners.assert_agrees(runners.in_c(subject, points, tmp_path, flags), subject, points)


def test_neighbours_are_the_pieces_across_each_condition():
    count = 12
    (only,) = builders.maximum(builders.paraboloid(count, 3)).blocks
    across = [other for own in range(count) for other in range(count) if other != own]
    assert neighbours(only, -np.ones(3), np.ones(3)).tolist() == across


@pytest.fixture
def hostile():
    names = {"uncertain_names": HOSTILE[:3], "decision_names": HOSTILE[3:7]}
    return replace(
        everything(), name="".join(HOSTILE), problem_hash="*/", first_stage={HOSTILE[7]: 1}, **names
    )


def test_names_stay_text_in_c_and_two_policies_share_a_program(hostile, tmp_path):
    (tmp_path / "pump.c").write_text(hostile.export("c", prefix="pump"))
    (tmp_path / "policy.c").write_text(everything().export("c"))
    (tmp_path / "main.c").write_text(
        '#include "pump.c"\n#include "policy.c"\n#include <stdio.h>\n'
        'static void show(const char *const *names) { for (; *names; names++) printf("%s|", *names); }\n'
        "int main(void) { show(pump_uncertain_names); show(pump_decision_names);"
        "show(pump_first_stage_names); fputs(pump_name, stdout); return 0; }\n"
    )
    runners.run(["gcc", *runners.STRICT, "main.c", "-o", "main"], tmp_path)
    assert runners.run([tmp_path / "main"], tmp_path).decode().split("|") == [*HOSTILE, hostile.name]


def test_names_stay_text_in_javascript(hostile, tmp_path):
    source = hostile.export("javascript")
    assert "</" not in source and "<!--" not in source
    (tmp_path / "policy.mjs").write_text(source)
    (tmp_path / "main.mjs").write_text(
        'import * as p from "./policy.mjs";'
        "console.log(JSON.stringify(p.uncertainNames.concat(p.decisionNames, p.firstStageNames, p.name)));"
    )
    assert json.loads(runners.run(["node", "main.mjs"], tmp_path)) == [*HOSTILE, hostile.name]


def test_names_stay_text_in_python(hostile):
    module = runners.python_module(hostile)
    assert module["UNCERTAIN_NAMES"] + module["DECISION_NAMES"] + module["FIRST_STAGE_NAMES"] == HOSTILE
    assert module["NAME"] == hostile.name
    with pytest.raises(ValueError, match="3 numbers, not 2"):
        module["evaluate"]([1, 2])


@pytest.mark.parametrize("prefix", ["", "2x", "a-b", "a\n", "é", "_a"])
def test_a_prefix_must_begin_a_c_name(prefix):
    with pytest.raises(InputError, match="prefix"):
        everything().export("c", prefix=prefix)


def test_an_unknown_target_lists_the_known_ones():
    with pytest.raises(InputError, match="'rust': choose one of c, javascript, python"):
        everything().export("rust")
