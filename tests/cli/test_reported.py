"""The awkward inputs in `cases/reported`: each gives its right result, or advice that works as printed."""

import bz2
import csv
import gzip
import lzma
import re
import shlex
from pathlib import Path

import pytest

from tests.reference import CASES

REPORTED = CASES / "reported"
BOOK, ROSTER = "workbooks/stock.toml", REPORTED / "roster"


@pytest.mark.parametrize(
    ("file", "changes", "objective", "warning"),
    [
        (BOOK, ["ambiguity.samples=same.csv"], 522.875, ""),
        (BOOK, ["ambiguity.samples=hidden_first.xlsx", "ambiguity.sheet=1"], 522.875, ""),
        (BOOK, ["ambiguity.samples=hidden_first.xlsx"], 522.875, ""),
        ("chart_tab/stock.json", [], 50, ""),
        ("label_order.toml", [], 77.904, "ord("),
        ("label_previous.toml", [], 76.590909, ""),
        ("zero_weight.toml", [], 63, "has the weight 0"),
        ("stale_skip_rows/s.toml", [], 34, "looks like data"),
        ("stale_skip_rows/s.toml", ["ambiguity.skip_rows=null"], 89, ""),
        ("long_horizon.toml", [], 2318.56648, ""),
        ("no_limit.toml", [], 115, ""),
        ("ellipsoid.toml", [], 15, ""),
        ("empty_table.toml", [], 42, "is empty"),
        ("no_recourse_variable.toml", [], 110, ""),
        ("cyclic_index.toml", [], 6, ""),
        ("conditional_term.toml", [], 3, ""),
        ("dotted_member.toml", ["parameters.price.values.St. Anne=4"], 50, ""),
    ],
)
def test_the_optimum(drospec, file, changes, objective, warning):
    run = drospec("solve", REPORTED / file, "--json", "--no-policy", *(f"--set={own}" for own in changes))
    assert run.json["objective"] == pytest.approx(objective, rel=1e-5)
    assert warning in run.err and bool(warning) == bool(run.err)


@pytest.mark.parametrize(
    ("file", "changes", "words"),
    [
        (BOOK, ["ambiguity.samples=placeholders.xlsx"], "formula that has not been calculated"),
        ("row_numbers/s.toml", [], r"h\.csv, row 7 \(2026-11-06\).*d from 20 to 120"),
    ],
)
def test_a_refusal_names_its_cause(drospec, file, changes, words):
    run = drospec("solve", REPORTED / file, *(f"--set={own}" for own in changes))
    assert run.code == 2 and re.search(words, run.err)


def smps(folder):
    return [next((REPORTED / f"smps_{folder}").glob(f"*.{ending}")) for ending in ("cor", "tim", "sto")]


def converted(drospec, *arguments):
    run = drospec("convert", *arguments, "-o", "converted.toml")
    assert run.code == 0, run.err
    return drospec("solve", "converted.toml", "--json", "--no-policy").json["objective"], run.err


@pytest.mark.parametrize(
    ("folder", "objective"),
    [
        ("maximise_comment", 9.5),
        ("column_named_like_bound", 11.5),
        ("indented_headers", 11.5),
        ("lp_core", 11.5),
        ("bound_names", 15),
        ("random_first_stage_cost", 15),
        ("random_costs", 13),
    ],
)
def test_smps(drospec, folder, objective):
    assert converted(drospec, *smps(folder)) == (pytest.approx(objective), "")


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_packed_files_and_their_index(drospec, packer):
    for file in smps("index_file"):
        Path(f"{file.name}.z").write_bytes(packer.compress(file.read_bytes()))
    Path("shop.smps").write_text("shop.sto.z\nshop.cor.z\nshop.tim.z\n")
    assert (
        converted(drospec, "shop.smps")[0]
        == converted(drospec, REPORTED / "smps_index_file/shop.smps")[0]
        == 11.5
    )


@pytest.mark.parametrize(
    "name", ["RHS1", "BOUNDS", "rows", "SC", "BL", "MARKER", "NAME", "INDEP", "fr", "7", "SOS"]
)
@pytest.mark.parametrize("indent", ["", " "])
def test_a_column_may_have_any_name(drospec, name, indent):
    for file in (files := smps("index_file")):
        text = file.read_text().replace(
            "ENDATA", "BOUNDS\n UP B BUY 50\n FR B GHOST\nENDATA" if file.suffix == ".cor" else "ENDATA"
        )
        Path(file.name).write_text(
            "".join(indent + line for line in text.replace("BUY", name).splitlines(True))
        )
    objective, warning = converted(drospec, *(file.name for file in files))
    assert objective == 11.5 and "'GHOST', which only BOUNDS names" in warning


