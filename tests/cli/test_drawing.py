"""What rich draws on a terminal."""

import re
import sys

import pytest

from dro_spec.cli import console
from dro_spec.cli.drawing import progress_line
from dro_spec.core.display import Summary, Table

NAMES = [
    "stock[north]",
    "[bold]a[/bold]",
    "[/]",
    ":smile:",
    "http://a.example 12",
    "東京",
    "\x1b[2J",
    "long " * 60,
]
STYLE = re.compile(r"\x1b\[[014]m")


@pytest.mark.parametrize("name", [name.strip() for name in NAMES])
def test_a_narrow_terminal_gets_the_text_of_a_pipe_with_styles(terminal, monkeypatch, name):
    table = Table([(name, 1234.5), ("b", None)], (name, "value"), name, name)
    summary = Summary(name, [name, table, Table([(name, "")]), Table([], title="empty")])
    monkeypatch.setattr(sys, "stdout", terminal)
    console.say_summary(summary)
    assert STYLE.search(terminal.getvalue())
    assert STYLE.sub("", terminal.getvalue()) == f"{summary.text()}\n"


def test_a_message_takes_the_place_of_the_progress_line(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal)
    console.draw(progress_line(lambda: "[bold]round 1 " + "x" * 80, terminal))
    console.complain("warning", "stock[north]")
    shown, _, after = terminal.getvalue().rpartition("\x1b[2K")  # which erases a line
    assert "[bold]round 1" in shown and "x" * 40 not in shown
    assert after == "warning: stock[north]\n"
