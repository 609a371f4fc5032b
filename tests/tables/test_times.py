"""A time is one member however it is spelt, and times compare as times."""

from datetime import datetime, time, timedelta, timezone

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dro_spec import InputError, ModelWarning, load, solve
from dro_spec.model.fingerprint import problem_hash
from dro_spec.readers.compiler.features import parse_feature
from dro_spec.studies.reporting import positions_along
from dro_spec.tables.times import read_time
from tests.tables.reading import read_points

pytestmark = pytest.mark.filterwarnings("error::dro_spec.ModelWarning")

HOURS = ["2024-01-09T00:00", "2024-01-09T09:00", "2024-01-09T10:00"]
TIMES = list(map(datetime.fromisoformat, HOURS))
SPELLINGS = {
    "space": [str(own) for own in TIMES],
    "fraction": [f"{own}:00.000000000" for own in HOURS],
    "short": ["2024-01-09", "2024-1-9 9:00", "2024-01-09T10"],
    "dots": ["09.01.2024", "9.1.2024 09:00", "09.01.2024 10:00:00"],
    "words": ["2024/01/09 12:00 AM", "9 Jan 2024 9:00", "January 9 2024 10:00 am"],
}
each_spelling = pytest.mark.parametrize("spelt", SPELLINGS.values(), ids=SPELLINGS)


def power(hours=HOURS, **changes):
    """It buys the load of 20 in each hour, for 20 * (1 + 2 + 3) = 120."""
    document = {
        "sets": {"hours": hours},
        "parameters": {"price": {"over": "hours", "values": [1, 2, 3]}},
        "first_stage": {
            "objective": "sum(price[t] * buy[t] for t in hours)",
            "variables": {"buy": {"over": "hours", "lower": 0}},
        },
        "uncertainty": {"variables": {"load": {"over": "hours", "lower": 0, "upper": 20}}},
        "second_stage": {"objective": "sum(9 * max(load[t] - buy[t], 0) for t in hours)"},
        "ambiguity": {"kind": "robust"},
    }
    return load(document, set={key.replace("__", "."): value for key, value in changes.items()})


def chosen(condition, hours=HOURS):
    objective = f"sum(buy[t] for t in hours if {condition})"
    return np.flatnonzero(power(hours, first_stage__objective=objective).form.c).tolist()


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("2024-01-31T24:00", datetime(2024, 2, 1)),
        ("Jan 31, 2024 1:05 PM", datetime(2024, 1, 31, 13, 5)),
        ("2024-01-31 01:00:00.25", datetime(2024, 1, 31, 1, 0, 0, 250_000)),
        ("2024-01-31 01:00+02:00", datetime(2024, 1, 30, 23, tzinfo=timezone.utc)),
        ("2024-01-31T01:00Z", datetime(2024, 1, 31, 1, tzinfo=timezone.utc)),
        ("8:30", timedelta(hours=8.5)),
        *((text, None) for text in ("01/02/2024", "2024-02-30", "2024-01", "2024-01-31 2", "1.2.3", "8")),
        *((text, None) for text in ("week 1 2024", "0001-01-01T00:00+01", "2024-01-31T00:00:00.000000001")),
    ],
)
def test_what_is_a_time(text, meaning):
    assert read_time(text) == meaning


def test_names_and_the_hash_keep_the_spelling_of_the_set():
    form = power().form
    assert form.first_stage.shown == tuple(f"buy[{own}]" for own in HOURS)
    assert problem_hash(form) == "sha256:0ff478e5e67dd3a0d545f3696c69de7d672c47a18747f484db97a8d85eb7f3c8"
    assert solve(power(), no_policy=True).table("buy")[HOURS[1]] == 20


@each_spelling
def test_parameters_and_subscripts(spelt, tmp_path):
    (tmp_path / "p.csv").write_text(f"hour,price\n{spelt[2]},3\n{spelt[0]},1\n{spelt[1]},2\n")
    for changes in (
        {"parameters__price": {"over": "hours", "file": tmp_path / "p.csv"}},
        {"parameters__price__values": dict(zip(spelt[::-1], [3, 2, 1]))},
        {"first_stage__objective": " + ".join(f"price['{own}'] * buy['{own}']" for own in spelt)},
    ):
        assert problem_hash(power(**changes).form) == problem_hash(power().form)
    by_member = power(parameters__price__values=dict(zip(HOURS, [1, 2, 3])))
    assert by_member.with_overrides([f"parameters.price.values.{spelt[1]}=7"]).form.c.tolist() == [1, 7, 3]


