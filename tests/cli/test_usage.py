import os
import shlex

import pytest

from dro_spec import __version__
from dro_spec.cli.conventions import Command
from tests.generated import commands


@pytest.mark.parametrize(("name", "command"), commands().items(), ids=list(commands()))
def test_help_has_examples_that_parse(drospec, monkeypatch, name, command):
    monkeypatch.setattr(Command, "invoke", lambda *_: 0)
    run = drospec(*name.split()[1:], "--help")
    assert run.code == 0 and f"  {name} " in run.out.partition("\nExamples:")[2]
    for example in command.epilog.splitlines():
        assert f"  {example}\n" in run.out
        assert drospec(*shlex.split(example)[1:]).code == 0


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("-o a.json", "a.json"),
        ("-oa.json", "a.json"),
        ("-o=a.json", "a.json"),
        ("--output=-a=b.json", "-a=b.json"),
        ("-o '-a b.json'", "-a b.json"),
        ("-o first.json --output a.json", "a.json"),
    ],
)
def test_the_spellings_of_a_value(drospec, words, name):
    before = set(os.listdir())
    assert drospec("schema", *shlex.split(words), "result").code == 0
    assert set(os.listdir()) - before == {name}


def test_words_that_start_with_a_minus_sign(drospec):
    os.rename("four_pieces.toml", "-four.toml")
    assert drospec("validate", "--", "-four.toml").code == 0
    assert drospec("rules", "./-four.toml", "--feature", "-xi + 1", "--feature=-xi").code == 0


def test_help_is_given_in_spite_of_an_unknown_flag(drospec):
    assert drospec("solve", "--unknown", "-h") == drospec("solve", "--help")


def test_version(drospec):
    assert drospec("--version").out == f"drospec {__version__}\n"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("slove four_pieces.toml", "did you mean solve?"),
        ("generate", "FAMILY"),
        ("--traceback solve four_pieces.toml extra", "'extra'"),
        ("solve four_pieces.toml --policy --json", "--policy needs a value"),
        ("solve four_pieces.toml --policy", "--policy needs a value"),
        ("solve four_pieces.toml --method best", "full-vertex"),
        ("tune four_pieces.toml --journal a --no-journal", "--no-journal"),
        ("solve", "PROBLEM"),
        ("solve four_pieces.toml --time-limt 3", "did you mean --time-limit?"),
        ("solve four_pieces.toml --gap -1", "'-1'"),
        ("solve four_pieces.toml --gap nan", "'nan'"),
        ("solve four_pieces.toml --time-limit soon", "'soon'"),
        ("solve four_pieces.toml --threads 0", "'0'"),
        ("solve four_pieces.toml --start-at 1,x", "'1,x'"),
        ("solve four_pieces.toml --policy p.json --no-policy", "--no-policy"),
        ("solve four_pieces.toml --backend cplex", "cplex"),
        ("solve four_pieces.toml --oracle delphi", "delphi"),
        ("solve four_pieces.toml --set radius", "KEY=VALUE"),
        ("solve absent.toml", "absent.toml"),
        ("sweep four_pieces.toml --vary sense=min --workers 1 --scheduler x", "--workers"),
    ],
)
def test_bad_usage_exits_with_2_and_names_the_cause(drospec, line, words):
    run = drospec(*line.split())
    assert (run.code, run.out) == (2, "")
    assert run.err.startswith("error: ") and words in run.err
