import csv
import errno
import json
import os
import time
from pathlib import Path

import jsonschema
import pytest

from dro_spec import api
from dro_spec.cli.result_schema import result_schema
from dro_spec.policy import Policy, load_policy
from tests.reference import CASES

REFUSED = CASES / "refused"


def test_the_summary_gives_what_a_planner_needs(drospec):
    run = drospec("solve", "relief_small.toml")
    assert (run.code, run.err) == (0, "")
    assert run.out.startswith("relief_small: optimal, objective 253.9982\n")
    for words in (
        "gap",
        "stock[d1]",
        "probability",
        "demand[z4]",
        "complete",
        "Wrote relief_small.policy.json",
    ):
        assert words in run.out
    assert load_policy("relief_small.policy.json").complete


def test_json_fits_the_schema(drospec):
    result = drospec("solve", "four_pieces.toml", "--json", "--policy", "p.json").json
    jsonschema.validate(result, result_schema())
    assert list(result) == [*result_schema()["required"], "marginal_values"]
    assert result["objective"] == pytest.approx(1.5)
    assert result["policy"] == {"path": "p.json", "pieces": 4, "complete": True, "coverage": 1.0}


def test_the_policy_goes_into_the_current_folder_unless_it_is_declined(drospec):
    assert drospec("solve", CASES / "ties.toml", "--no-policy", "--json").json["policy"] is None
    assert not os.path.exists("ties.policy.json")
    drospec("solve", CASES / "ties.toml")
    assert os.path.exists("ties.policy.json")


def test_a_warning_is_one_line_beside_clean_json(drospec):
    run = drospec("solve", "relief_small.toml", "--json", "--set", "ambiguity.kind=robust")
    assert run.json["objective"] == pytest.approx(396.1363951)
    assert run.err.startswith("warning: ") and run.err.count("\n") == 1 and "samples" in run.err


@pytest.mark.parametrize(
    "case", json.loads((REFUSED / "expected.json").read_text()), ids=lambda case: case["file"]
)
def test_a_refusal_explains_itself_and_touches_no_policy(drospec, case):
    before = set(os.listdir())
    run = drospec("solve", REFUSED / case["file"])
    assert (run.code, run.out) == (case["exit_code"], "")
    assert set(os.listdir()) == before
    assert case["file"] in run.err and "Traceback" not in run.err
    for word in case["message_names"]:
        assert word in run.err.replace(str(REFUSED / case["file"]), "")

    Path("earlier.json").write_text("earlier")
    run = drospec("solve", REFUSED / case["file"], "--json", "--policy", "earlier.json")
    assert Path("earlier.json").read_text() == "earlier"
    if case["exit_code"] == 3:
        jsonschema.validate(run.json, result_schema())
        assert run.json["status"] == case["file"].split("_")[0]
    else:
        assert run.out == ""
        assert drospec("validate", REFUSED / case["file"]).code == 2


def test_a_policy_with_few_pieces_answers_every_point(drospec):
    run = drospec("solve", "relief_small.toml", "--max-pieces", 2)
    rows = csv.DictReader(drospec("eval", "relief_small.policy.json", "relief_small.csv").out.splitlines())
    assert run.code == 0 and {row["status"] for row in rows} == {"ok"} and "incomplete" not in run.out
    run = drospec("solve", "relief_small.toml", "--max-pieces", 2, "--json")
    assert run.json["policy"]["complete"] is False and 0 < run.json["policy"]["coverage"] < 1 and not run.err


def test_a_rule_is_not_called_optimal(drospec):
    run = drospec("solve", "four_pieces.toml", "--method", "affine")
    assert run.code == 0 and "approximate" in run.out and "1.75" in run.out and "optimal" not in run.out
    assert not os.path.exists("four_pieces.policy.json")
    assert drospec("solve", "four_pieces.toml", "--method", "affine", "--policy", "p.json").code == 2


@pytest.mark.parametrize("method", ["ccg", "scenario-dual", "full-vertex"])
def test_every_exact_method_is_reached(drospec, method):
    result = drospec("solve", "four_pieces.toml", "--method", method, "--threads", 1, "--json").json
    assert (result["method"], result["objective"]) == (method, pytest.approx(1.5))


def test_the_papers_algorithm_is_traced_from_a_given_start(drospec):
    flags = ("--algorithm", "paper", "--start-at", "0.2", "--trace", "rounds.csv")
    assert drospec("solve", "four_pieces.toml", *flags).code == 0
    rounds = list(csv.DictReader(Path("rounds.csv").read_text().splitlines()))
    assert float(rounds[0]["lower_bound"]) == pytest.approx(1.0)  # the flat piece alone
    assert float(rounds[-1]["upper_bound"]) == pytest.approx(1.5)


def test_a_time_limit_exits_with_4_and_valid_bounds(drospec):
    Path("relief_20.policy.json").write_text("earlier")
    run = drospec("solve", CASES / "relief_20.toml", "--time-limit", 0.5, "--json")
    jsonschema.validate(run.json, result_schema())
    assert (run.code, run.json["status"]) == (4, "limit")
    assert run.json["upper_bound"] is None or run.json["upper_bound"] >= 1059.886