def test_pandas_and_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for row in [("hour", "clock", "price"), *((own, own.time(), n) for n, own in enumerate(TIMES, 1))]:
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    from_book, index = {"over": "hours", "file": tmp_path / "p.xlsx"}, pd.DatetimeIndex(TIMES)
    for hours in (HOURS, TIMES, index, index.to_period("h"), ["0:00", "9:00", time(10)]):
        assert power(hours, parameters__price=from_book).form.c.tolist() == [1, 2, 3]
    for labels in (index, index.to_period("h"), index.to_numpy()):
        assert power(parameters__price__values=dict(zip(labels[::-1], [3, 2, 1]))).form.c.tolist() == [
            1,
            2,
            3,
        ]


@each_spelling
def test_points_means_and_plans(spelt, tmp_path):
    problem, flat = power(), [f"load[{own}]" for own in spelt]
    names = problem.form.support.variables.names
    for header in (spelt, flat):
        (tmp_path / "wide.csv").write_text(",".join(header[::-1]) + "\n6,5,4\n")
        assert read_points(tmp_path / "wide.csv", names).tolist() == [[4, 5, 6]]
        mad = {"kind": "mad", "mean": dict(zip(header[::-1], [6, 5, 4])), "deviation": 1}
        assert power(ambiguity=mad).form.ambiguity.to_keys()["mean"] == [4, 5, 6]
    days = ["2024-02-01", "2024-02-01 00:00", "1.2.2024"]
    rows = [f"{day},{own},{value}\n" for day, own, value in zip(days, spelt, [4, 5, 6])]
    (tmp_path / "long.csv").write_text("day,hour,load\n" + "".join(rows))
    assert read_points(tmp_path / "long.csv", names, by=["day"]).tolist() == [[4, 5, 6]]
    assert positions_along(problem, flat[2]) == [2]
    assert parse_feature(f"load['{spelt[1]}']", names).coefficients.tolist() == [0, 1, 0]
    for plan in ({spelt[2]: 0}, {"buy": {spelt[2]: 0}}, {f"buy[{spelt[2]}]": 0}):
        assert solve(problem, fix=plan, no_policy=True).objective == pytest.approx(20 + 40 + 9 * 20)


@each_spelling
def test_conditions(spelt):
    for hours, literal in ((HOURS, spelt[1]), (spelt, HOURS[1])):
        found = {sign: chosen(f"t {sign} '{literal}'", hours) for sign in ("<", "<=", "==", "!=", ">=", ">")}
        assert found == {"<": [0], "<=": [0, 1], "==": [1], "!=": [0, 2], ">=": [1, 2], ">": [2]}
        assert chosen(f"t in ['{literal}']", hours) == chosen(f"(t, 1) == ('{literal}', 1)", hours) == [1]
        assert chosen(f"(t, 1) < ('{literal}', 2)", hours) == [0, 1]
        assert chosen(f"t + 1 <= '{literal}'", hours) == [0] and chosen(f"t - 1 < '{literal}'", hours) == [
            0,
            1,
        ]


def test_zones_clocks_and_months():
    autumn = ["2024-10-27T02:30+02:00", "2024-10-27T02:00+01:00", "2024-10-27T02:30+01:00"]
    assert chosen("t >= '2024-10-27 01:00Z'", autumn) == [1, 2]
    assert chosen("t < '10:00'", ["8:00", "9:30", "11:00"]) == [0, 1]
    assert chosen("t < '2024-02'", ["2024-01-31", "2024-02-01", "2024-02-02"]) == [0]


@pytest.mark.parametrize("other", ["'09:00'", "'2024-01-09 09:00Z'", "'01/09/2024'", "2024-1-9"])
def test_an_order_in_doubt_is_refused(other):
    with pytest.raises(InputError, match="cannot order"):
        chosen(f"t >= {other}")


@pytest.mark.parametrize(
    ("condition", "hours"),
    [
        ("t != 2024-1-9", HOURS),
        ("t > 'noon'", HOURS),
        ("t > '1/5/2024'", ["1/1/2024", "1/2/2024", "1/10/2024"]),
    ],
)
def test_a_condition_that_reads_no_time_warns(condition, hours):
    with pytest.warns(ModelWarning, match="time"):
        chosen(condition, hours)


def test_two_spellings_are_a_repeat():
    with pytest.raises(InputError, match="twice"):
        power(["2024-01-09", "2024-01-09 00:00", "2024-01-10"])
    with pytest.raises(InputError, match="twice"):
        power(parameters__price__values=dict(zip([*HOURS, "2024-01-09"], [1, 2, 3, 4])))


def test_a_date_with_slashes_is_not_guessed():
    with pytest.raises(InputError, match="its day or its month"):
        power(parameters__price__values={"01/09/2024": 1})