def advice_of(run):
    """The flags of the last message, with their values."""
    found = re.findall(r"(--[a-z-]+) ?([\d,]*\d|drop|binary|N\b)?", run.err.splitlines()[-1])
    return [word.replace("N", "2000") for pair in found for word in pair if word]


def test_the_advice_of_convert_works(drospec):
    files = smps("integer_default_bound")
    assert converted(drospec, *files)[0] == 11.5
    assert converted(drospec, *files, *advice_of(drospec("convert", *files))) == (19, "")
    files = smps("normal_sample")
    assert converted(drospec, *files, *advice_of(drospec("convert", *files)))[0] == pytest.approx(
        7.09, rel=0.01
    )


@pytest.mark.parametrize("command", ["eval", "simulate"])
def test_the_advice_on_a_gap_works(drospec, command):
    drospec("solve", "four_pieces.toml")
    Path("points.csv").write_text("day,xi\na,0.1\nb,\nc,0.3\nd,\n")
    arguments = command, "four_pieces.policy.json", "points.csv"
    advice = advice_of(drospec(*arguments))
    assert advice == ["--skip-rows", "3", "--incomplete", "drop"]
    assert drospec(*arguments, *advice[2:]).code == 0
    assert drospec(*arguments, *advice_of(drospec(*arguments, *advice[:2]))[:2]).code == 0


def test_the_advice_of_solve_works(drospec):
    arguments = "solve", REPORTED / "row_numbers/s.toml", "--set=uncertainty.variables.d.upper=200"
    message = drospec(*arguments, "--set=ambiguity.skip_rows=null").err
    keys = re.findall(r"`(\w+) = ([^`]*)`", message)
    assert len(keys) == 2
    for key, value in keys:
        assert (
            drospec(*arguments, "--set=ambiguity.skip_rows=null", f"--set=ambiguity.{key}={value}").code == 0
        )
    out = drospec("solve", "four_pieces.toml").out
    Path("POINTS.csv").write_text("xi\n0.5\n")
    assert drospec(*shlex.split(out.partition("Apply it with: drospec ")[2])).code == 0


def test_the_summary_names_what_forces_the_decision(drospec):
    out = drospec("solve", REPORTED / "binding_point.toml").out
    assert re.search(r"only just allows a reaction.*\n +ore_grade +0.2\n +scrap_grade +0.5", out)


def test_the_report_has_the_value_of_information(drospec):
    page = drospec("report", REPORTED / "value_of_information.toml", "-o", "-").out
    assert "Planning for the mean loses 1.667 " in page and "in advance would be worth 5 " in page


def test_the_roster_from_its_export(drospec):
    weeks = {}
    for row in csv.DictReader((ROSTER / "export.csv").read_text("utf-8-sig").splitlines()):
        weeks.setdefault(row["Fiscal Week"], []).append(float(row["Order Lines"].replace(",", "")))
    whole = [own for own in weeks.values() if len(own) == 7]
    plan = "--fix", ROSTER / "today.csv", "--no-policy"
    by_hand = drospec("solve", ROSTER / "staff.toml", *plan, f"--set=ambiguity.samples={whole}", "--json")
    run = drospec("solve", ROSTER / "roster.toml", *plan, "--decision", "plan.csv")
    assert f"{by_hand.json['objective']:.7g} US dollars a week" in run.out
    assert (
        "77 samples from" in run.out
        and "1 with a gap left out" in run.out
        and "objective piece" not in run.out
    )
    assert (
        re.search(r"moved from +20\d\d-W\d\d", run.out) and "start[Mon],20.0" in Path("plan.csv").read_text()
    )


def test_tune_says_when_radii_cannot_be_told_apart(drospec):
    arguments = "tune", "relief_small.toml", "--radii", "0,0.5", "--no-journal"
    out = drospec(*arguments).out
    assert "paired standard error" in out and "cannot tell" in out


def test_ties_by_the_bilinear_oracle(drospec):
    pytest.importorskip("gurobipy")
    run = drospec(
        "solve",
        CASES / "ties.toml",
        "--backend=gurobi",
        "--oracle=bilinear",
        "--time-limit=50",
        "--json",
    )
    assert (run.json["status"], run.json["objective"]) == ("optimal", pytest.approx(80))


def test_ord_follows_the_order_of_the_set(drospec):
    text = (REPORTED / "label_order.toml").read_text()
    Path("ordered.toml").write_text(text.replace("k <= t", "ord(k) <= ord(t)"))
    run = drospec("solve", "ordered.toml", "--json")
    assert (run.json["objective"], run.err) == (pytest.approx(76.590909), "")
