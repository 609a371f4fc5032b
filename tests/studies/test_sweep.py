import csv
import json
import math
import signal
from contextlib import suppress

import numpy as np
import pytest

from dro_spec import InputError, ModelWarning, load, solve
from dro_spec.result import Result
from dro_spec.studies import batch
from dro_spec.studies.sweep import sweep
from dro_spec.studies.variation import parse_values, parse_vary
from tests.reference import CASES
from tests.studies.stocking import newsvendor

RELIEF = CASES / "relief_small.toml"
PROBLEM = newsvendor([20, 30, 40])
ROOMS = {"parameters.room": [10, 20, 40]}
OBJECTIVES = [210, 120, 40]


def objectives(outcome):
    return [row.result.objective for row in outcome.rows]


def statuses(outcome):
    return [row.result.status for row in outcome.rows]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0, 1.5,inf", [0, 1.5, math.inf]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("1:3,10", [1, 2, 3, 10]),
        ("5:0:-2", [5, 3, 1]),
        ('mad,"a,b",[1,2],{x=1,y=2},max(1,2)', ["mad", "a,b", [1, 2], {"x": 1, "y": 2}, "max(1,2)"]),
    ],
)
def test_lists_and_ranges(text, values):
    assert parse_values(text) == values


@pytest.mark.parametrize(
    "vary", [["a"], ["a=1,,2"], ["a=0:1:0"], ["a=1:0"], ["a=0:1e9"], ["a=1", "a=2"], [], {"a": []}, {"a": 1}]
)
def test_bad_values_are_refused(vary):
    with pytest.raises(InputError):
        parse_vary(vary)


@pytest.mark.parametrize(
    ("fixed", "vary"),
    [
        ({"ambiguity.kind": "wasserstein"}, {"ambiguity.radius": [5, 0, 40, 1]}),
        (
            {"ambiguity.kind": "wasserstein", "ambiguity.radius": 2},
            {"ambiguity.norm": [1, math.inf], "ambiguity.radius": [1, 3]},
        ),
        ({}, {"parameters.emergency_cost.values": [[7, 7.5, 8], [2, 3, 4], [7e3, 8e3, 9e3]]}),
        ({}, {"first_stage.variables.stock.upper": [5, 30], "uncertainty.variables.demand.upper": [40, 900]}),
    ],
)
def test_rows_equal_single_solves(fixed, vary):
    outcome = sweep(RELIEF, vary, set=fixed)
    assert len(outcome.rows) == math.prod(map(len, vary.values()))
    for row in outcome.rows:
        single = solve(RELIEF, set=fixed | row.set, no_policy=True)
        assert (row.result.status, row.result.objective) == (
            "optimal",
            pytest.approx(single.objective, rel=2e-6),
        )
    json.dumps(outcome.to_list(), allow_nan=False)


def test_a_bad_radius_is_refused_in_any_row():
    outcome = sweep(PROBLEM, {"ambiguity.radius": [1, -1, math.nan, 2]}, set=["ambiguity.kind=wasserstein"])
    assert statuses(outcome) == ["optimal", "failed", "failed", "optimal"]


def test_the_last_key_changes_fastest():
    outcome = sweep(load(PROBLEM), {"parameters.room": np.array([10, 20]), "parameters.penalty": "10,20"})
    assert [tuple(row["set"].values()) for row in outcome.to_list()] == [
        (10, 10),
        (10, 20),
        (20, 10),
        (20, 20),
    ]
    assert objectives(outcome) == pytest.approx([210, 410, 120, 220])


def test_a_failure_costs_its_own_row_only(monkeypatch):
    def fragile(problem, **options):
        return 1 / 0 if abs(problem.form.a[0]) == 13 else solve(problem, **options)

    monkeypatch.setattr(batch, "solve", fragile)
    outcome = sweep(PROBLEM, {"parameters.room": [10, -1, "=oops", 13, 40]})
    assert statuses(outcome) == ["optimal", "infeasible", "failed", "failed", "optimal"]
    assert "fits" in outcome.rows[1].error and "ZeroDivisionError" in str(outcome)
    assert repr(outcome) == "<Sweep: 5 solves: 2 optimal, 1 infeasible, 2 failed>"
    rows = list(csv.DictReader(outcome.to_csv().splitlines(keepends=True)))
    assert [row["parameters.room"] for row in rows] == ["10", "-1", "'=oops", "13", "40"]
    assert float(rows[-1]["stock"]) == pytest.approx(40)


def test_an_interrupted_sweep_resumes(tmp_path):
    def interrupt(done, _):
        if done == 2:
            raise KeyboardInterrupt

    journal = tmp_path / "journal"
    assert statuses(sweep(PROBLEM, ROOMS, journal=journal, progress=interrupt)) == [
        "optimal",
        "optimal",
        "limit",
    ]
    again = sweep(PROBLEM, ROOMS, journal=journal)
    assert [row.resumed for row in again.rows] == [True, True, False]
    assert objectives(again) == pytest.approx(OBJECTIVES)


@pytest.mark.parametrize(("pressed", "solves"), [(True, 1), (False, 3)])
def test_ctrl_c_inside_a_solve_stops_the_sweep_and_an_open_gap_does_not(
    monkeypatch, tmp_path, pressed, solves
):
    calls = []

    def stopped(*_, **__):
        calls.append(1)
        with suppress(KeyboardInterrupt):
            if pressed:
                signal.raise_signal(signal.SIGINT)
        return Result("limit", "epg", "ortools")

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with monkeypatch.context() as patch:
            patch.setattr(batch, "solve", stopped)
            assert statuses(sweep(PROBLEM, ROOMS, journal=tmp_path / "journal")) == ["limit"] * 3
    finally:
        assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert len(calls) == solves
    assert statuses(sweep(PROBLEM, ROOMS, journal=tmp_path / "journal")) == ["optimal"] * 3


def test_changed_data_or_options_reuse_nothing(tmp_path):
    table, journal = tmp_path / "demand.csv", tmp_path / "journal"
    problem = {**PROBLEM, "ambiguity": {"kind": "empirical", "samples": table}}
    for demand, options in ((30, {}), (31, {}), (31, {"gap": 1e-3}), (31, {"method": "ccg"})):
        table.write_text(f"demand\n{demand}\n")
        (row,) = sweep(problem, {"parameters.room": [99]}, journal=journal, **options).rows
        assert (row.resumed, row.result.objective) == (False, pytest.approx(demand, rel=1e-3))


def test_a_damaged_line_of_the_journal_is_solved_again(tmp_path):
    journal = tmp_path / "journal"
    sweep(PROBLEM, ROOMS, journal=journal)
    header, first, second, third = journal.read_text().splitlines(keepends=True)
    journal.write_text(header + first.replace('"objective": 2', '"objective": 3') + second + third[:50])
    again = sweep(PROBLEM, ROOMS, journal=journal)
    assert [row.resumed for row in again.rows] == [False, True, False]
    assert objectives(again) == pytest.approx(OBJECTIVES)
    assert all(row.resumed for row in sweep(PROBLEM, ROOMS, journal=journal).rows)


def test_a_journal_that_stops_taking_lines_loses_no_row(tmp_path):
    journal = tmp_path / "journal"

    def spoil(done, _):
        if done == 1:
            journal.unlink()
            journal.mkdir()

    with pytest.warns(ModelWarning, match="without saving"):
        assert objectives(sweep(PROBLEM, ROOMS, journal=journal, progress=spoil)) == pytest.approx(OBJECTIVES)
    with pytest.raises(InputError, match="another journal"):
        sweep(PROBLEM, ROOMS, journal=tmp_path / "missing/journal")
