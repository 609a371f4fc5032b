import csv
import io
import json
import math
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

import dro_spec
from dro_spec import InputError
from dro_spec.cli import main
from dro_spec.studies.statistics import serial_error
from tests.reporting import browser

LAST = 7
CARRY = {"known": ["price"], "carry": {"old": "left"}}


def history(count=30, seed=0):
    random = np.random.default_rng(seed)
    expected = random.uniform(40, 60, count).round(2)
    columns = (
        (expected + random.normal(0, 9, count)).round(2),
        expected,
        random.uniform(1, 1.2, count).round(2),
    )
    return [
        [str(date(2025, 1, 1) + timedelta(day)), *row] for day, row in enumerate(np.array(columns).T.tolist())
    ]


def bakery(folder, rows, **samples):
    path = folder / "history.csv"
    path.write_text("date,demand,expected,price\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    source = {"file": str(path), "by": "date", "last": LAST, "forecast": {"demand": "expected"}} | samples
    return {
        "parameters": {"expected": 50, "price": 1, "old": 3},
        "first_stage": {"objective": "price * baked", "variables": {"baked": {"lower": 0}}},
        "uncertainty": {"variables": {"demand": {"lower": 0, "upper": 100}}},
        "second_stage": {
            "objective": "4 * short + 0.3 * left",
            "variables": {"short": {"lower": 0}, "left": {"lower": 0}},
            "constraints": {"balance": "old + baked + short - left == demand"},
        },
        "ambiguity": {"kind": "empirical", "samples": source},
    }


def lines(result, plan=None):
    return [row for row in csv.DictReader(io.StringIO(result.to_csv())) if plan in (None, row["plan"])]


def by_hand(rows, plan, every=1):
    """The best order reaches one of the samples, so trying each finds it."""

    def cost(baked, demands):
        excess = old + baked - np.asarray(demands)
        return price * baked + np.maximum(0.3 * excess, -4 * excess).mean()

    old, totals, promises = 3.0, [], []
    for day in range(LAST, len(rows)):
        _, demand, expected, price = rows[day]
        samples = np.clip([expected + row[1] - row[2] for row in rows[day - LAST : day]], 0, 100)
        samples = {"empirical": samples, "mean": [samples.mean()], "foresight": [demand]}[plan]
        if plan == "foresight" or (day - LAST) % every == 0:
            promise, baked = min((cost(own, samples), own) for own in np.maximum(np.array(samples) - old, 0))
        totals.append(cost(baked, [demand]))
        promises.append(promise)
        old = max(old + baked - demand, 0)
    return np.array(totals), np.array(promises)


@pytest.mark.parametrize("every", [1, 4])
def test_a_newsvendor_with_a_forecast_and_carried_stock_matches_a_replay_by_hand(tmp_path, every):
    rows = history()
    result = dro_spec.backtest(bakery(tmp_path, rows[::-1]), **CARRY, every=every, tail=2 / 23)
    assert result.dates == 23 and [row.name for row in result.rows] == ["empirical", "mean", "foresight"]
    for row in result.rows:
        totals, promises = by_hand(rows, row.name, every)
        assert row.totals == pytest.approx(totals, rel=1e-5)
        expected = totals.mean(), np.sort(totals)[-2:].mean(), totals.max(), promises.mean()
        assert (row.mean, row.cvar, row.worst, row.promised) == pytest.approx(expected, rel=1e-5)
        assert row.lead == pytest.approx((by_hand(rows, "mean", every)[0] - totals).mean(), abs=1e-3)


def test_a_profit_has_the_same_lead_as_its_cost(tmp_path):
    problem = bakery(tmp_path, history(16))
    turned = {"first_stage.objective": "-price * baked", "second_stage.objective": "-4 * short - 0.3 * left"}
    costs = dro_spec.backtest(problem, **CARRY)
    profits = dro_spec.backtest(problem, **CARRY, set=turned | {"sense": "max"})
    for cost, profit in zip(costs.rows, profits.rows):
        expected = -cost.mean, -cost.cvar, -cost.worst, -cost.promised, cost.lead
        assert (profit.mean, profit.cvar, profit.worst, profit.promised, profit.lead) == pytest.approx(
            expected
        )


@pytest.mark.parametrize("changes", [{}, {"ambiguity.kind": "wasserstein", "ambiguity.radius": 2}])
def test_later_rows_and_the_outcome_of_the_date_change_no_decision(tmp_path, changes):
    rows, other = history(18), history(18, seed=1)
    before = lines(dro_spec.backtest(bakery(tmp_path, rows), **CARRY, set=changes))
    changed = [*rows[:12], [rows[12][0], 99.0, *rows[12][2:]], *other[13:]]
    after = lines(dro_spec.backtest(bakery(tmp_path, changed), **CARRY, set=changes))
    count = 3 * (12 - LAST)
    assert before[:count] == after[:count]
    for one, other in zip(before[count : count + 2], after[count:]):
        assert (one["baked"], one["objective"]) == (other["baked"], other["objective"])
        assert one["total"] != other["total"]


def test_the_last_date_is_planned_as_the_file_is_solved_that_morning(tmp_path):
    rows = history(12)
    row = dro_spec.backtest(bakery(tmp_path, rows)).rows[0]
    morning = dro_spec.solve(bakery(tmp_path, rows[:-1]), set={"parameters.expected": rows[-1][2]})
    assert row.objectives[-1] == pytest.approx(morning.objective)


def test_dates_that_go_wrong_are_shown_and_counted(tmp_path):
    rows = history(16)
    rows[8][1], rows[9][3], rows[14][1], rows[15][1] = "", "", 105, 500
    changes = {"second_stage.variables.short.upper": 90}
    result = dro_spec.backtest(bakery(tmp_path, rows), **CARRY, set=changes)
    own = lines(result, "empirical")
    assert [row["status"] for row in own] == ["ok", "gap", "gap", *["ok"] * 4, "outside", "infeasible"]
    assert own[1]["baked"] and not own[1]["total"] and not own[2]["baked"] and own[7]["total"]
    assert result.to_dict()["rows"][0]["statuses"] == {"ok": 5, "gap": 2, "outside": 1, "infeasible": 1}
    for words in "2 dates with a gap", "2025-01-15", "1 date without a feasible", "cover 6 of the 9 dates":
        assert words in str(result)


def test_a_past_date_outside_the_support_gives_way_to_an_earlier_one(tmp_path):
    rows = history(12)
    rows[9][1] = 95
    problem = bakery(tmp_path, rows, forecast={})
    problem["uncertainty"]["constraints"] = {"cap": "2 * demand <= 180"}
    row = dro_spec.backtest(problem).rows[0]
    assert row.statuses == {"ok": 4, "outside": 1}
    morning = dro_spec.solve(bakery(tmp_path, [*rows[:9], rows[10]], forecast={}))
    assert row.objectives[-1] == pytest.approx(morning.objective)


def test_the_dates_are_chosen_and_every_plan_gets_the_same(tmp_path):
    problem, vary = bakery(tmp_path, history()), {"ambiguity.samples.last": [3, 9]}
    result = dro_spec.backtest(problem, vary=vary, end=date(2025, 1, 12))
    assert [row.name for row in result.rows[:2]] == ["ambiguity.samples.last=3", "ambiguity.samples.last=9"]
    assert [row["date"] for row in lines(result, "mean")] == ["2025-01-10", "2025-01-11", "2025-01-12"]
    assert dro_spec.backtest(problem, start="2025-01-29").dates == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"known": ["prize"]}, "'prize' is not a parameter.*price"),
        ({"known": ["old"]}, "old"),
        ({"carry": ["old"]}, "PARAMETER=VARIABLE"),
        ({"carry": {"old": "lefts"}}, "no such decision.*left"),
        ({"carry": {"expected": "left"}}, "both carried and read"),
        ({"start": "2026-01-01"}, "no date lies between"),
        ({"start": "soon"}, "no certain place in time"),
        ({"set": {"uncertainty.variables.demand.upper": 1e14, "ambiguity.kind": "mad"}}, "realistic bounds"),
        ({"every": 0}, "whole number"),
        ({"set": {"ambiguity.samples.last": 30}}, "first 30 are needed"),
        ({"set": {"ambiguity": {"kind": "robust"}}}, "needs a table of samples"),
    ],
)
def test_a_wrong_option_is_named(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        dro_spec.backtest(bakery(tmp_path, history()), **options)


def test_a_table_with_doubtful_dates_or_a_gap_in_its_window_is_refused(tmp_path):
    rows = history(12)
    for change, words in (
        ([rows[3][0], 1, 1, 1], "row 5 has given already"),
        (["03/04/2025", 1, 1, 1], "no certain place in time"),
        (["2025-02-01", "", 1, 1], "no value for demand"),
    ):
        with pytest.raises(InputError, match=words):
            dro_spec.load(bakery(tmp_path, [*rows, change]))
    assert (
        len(dro_spec.load(bakery(tmp_path, [["2024-02-01", "", 1, 1], *rows])).form.ambiguity.samples) == LAST
    )


def test_a_stopped_run_counts_what_it_left_and_the_journal_resumes_it(tmp_path, monkeypatch):
    def interrupt(done, _):
        if done == 10:
            raise KeyboardInterrupt

    problem, journal = bakery(tmp_path, history(13)), tmp_path / "journal.jsonl"
    whole = dro_spec.backtest(problem, **CARRY)
    stopped = dro_spec.backtest(problem, **CARRY, journal=journal, progress=interrupt)
    assert [row.statuses["limit"] for row in stopped.rows] == [2, 3, 3]
    resumed = dro_spec.backtest(problem, **CARRY, journal=journal)
    assert resumed.rows[0].totals == pytest.approx(whole.rows[0].totals)
    monkeypatch.setattr("dro_spec.studies.batch._perform", None)
    assert dro_spec.backtest(problem, **CARRY, journal=journal).to_csv() == resumed.to_csv()


def test_workers_give_the_same_totals(tmp_path):
    pytest.importorskip("distributed")
    rows = history(12)
    for row in dro_spec.backtest(bakery(tmp_path, rows), **CARRY, workers=2).rows:
        assert row.totals == pytest.approx(by_hand(rows, row.name)[0], rel=1e-5)


def weekly(folder, demands):
    cells = (f"{day},{item},{week + 1},{value}\n" for (day, item, week), value in np.ndenumerate(demands))
    (folder / "weeks.csv").write_text("month,items,weeks,demand\n" + "".join(cells))
    both = {"over": ["items", "weeks"], "lower": 0}
    before = "(stock[i, t - 1] if t > 1 else start[i])"
    return {
        "sets": {"items": [0, 1], "weeks": 2},
        "parameters": {"start": {"over": "items", "values": [1, 2]}},
        "periods": {"over": "weeks"},
        "first_stage": {
            "objective": "sum(order[i] for i in items)",
            "variables": {"order": both | {"over": "items"}},
        },
        "uncertainty": {"variables": {"demand": both | {"upper": 20}}},
        "second_stage": {
            "objective": "sum((2 + t) * rush[i, t] + 0.1 * stock[i, t] for i in items for t in weeks)",
            "variables": {"rush": both, "stock": both},
            "constraints": {
                "flow": f"stock[i, t] == {before} + order[i] * (1 if t == 1 else 0) + rush[i, t] - "
                "demand[i, t] "
                "for i in items for t in weeks"
            },
        },
        "ambiguity": {
            "kind": "empirical",
            "each_period": True,
            "samples": {"file": str(folder / "weeks.csv"), "by": "month", "last": 4},
        },
    }


def test_with_periods_no_reaction_sees_a_later_week_and_stock_is_carried(tmp_path):
    demands = np.random.default_rng(0).integers(1, 15, (8, 2, 2))
    result = dro_spec.backtest(weekly(tmp_path, demands), carry=["start=stock[*, 2]"])
    for plan in result.rows:
        stock = [1.0, 2.0]
        for demand, row in zip(demands[4:], lines(result, plan.name), strict=True):
            total = 0.0
            for item in range(2):
                total += (order := float(row[f"order[{item}]"]))
                for week in 1, 2:
                    rush = float(row[f"rush[{item},{week}]"])
                    stock[item] += order * (week == 1) + rush - demand[item, week - 1]
                    assert float(row[f"stock[{item},{week}]"]) == pytest.approx(stock[item], abs=1e-6)
                    total += (2 + week) * rush + 0.1 * stock[item]
            assert float(row["total"]) == pytest.approx(total)
    demands[7, :, 1] += 5
    later = dro_spec.backtest(weekly(tmp_path, demands), carry=["start=stock[*, 2]"])
    for plan in "empirical", "mean":
        one, other = lines(result, plan)[-1], lines(later, plan)[-1]
        assert all(one[key] == other[key] for key in ("order[0]", "rush[0,1]", "rush[1,1]"))
        assert one["total"] != other["total"]


def test_a_limit_binds_the_baselines_too(tmp_path):
    changes = {"second_stage.objective": "0.3 * left", "second_stage.constraints.fill": "E(short) <= 1"}
    rows = history(10)
    result = dro_spec.backtest(bakery(tmp_path, rows), set=changes)
    assert all(row.statuses == {"ok": 3} for row in result.rows)
    assert result.rows[-1].totals == pytest.approx([row[1] - 3 - 1 for row in rows[LAST:]], rel=1e-5)


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_the_error_of_a_mean_allows_for_dates_that_depend_on_each_other(memory):
    series = np.random.default_rng(0).normal(size=(300, 365))
    for day in range(1, 365):
        series[:, day] += memory * series[:, day - 1]
    true = 1 / (1 - memory) / math.sqrt(365)
    assert np.mean([serial_error(row) for row in series]) == pytest.approx(true, rel=0.1)


def test_the_page_shows_its_charts_and_keeps_text_as_text(tmp_path):
    name = "<img src=x onerror=alert(1)>"
    result = dro_spec.backtest(bakery(tmp_path, history(20)), vary={"description": [name]})
    script = """return {
      images: all("img").length, text: document.body.innerText,
      widths: all("svg").map((chart) => chart.getBoundingClientRect().width),
      worst: all("section tbody tr").map((row) => Number(row.cells[3].textContent)),
    };"""
    seen = browser.run(result.report(), script, tmp_path)
    assert not seen["images"] and name in seen["text"] and "13 dates replayed" in seen["text"]
    assert len(seen["widths"]) == 2 and min(seen["widths"]) > 300
    assert seen["worst"] == pytest.approx(np.sort(result.rows[0].totals)[::-1][:10], rel=1e-6)


def test_the_command_writes_its_files_and_prints_json(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    rows = history(12)
    Path("bread.json").write_text(json.dumps(bakery(tmp_path, rows)))
    command = [
        "backtest",
        "bread.json",
        "--known",
        "price",
        "--carry",
        "old=left",
        "--json",
        "--report",
        "page.html",
        "-o",
    ]
    assert main([*command, "days.csv"]) == 0
    printed = json.loads(capfd.readouterr().out)
    assert printed["dates"] == 5
    assert printed["rows"][0]["mean"] == pytest.approx(by_hand(rows, "empirical")[0].mean(), rel=1e-5)
    assert Path("days.csv").read_text().startswith("date,plan,status,objective,total,baked,short,left\n")
    assert "The worst dates" in Path("page.html").read_text(encoding="utf-8")
    assert main([*command, "history.csv"]) != 0 and Path("history.csv").read_text().startswith("date,demand")


@pytest.mark.parametrize("keys", [{"kind": "robust"}, {"kind": "mad", "mean": 50, "deviation": 0}])
def test_a_kind_that_uses_no_samples(tmp_path, keys):
    problem = bakery(tmp_path, rows := history(12))
    problem["ambiguity"] |= keys
    own, mean, _ = dro_spec.backtest(problem, **CARRY).rows
    stock = 400 / 4.3 if keys["kind"] == "robust" else 50  # where running short costs as much as leftovers
    assert own._records[0].decisions["baked"] == pytest.approx(stock - 3)
    assert mean.totals == pytest.approx(by_hand(rows, "mean")[0])


def test_a_missing_column_of_a_wide_table_is_named(tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text("date,demand[a],demand[b]\n1,2,3\n2,3,4\n3,4,5\n")
    problem = bakery(tmp_path, []) | {"sets": {"shops": ["a", "b"]}}
    problem["uncertainty"]["variables"]["demand"]["over"] = "shops"
    problem["second_stage"]["constraints"]["balance"] = (
        "baked + short - left == sum(demand[s] for s in shops)"
    )
    problem["ambiguity"]["samples"] = {"file": str(path), "by": "date", "last": 2}
    with pytest.raises(InputError, match="no column is headed 'price';"):
        dro_spec.backtest(problem, known=["price"])


def test_an_early_start_is_moved_with_a_warning(tmp_path):
    with pytest.warns(dro_spec.ModelWarning, match="starts at 2025-01-08"):
        found = dro_spec.backtest(bakery(tmp_path, history(10)), start="2025-01-03").to_dict()
    assert (found["start"], found["end"]) == ("2025-01-08", "2025-01-10")


@pytest.mark.parametrize(
    ("labels", "is_ordered"),
    [("11.2025 12.2025 01.2026", False), ("30.01 31.01 01.02", False), ("2026.8 2026.9 2026.10", True)],
)
def test_dates_with_a_dot_are_never_taken_for_fractions(tmp_path, labels, is_ordered):
    problem = bakery(
        tmp_path, [[label, 10 * place, 50, 1] for place, label in enumerate(labels.split())], last=1
    )
    if is_ordered:
        assert dro_spec.load(problem).form.ambiguity.samples.tolist() == [[20]]
    else:
        with pytest.raises(InputError, match="no certain place in time"):
            dro_spec.load(problem)