def test_the_time_limit_covers_loading(drospec, monkeypatch):
    monkeypatch.setattr("dro_spec.readers.spec.read_document", lambda *_, **__: time.sleep(600))
    run = drospec("solve", "four_pieces.toml", "--time-limit", 0.01, "--json")
    assert (run.code, run.json["status"], run.json["objective"]) == (4, "limit", None)


@pytest.mark.parametrize(
    "flags",
    [
        ("--policy", "missing/p.json"),
        ("--policy", "."),
        ("--policy", "-"),
        ("--policy", "four_pieces.toml"),
        ("--trace", "missing/t.csv"),
        ("--trace", "four_pieces.policy.json"),
    ],
)
def test_a_bad_destination_is_refused_before_the_solve(drospec, monkeypatch, flags):
    monkeypatch.setattr(api, "solve", lambda *_, **__: pytest.fail("solved"))
    run = drospec("solve", "four_pieces.toml", *flags)
    assert (run.code, run.out) == (2, "")
    assert flags[1] in run.err


def test_a_full_disk_costs_the_policy_but_not_the_result(drospec, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("four_pieces.policy.json").write_text("earlier")
    before = set(os.listdir())
    monkeypatch.setattr(os, "fsync", full)
    run = drospec("solve", "four_pieces.toml", "--json")
    assert (run.code, run.json["objective"], run.json["policy"]) == (2, pytest.approx(1.5), None)
    assert "No space left" in run.err
    assert "from an earlier run" in drospec("solve", "four_pieces.toml").out
    assert set(os.listdir()) == before and Path("four_pieces.policy.json").read_text() == "earlier"


def test_ctrl_c_while_saving_still_prints_the_result(drospec, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Policy, "save", interrupt)
    run = drospec("solve", "four_pieces.toml", "--json")
    assert (run.code, run.json["objective"], run.json["policy"]) == (4, pytest.approx(1.5), None)


def test_names_cannot_steer_the_terminal(drospec):
    run = drospec("solve", "four_pieces.toml", "--set", r'name="a\u001b[2J\nb\u202e"')
    assert run.out.startswith(r"a\x1b[2J\nb\u202e: optimal")
    run = drospec("solve", "no\x1b[2J.toml")
    assert run.code == 2 and "\x1b" not in run.err


def test_a_fault_of_drospec_shows_a_traceback_only_on_request(drospec, monkeypatch):
    monkeypatch.setattr(api, "solve", lambda *_, **__: 1 / 0)
    run = drospec("solve", "four_pieces.toml")
    assert run.code == 1 and "ZeroDivisionError" in run.err and "Traceback" not in run.err
    assert "Traceback" in drospec("solve", "four_pieces.toml", "--traceback").err
    assert "Traceback" in drospec("--traceback", "solve", "four_pieces.toml").err


@pytest.mark.parametrize(
    "command",
    [
        "solve relief_small.toml --policy relief_small.csv",
        "solve relief_small.toml --trace relief_small.csv",
        "report relief_small.toml -o relief_small.csv",
        "compile relief_small.toml -o relief_small.csv",
        "sweep relief_small.toml --vary ambiguity.kind=mad,robust -o relief_small.csv",
        "sweep relief_small.toml --vary ambiguity.samples=relief_small.csv,other.csv -o other.csv",
        "simulate relief_small.policy.json other.csv --problem relief_small.toml -o relief_small.csv",
        "simulate relief_small.policy.json other.csv --problem relief_small.toml --report relief_small.csv",
    ],
)
def test_no_output_replaces_a_data_file_of_the_problem(drospec, command):
    data = Path("relief_small.csv").read_bytes()
    Path("other.csv").write_bytes(data)
    drospec("solve", "relief_small.toml")
    run = drospec(*command.split())
    assert run.code == 2
    assert "this command reads that file" in run.err
    assert Path("relief_small.csv").read_bytes() == Path("other.csv").read_bytes() == data


def test_a_forgotten_lower_bound_is_pointed_out(drospec):
    drospec("init", "stock.toml")
    assert "no lower bound" not in drospec("solve", "stock.toml").out
    run = drospec("solve", "stock.toml", "--set", "second_stage.variables.rush.lower=null")
    assert "has no lower bound" in run.out and "Note: rush[" in run.out
    assert (run.code, run.err) == (0, "")


@pytest.mark.parametrize(
    ("cause", "said", "unsaid"),
    [
        ("time", "--time-limit", "memory"),
        ("interrupt", "--gap", "--time-limit"),
        ("proof", "would not help", "--time-limit"),
    ],
)
def test_a_stopped_run_gets_only_advice_that_would_help(drospec, monkeypatch, cause, said, unsaid):
    stopped = api.Result("limit", "epg", "ortools", 100.0, 96.9, 100.0, 0.031, _stopped_by=cause)
    monkeypatch.setattr(api, "solve", lambda *_, **__: stopped)
    text = " ".join(drospec("solve", "relief_small.toml").out.split())
    assert said in text and unsaid not in text and "--gap 0.04 " in text and "--method" not in text
