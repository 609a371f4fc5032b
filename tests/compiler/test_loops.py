"""Indexed loops against Python's own comprehensions."""

import random

import pytest

from dro_spec.readers.compiler.scope import Symbols
from tests.compiler.forms import compiled, refusal, second_stage_rows

TESTS = [
    *(
        "i == n",
        "n == j",
        "i == j",
        "j == n - 1",
        "i + 1 == n",
        "i < n",
        "j != n",
        "home[i] == n",
        "j == home[n]",
    ),
    *(
        "(i, n) in arcs",
        "(n, j) in arcs",
        "(j, i) in arcs",
        "(i, n) not in arcs",
        "(i, j) == (n, 2)",
        "i in few",
    ),
    *("(i + 1, n) in arcs", "(i, i) in arcs", "(i in few and rank[i] == n)", "(n in few and j == rank[n])"),
]
LOOPS = ["for (i, j) in arcs", "for i in nodes for j in nodes", "for j in few for i in nodes if i != 2"]


def problem(sets, parameters, constraint):
    return {
        "sets": sets,
        "parameters": parameters,
        "uncertainty": {"variables": {"d": {}}},
        "second_stage": {"variables": {"y": {"over": "pairs"}}, "constraints": {"row": constraint}},
        "ambiguity": {"kind": "robust"},
    }


@pytest.mark.parametrize("seed", range(150))
def test_conditions_select_what_python_selects(seed):
    draw = random.Random(seed)
    nodes = draw.sample(range(1, 6), 5)
    pairs = [(i, j) for i in nodes for j in nodes]
    sets = {"nodes": nodes, "pairs": pairs, "arcs": draw.sample(pairs, 12), "few": draw.sample(nodes, 3)}
    data = {
        "home": {i: draw.choice(nodes) for i in nodes},
        "rank": {i: draw.choice(nodes) for i in sets["few"]},
    }
    test = draw.choice(TESTS)
    for _ in range(draw.randrange(3)):
        test += draw.choice([" and ", " or ", " if ", " and not "]) + draw.choice(TESTS)
    clauses = f"for n in nodes {draw.choice(LOOPS)} if {test}"
    parameters = {
        name: {"over": over, "values": data[name]} for name, over in (("home", "nodes"), ("rank", "few"))
    }

    form = compiled(problem(sets, parameters, f"y[i, j] >= n {clauses}"))

    expected = eval(f"[({{f'y[{{i}},{{j}}]': 1}}, n) {clauses}]", sets | data)
    assert [(row[1], row[3]) for row in second_stage_rows(form)] == expected


@pytest.fixture
def spent(monkeypatch):
    steps, spend = [], Symbols.spend
    monkeypatch.setattr(Symbols, "spend", lambda self, more: (steps.append(more), spend(self, more)))
    return steps


@pytest.mark.parametrize(
    "constraint",
    [
        "sum(y[i, j] for i in nodes if (i, j) in pairs) >= d for j in nodes",
        "sum(y[i, j] for (i, j) in pairs if j == n) >= d for n in nodes",
        "sum(y[i, j] for (i, j) in pairs if i == n or j == n) >= d for n in nodes",
        "sum(y[i, j] for i in nodes for j in nodes if (i, j) in pairs) >= d",
        "y[i, j] >= d / sum(k for k in nodes) for (i, j) in pairs",
    ],
)
def test_work_grows_with_the_nonzeros(constraint, spent):
    def steps(size):
        spent.clear()
        pairs = [[i + 1, (i + hop) % size + 1] for i in range(size) for hop in (1, 2)]
        compiled(problem({"nodes": size, "pairs": pairs}, {}, constraint))
        return sum(spent)

    assert steps(500) <= 10.5 * steps(50)


HIDDEN = [
    "y[1, 1] >= d for i in nodes if i > 0 for j in nodes if j > 0 for k in nodes if k > 0",
    "y[1, 1] >= d for i in nodes if i > 0 for j in nodes for k in nodes",
    "sum(y[1, 1] for i in nodes for j in nodes for k in nodes if i + j < k) >= d",
    "sum(y[1, 1] for j in nodes if j != i for k in nodes) >= d for i in nodes if i > 0",
    "y[1, 1] >= sum(sum(i * j for k in nodes if k > j) for j in nodes if j > 0) for i in nodes if i > 0",
]


def hidden(constraint, size):
    return problem({"nodes": size, "pairs": [[1, 1]]}, {}, constraint)


@pytest.mark.parametrize("constraint", HIDDEN)
def test_a_blow_up_behind_conditions_is_refused_before_it_is_expanded(constraint, spent):
    assert "expands past the limit" in refusal(hidden(constraint, 300))
    assert sum(spent) < 1000


@pytest.mark.parametrize("constraint", HIDDEN)
def test_looking_ahead_refuses_nothing_that_fits(constraint, spent, monkeypatch):
    rows = second_stage_rows(compiled(hidden(constraint, 9)))
    monkeypatch.setattr("dro_spec.readers.spec.limits.STEPS", sum(spent))
    assert second_stage_rows(compiled(hidden(constraint, 9))) == rows
