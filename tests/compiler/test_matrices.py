import json

import jsonschema
import numpy as np
import pytest
import scipy.sparse
import tomli

from dro_spec.errors import InputError
from dro_spec.readers.compiler import document_text, matrices_document, write_document
from dro_spec.readers.spec import problem_schema, read_document
from tests.compiler.forms import BASE, compiled, contents, refusal
from tests.reference import CASES

NEWSVENDOR = CASES / "newsvendor_matrices.json"
PROBLEMS = [*sorted(CASES.glob("*.toml")), NEWSVENDOR]
VALIDATOR = jsonschema.Draft202012Validator(problem_schema())


def assert_lossless(form, folder):
    document = matrices_document(form)
    for name in ("compiled.toml", "compiled.json"):
        write_document(document, folder / name)
        assert contents(compiled(folder / name)) == contents(form)
    shuffled = json.dumps(json.loads(document_text(document, "json")), sort_keys=True, allow_nan=False)
    assert contents(compiled(json.loads(shuffled))) == contents(form)


@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
def test_compiling_loses_nothing(path, tmp_path):
    form = compiled(path)
    assert_lossless(form, tmp_path)
    VALIDATOR.validate(read_document(path).data)
    VALIDATOR.validate(matrices_document(form))


@pytest.mark.parametrize("seed", range(10))
def test_awkward_names_and_weights_survive(seed, tmp_path):
    random = np.random.default_rng(seed)
    overrides = {
        "description": '    two\nlines, """quoted""" \\ "',
        "sets.sites": ['say "a"', "b\\\n\x7f", "東京 − 🙂", "=1+1"],
        "first_stage.variables.x": {"over": "sites", "lower": [0, "-inf", -0.0, 1e-300]},
        "first_stage.objective": "-0.0 * sum(x[s] for s in sites) + 1 / 3",
        "ambiguity": {
            "kind": "mad",
            "samples": random.uniform(size=(7, 1)),
            "weights": random.uniform(size=7),
        },
    }
    assert_lossless(compiled(BASE, overrides), tmp_path)


def test_the_papers_notation_has_default_names_and_free_variables():
    form = compiled(NEWSVENDOR)
    names = (form.first_stage.names, form.support.variables.names, form.second_stage.names)
    assert names == (("x[1]",), ("xi[1]",), ("y[1]", "y[2]"))
    assert np.isinf(form.second_stage.lower).all()
    assert form.W.dense().ravel().tolist() == [1, -1, 0, 0]


def test_the_first_stage_may_be_absent_or_empty():
    absent = compiled(NEWSVENDOR, {f"matrices.{key}": None for key in "cAaB"})
    empty = compiled(
        NEWSVENDOR, {"matrices.c": [], "matrices.A": [], "matrices.a": [], "matrices.B": [[]] * 4}
    )
    assert absent.B.shape == (4, 0)
    assert contents(absent) == contents(empty)


def test_scipy_matrices_are_welcome():
    form = compiled(NEWSVENDOR)
    assert contents(compiled(NEWSVENDOR, {"matrices.C": scipy.sparse.csr_array(form.C.dense())})) == contents(
        form
    )


def sparse(**changes):
    return {"shape": [4, 1], "rows": [0, 1], "columns": [0, 0], "values": [1, -1], **changes}


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("b", [1, 2, 3], "to match `b`"),
        ("w", [0], "4 rows, but 1 are needed to match `w`"),
        ("C", [[1, 0], [0]], "row 2"),
        ("a", None, "`A` and `a` go together"),
        ("W", None, "required"),
        ("W", sparse(rows=[1, 4]), "from 0 to 3"),
        ("W", sparse(rows=[1, 1]), "given twice"),
        ("W", sparse(values=[1]), "equally long"),
        ("W", sparse(shape=[4, 10**10]), "`shape`"),
        ("y", {"names": ["same", "same"]}, "stands twice"),
        ("y", {"integer": [True, True]}, "unknown key"),
        ("x", {"lower": [0, 0]}, "to match `c`"),
        ("offset", [[1, 2]], "2 are needed"),
    ],
)
def test_refusals(key, value, words):
    assert words in refusal(NEWSVENDOR, {f"matrices.{key}": value})


def test_only_toml_and_json_are_written(tmp_path):
    with pytest.raises(InputError, match=r"\.toml or \.json"):
        write_document({}, tmp_path / "problem.yaml")
    assert not list(tmp_path.iterdir())


def test_toml_reloads_bit_for_bit():
    texts = ["    a\r\nb", '    a\n"""b"', "    a\n\\", "\t,\n\x00\x7f\u2028", "", "a = 0"]
    numbers = [5e-324, -0.0, 0.1 + 0.2, 1e22, 1.7976931348623157e308, -np.inf, 2**53 + 1, True]
    entries = {**{text: text for text in texts}, "lists": [texts, numbers, [], [{"in": {}}]]}
    document = {**entries, "parameters": {"inline": entries}}
    assert repr(tomli.loads(document_text(document, "toml"))) == repr(document)


def test_a_matrix_in_toml_has_a_line_for_each_row():
    rows = np.arange(1000).reshape(100, 10).tolist()
    lines = document_text({"A": rows}, "toml").splitlines()
    assert [json.loads(line.rstrip(",")) for line in lines[1:-1]] == rows
