import copy
import json
import math
import pickle
import shutil

import pytest

from dro_spec.errors import InputError, ModelWarning
from dro_spec.readers.spec import parse_value, read_document
from tests.compiler.forms import BASE, compiled, contents, refusal
from tests.reference import CASES

TEXT = (CASES / "farmer.toml").read_text("utf-8").replace("wheat", "blé").replace("blé =", '"blé" =')


def saved(folder, text, encoding="utf-8", name="farm.toml"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT, "utf-16"),
        (TEXT, "utf-16-le"),
        (TEXT, "utf-16-be"),
        (TEXT.replace("\n", "\r\n"), "utf-8"),
        (TEXT.replace("é", "e\u0301", 2), "utf-8"),
        (TEXT.replace("<=", "≤").replace(" * ", "\u00a0×\u00a0").replace("-", "−"), "utf-8"),
        (
            TEXT.replace("'beets'", "‘beets’")
            .replace('"max"', '"Maximise"')
            .replace("empirical", "Empirical"),
            "utf-8",
        ),
    ],
)
def test_editors_habits_change_nothing(tmp_path, text, encoding):
    expected = contents(compiled(saved(tmp_path, TEXT)))
    assert contents(compiled(saved(tmp_path, text, encoding))) == expected


def test_a_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(ModelWarning, match="cp1252.*blé"):
        assert compiled(saved(tmp_path, TEXT, "cp1252")).first_stage.names[0] == "acres[blé]"


def test_a_typeset_minus_in_a_number_but_not_in_a_name(tmp_path):
    text = TEXT.replace("lower = 0 }", "lower = −1 }", 1).replace("corn", "A–B").replace("A–B =", '"A–B" =')
    variables = compiled(saved(tmp_path, text)).first_stage
    assert (variables.lower[0], variables.names[1]) == (-1, "acres[A–B]")


@pytest.mark.parametrize(
    ("old", "new", "line", "under"),
    [
        ("sense =", "sence =", 3, "sence"),
        ("version = 1", "version = = 1", 2, "= 1"),
        ('"max"', "“max”", 3, "“max”"),
        ('lower = "0.8', 'lowr = "0.8', 26, "lowr"),
        ("1.2 * usual", "1.2 * usul", 26, "usul"),
        ("* buy[c] for", "* by[c] for", 31, "by[c]"),
        ("[first_stage.constraints]", "[first_stage.constrains]", 22, "constrains"),
        ("[238, 210]", "[238]", 12, "values"),
    ],
)
def test_a_fault_shows_its_line_with_a_caret(tmp_path, old, new, line, under):
    message, shown, caret = refusal(saved(tmp_path, TEXT.replace(old, new))).split("\n")
    assert f"farm.toml, line {line}:" in message
    assert shown[caret.index("^") :].startswith(under)


def test_a_fault_in_json_shows_its_line_too(tmp_path):
    text = json.dumps(BASE, indent=1).replace('"upper"', '"uper"')
    message, shown, caret = refusal(saved(tmp_path, text, name="p.json")).split("\n")
    assert f"line {text[: text.index('uper')].count(chr(10)) + 1}: uncertainty.variables.d.uper" in message
    assert "did you mean 'upper'" in message
    assert shown[caret.index("^") :].startswith('"uper"')


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.json", '{"version": 1, "version": 1}', "stands twice"),
        ("p.json", "[1]", "expected a table"),
        ("p.json", "[" * 50_000, "limit"),
        ("p.toml", "a = " + "[" * 50_000, "limit"),
        ("p.toml", "version = " + "9" * 5000, "p.toml"),
        ("p.toml", "version = 2\nnovelty = 1", "newer drospec"),
        ("p.toml", "", "second_stage"),
        ("p.yaml", "", ".toml or .json"),
    ],
)
def test_unreadable_files(tmp_path, name, text, words):
    assert words in refusal(saved(tmp_path, text, name=name))


def test_a_missing_or_oversized_file(tmp_path):
    assert "cannot read" in refusal(tmp_path / "absent.toml")
    with open(tmp_path / "huge.toml", "wb") as stream:
        stream.truncate(2**29)
    assert "limit" in refusal(tmp_path / "huge.toml")


def test_both_forms_at_once_are_refused():
    assert "either in algebra or as matrices" in refusal(
        CASES / "newsvendor_matrices.json", {"sets": {"a": 1}}
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("0.5", 0.5), (".5", 0.5), ("1e3", 1000), ("inf", math.inf), ("robust", "robust"), ('"1"', "1")],
        *[
            ("[1, 2]", [1, 2]),
            ("{ lower = 0 }", {"lower": 0}),
            ('{"lower": 0}', {"lower": 0}),
            ("null", None),
        ],
        *[("2 * base", "2 * base"), ("2024-01-31", "2024-01-31"), ("1 # 2", "1 # 2"), ("1,5", "1,5")],
    ],
)
def test_override_values(text, value):
    assert parse_value(text) == value


def test_overrides_leave_the_original_alone():
    before = copy.deepcopy(BASE)
    document = read_document(BASE)
    changed = document.with_overrides(["parameters.rate=5", "second_stage.constraints.row=y >= rate"])
    assert compiled(pickle.loads(pickle.dumps(changed)).data).w.tolist() == [5]
    assert document.data == BASE == before


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("parameters.rat=3", "did you mean 'rate'"),
        ("ambiguity.radus=3", "did you mean 'radius'"),
        ("parameters.rate.low=3", "not a table"),
        ("second_stage.constraints.absent=null", "no such key"),
        ("radius", "KEY=VALUE"),
        ("a..b=1", "dotted key"),
    ],
)
def test_an_override_that_would_do_nothing_is_refused(override, words):
    assert words in refusal(BASE, [override])


def test_paths_start_at_the_problem_file_wherever_the_process_goes(tmp_path, monkeypatch):
    monkeypatch.chdir(CASES)
    document = read_document("relief_small.toml")
    monkeypatch.chdir(tmp_path)
    shutil.copy(CASES / "relief_small.csv", "here.csv")
    assert document.data_file(("ambiguity", "samples"), "relief_small.csv").exists()
    assert len(compiled(document.path, ["ambiguity.samples=here.csv"]).ambiguity.samples) == 50


REFUSED = json.loads((CASES / "refused" / "expected.json").read_text("utf-8"))
WITHOUT_A_SOLVER = ("negative", "integer", "product", "misspelt", "uncertain", "newer", "not_a", "python")


@pytest.mark.parametrize(
    "case", [case for case in REFUSED if case["file"].startswith(WITHOUT_A_SOLVER)], ids=str
)
def test_refused_cases_name_their_cause(case):
    with pytest.raises(InputError) as caught:
        compiled(CASES / "refused" / case["file"])
    first_line = str(caught.value).split("\n")[0].partition(", line")[2]
    assert all(word in first_line for word in case["message_names"])
