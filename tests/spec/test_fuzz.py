"""Seeded damage to good input: every reader must give a result or an InputError.

DROSPEC_FUZZ_ROUNDS sets how many damaged inputs each reader gets.
"""

import copy
import os
import random
import re

import pytest

from dro_spec.errors import InputError
from dro_spec.readers.compiler.features import parse_feature
from dro_spec.readers.smps import convert
from dro_spec.readers.spec import read_document
from tests.compiler.forms import BASE, compiled, second_stage_rows
from tests.reference import CASES
from tests.smps.test_convert import STOCH, TIME, ending, stoch
from tests.tables.reading import read_points
from tests.tables.test_points import workbook

ROUNDS = int(os.environ.get("DROSPEC_FUZZ_ROUNDS", "200"))
SCRAPS = [
    *"()[]{},;.'\"=<>*/-+#$\\\n\t \x00é−",
    "**",
    "1e308",
    "1e30",
    "0",
    "-1",
    "nan",
    "inf",
    " for ",
    " if ",
    " in ",
]
ODD_VALUES = [None, True, -1, 0, 2.5, 1e308, float("nan"), 10**30, "", "x", "inf", "1/0", "\x00", "weeks"]
ODD_VALUES += [[], [[]], [1], ["a"], [[1], 2], [None], [{}], {}, {"a": 1}, {"file": "."}, {"a": {"b": []}}]

pytestmark = pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning", "error::RuntimeWarning")


def damaged(text, draw):
    pieces = re.findall(r"[\w.]+|\s+|.", text)
    for _ in range(draw.randint(1, 3)):
        start = draw.randrange(len(pieces))
        pieces[start : start + draw.randrange(3)] = [draw.choice(draw.choice([SCRAPS, pieces, [""]]))]
    return "".join(pieces)


def survives(attempt):
    accepted = 0
    for seed in range(ROUNDS):
        try:
            attempt(random.Random(seed))
            accepted += 1
        except InputError:
            pass
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    assert 0 < accepted < ROUNDS


def test_expressions():
    texts = [
        "sum(cost[t] * ship[s, t] for s in sites if (s, t) in arcs) + y / 2 >= d * x - 1"
        " for t in weeks if t > 1",
        "0 <= z[1] - max(cost[t] for (s, t) in arcs if s == 'b' or not t in [1, 2]) ** 2"
        " <= len(arcs) * abs(-rate)",
    ]
    survives(lambda draw: compiled(BASE, {"second_stage.constraints.row": damaged(draw.choice(texts), draw)}))
    survives(
        lambda draw: parse_feature(damaged("2 * max(a - 1/4, -abs(d[b, 1]), 0) / 3", draw), ["a", "d[b,1]"])
    )


@pytest.mark.parametrize("seed", range(50))
def test_random_linear_expressions_agree_with_python(seed):
    draw = random.Random(seed)

    def expression(depth, leaves):
        if not depth:
            return draw.choice(leaves)
        left, right, constant = (
            expression(depth - 1, leaves),
            expression(depth - 1, leaves),
            draw.choice(["rate", "3", "-.5"]),
        )
        shapes = [
            "{0} + {1}",
            "{0} - {1}",
            "-({0})",
            "{2} * {0}",
            "({0}) / {2} ** 2",
            "({0}) * (1 - {2}) - ({1})",
        ]
        return draw.choice([*shapes, "sum(t * ({0}) - z[t] for t in weeks)"]).format(left, right, constant)

    text = expression(4, ["x", "y", "d", "z[2]", "cost[1]", "7"])
    [(_, terms, _, right)] = second_stage_rows(
        compiled(BASE, {"second_stage.constraints.row": f"{text} >= 0"})
    )
    point = {"x": 0.3, "y": -1.7, "d": 2.9, "z": {1: 0.11, 2: 5.3, 3: -0.7}}
    expected = eval(text, {**point, "rate": 2, "cost": {1: 10}, "weeks": [1, 2, 3]})
    assert sum(value * eval(name, point) for name, value in terms.items()) - right == pytest.approx(expected)


def test_problem_text(tmp_path):
    def attempt(draw):
        name = draw.choice(["inventory.toml", "farmer.toml", "newsvendor_matrices.json"])
        (tmp_path / name).write_text(damaged((CASES / name).read_text("utf-8"), draw), "utf-8")
        compiled(tmp_path / name)

    survives(attempt)


def test_problem_values():
    names = ["inventory.toml", "market_shares.toml", "power_plants.toml", "newsvendor_matrices.json"]
    documents = [read_document(CASES / name).data for name in names]
    documents.append(read_document(CASES.parent / "frozen" / "problem_v1_matrices.json").data)

    def attempt(draw):
        document = inner = copy.deepcopy(draw.choice(documents))
        while True:
            key = draw.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
            if not (isinstance(inner[key], dict | list) and inner[key]) or draw.random() < 0.2:
                break
            inner = inner[key]
        inner[key] = draw.choice(ODD_VALUES)
        compiled(document)

    survives(attempt)


def test_tables(tmp_path):
    texts = [
        'Title\n\nsite,x,y\na,1.5,"1,234.5"\nb,2,3\n',
        "sep=;\n;site;x;y;\n0;a;1,5;1.234;\n1;b;2;3;\n",
        "x\ty\n1\t2\n",
    ]
    path = tmp_path / "table.csv"

    def attempt(draw):
        data = damaged(draw.choice(texts), draw).encode(draw.choice(["utf-8", "utf-16", "cp1252"]), "replace")
        path.write_bytes(data[: draw.choice([None, None, -1, 3])])
        if draw.random() < 0.5:
            read_points(path, ["x", "y"][: draw.randint(1, 2)])
        else:
            sites = draw.choice([["a", "b"], {"file": path, "column": "site"}])
            compiled(
                BASE, {"sets.sites": sites, "parameters.rate": {"over": "sites", "file": path, "column": "x"}}
            )

    survives(attempt)


def test_workbooks(tmp_path):
    whole = workbook(tmp_path / "book.xlsx", data=[["x"], [1], [2]]).read_bytes()

    def attempt(draw):
        data = bytearray(whole[: 50 if draw.random() < 0.8 else None])
        data[draw.randrange(len(data))] = draw.randrange(256)
        (tmp_path / "book.xlsx").write_bytes(data)
        assert read_points(tmp_path / "book.xlsx", ["x"]).tolist() == [[1], [2]]

    survives(attempt)


def test_smps(tmp_path):
    core = ending("RANGES\n R NEED 50\nBOUNDS\n UP BND ORDER 8\n MI BND SHORT")
    blocks = stoch("BLOCKS DISCRETE\n BL K LATER .5\n B NEED 2\n BL K LATER .5\n ORDER NEED .5")
    scenarios = stoch(
        "SCENARIOS DISCRETE ADD\n SC A ROOT .5 LATER\n B NEED 2\n SC Z A .5 LATER\n ORDER NEED .5"
    )
    paths = [tmp_path / name for name in ("p.cor", "p.tim", "p.sto")]

    def attempt(draw):
        texts, victim = [core, TIME, draw.choice([STOCH, blocks, scenarios])], draw.randrange(3)
        texts[victim] = damaged(texts[victim], draw)
        for path, text in zip(paths, texts):
            path.write_text(text, "utf-8")
        compiled(convert(*paths, sample=draw.choice([None, 3])))

    survives(attempt)
