import shlex

import pytest

from dro_spec import __version__
from dro_spec.cli.parser import build_parser
from tests.generated import commands


@pytest.mark.parametrize("parser", list(commands()), ids=lambda parser: parser.prog)
def test_help_has_an_example_that_parses(drospec, parser):
    run = drospec(*parser.prog.split()[1:], "--help")
    assert run.code == 0 and f"  {parser.prog} " in run.out.partition("\nexample")[2]
    for example in parser.examples:
        assert build_parser().parse_args(shlex.split(example)[1:]).run


def test_version(drospec):
    assert drospec("--version").out == f"drospec {__version__}\n"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("slove four_pieces.toml", "slove"),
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
