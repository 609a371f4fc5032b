"""`--verbose`, and the logger behind it."""

import logging
import os
import re
import sys

import pytest

import dro_spec
from dro_spec import api
from dro_spec.cli import console
from dro_spec.cli.drawing import progress_line
from dro_spec.solvers.quiet import muted

log = logging.getLogger("dro_spec.methods")


@pytest.fixture
def logging_solves(monkeypatch):
    """Every solve logs one known record of each level."""
    load_backend = api.load_backend

    def logged(*arguments):
        log.info("Chose %s.", "this\x1b[2J")
        log.debug("A detail.")
        return load_backend(*arguments)

    monkeypatch.setattr(api, "load_backend", logged)


@pytest.mark.parametrize(
    "line",
    [
        "solve four_pieces.toml --verbose",
        "--verbose solve four_pieces.toml",
        "rules four_pieces.toml --verbose",
        "sweep four_pieces.toml --vary name=a,b --no-journal --verbose",
        "tune relief_small.toml --radii 0,1 --folds 2 --no-journal --verbose",
    ],
)
def test_the_log_goes_to_standard_error_with_the_time(drospec, logging_solves, line):
    done = drospec(*line.split(), "--json")
    assert done.code == 0 and done.json
    assert all(re.match(r"\[ +\d+\.\d\d s\] \S", each) for each in done.err.splitlines())
    assert "s] Chose this\\x1b[2J.\n" in done.err and "A detail" not in done.err


def test_nothing_is_logged_unless_asked_for(drospec, logging_solves, capfd):
    drospec("solve", "four_pieces.toml", "--verbose")
    assert drospec("solve", "four_pieces.toml").err == ""
    dro_spec.solve("four_pieces.toml")
    logger = logging.getLogger("dro_spec")
    assert capfd.readouterr() == ("", "") and not logger.handlers and logger.level == logging.NOTSET


def test_a_record_takes_the_place_of_the_progress_line(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal)
    with console.showing_the_log():
        console.draw(progress_line(lambda: "round 1", terminal))
        log.info("Chose this.")
    shown, _, after = terminal.getvalue().rpartition("\x1b[2K")  # which erases a line
    assert "round 1" in shown and re.fullmatch(r"\[ +[\d.]+ s\] Chose this\.\n", after)


def test_a_record_does_not_wait_for_a_solver_that_is_muted(capfd, monkeypatch):
    with open(2, "w", closefd=False) as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        with console.showing_the_log(), muted():
            os.write(2, b"held back\n")
            log.info("Chose this.")
        monkeypatch.undo()
    assert capfd.readouterr().err.endswith("Chose this.\nheld back\n")
