"""A row for each date and item, as spreadsheets and databases save them; and the same labels from pandas."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import dro_spec
from dro_spec import InputError, ModelWarning
from dro_spec.policy.streaming import evaluate_file
from tests.tables.reading import read_points

STORES, GOODS, DAYS = ["York", "Köln"], ["tea", "jam", "oil"], ["2026-11-02", "2026-11-03", "2026-11-04"]
NAMES = [f"demand[{store},{good}]" for store in STORES for good in GOODS]
VALUES = np.random.default_rng(0).integers(100, 9000, (3, 6)) / 4
ROWS = [(day, *name[7:-1].split(","), own) for day, row in zip(DAYS, VALUES) for name, own in zip(NAMES, row)]
LONG = pd.DataFrame(ROWS, columns=["date", "store", "good", "units"])
HOW = {"by": ["date"], "column": "units"}


def problem(samples):
    each = "for s in stores for g in goods"
    over = {"over": ["stores", "goods"], "lower": 0}
    return {
        "sets": {"stores": STORES, "goods": GOODS},
        "first_stage": {"objective": f"sum(stock[s, g] {each})", "variables": {"stock": over}},
        "uncertainty": {"variables": {"demand": over | {"upper": 3000}}},
        "second_stage": {"objective": f"sum(2 * ord(g) * max(demand[s, g] - stock[s, g], 0) {each})"},
        "ambiguity": {"kind": "empirical", "samples": samples},
    }


@pytest.mark.parametrize(
    "save",
    [
        lambda path: LONG.to_csv(path),
        lambda path: LONG.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252"),
        lambda path: LONG.to_csv(path, index=False, sep="\t", encoding="utf-16"),
        lambda path: (
            LONG[["units", "good", "date", "store"]]
            .sort_values(["good", "store"], kind="stable")
            .to_csv(path)
        ),
        lambda path: LONG.assign(
            units=LONG.units.map("${:,.2f}".format), store=LONG.store.str.upper()
        ).to_csv(path),
        lambda path: path.write_text("Sales by day\n\n" + LONG.to_csv(index=False) + ",,,\n", "utf-8-sig"),
        lambda path: LONG.assign(date=pd.to_datetime(LONG.date)).to_excel(path),
        lambda path: LONG.set_index(["date", "store", "good"]).to_excel(path),  # with merged cells
    ],
)
def test_any_way_of_saving_gives_the_same(save, tmp_path):
    save(path := tmp_path / "sales.xlsx")
    assert read_points(path, NAMES, **HOW).tolist() == VALUES.tolist()
    assert dro_spec.load(problem({"file": path, **HOW})).form.ambiguity.samples.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (LONG.drop(7), r"2026-11-03 has no value for demand\[York,jam\].*incomplete"),
        (LONG.assign(units=LONG.units.where(LONG.index != 7)), "2026-11-03 has no value"),
        (pd.concat([LONG, LONG[3:4]]), "row 20: .* row 5 has given already"),
        (LONG.replace({"good": {"oil": "oli"}}), "'York,oli' is not a member.*did you mean"),
        (LONG.assign(date=LONG.date.where(LONG.index % 6 == 0)), "column 'date': the cell is empty"),
        (pd.concat([LONG, pd.DataFrame([{"date": "Total", "units": 9}])]), "looks like totals"),
        (LONG.assign(units=["$1"] * 17 + ["£1"]), "one currency"),
    ],
)
def test_what_is_wrong_is_named(table, words, tmp_path):
    table.to_csv(tmp_path / "sales.csv", index=False)
    with pytest.raises(InputError, match=words):
        read_points(tmp_path / "sales.csv", NAMES, **HOW)


def test_gaps_are_dropped_by_choice_in_both_shapes(tmp_path):
    LONG.drop(7).pivot(index="date", columns=["store", "good"], values="units").set_axis(
        NAMES, axis=1
    ).to_csv(tmp_path / "wide.csv")
    for samples in ({"rows": LONG.drop(7), **HOW}, {"file": tmp_path / "wide.csv"}):
        with pytest.warns(ModelWarning, match="left out 1 point"):
            form = dro_spec.load(problem(samples | {"incomplete": "drop"})).form
        assert form.ambiguity.samples.tolist() == VALUES[[0, 2]].tolist() and form.notes.sample(1) == DAYS[2]


def test_variables_over_different_sets(tmp_path):
    (path := tmp_path / "both.csv").write_text("day,zone,load,price\n1,a,5,9\n1,b,6,9\n2,b,8,\n2,a,7,3\n")
    assert read_points(path, ["load[a]", "load[b]", "price"], by=["day"]).tolist() == [[5, 6, 9], [7, 8, 3]]


def test_columns_are_carried_through_as_text(tmp_path):
    LONG.assign(note="=1+1").to_csv(tmp_path / "sales.csv")
    evaluate_file(
        dro_spec.solve(problem(VALUES)).policy,
        tmp_path / "sales.csv",
        out := io.StringIO(),
        keep=["note"],
        **HOW,
    )
    assert [line.split(",")[:3] for line in out.getvalue().splitlines()[:2]] == [
        ["date", "note", "status"],
        [DAYS[0], "'=1+1", "ok"],
    ]


def test_one_rule_for_labels():
    result = dro_spec.solve(problem(VALUES))
    policy, pivot = result.policy, LONG.pivot_table(index="date", columns=["store", "good"], values="units")
    wanted = policy.evaluate(VALUES).values
    listed = LONG.pivot_table(index="date", columns=["store", "good"], values=["units"])
    for table in (
        pivot,
        listed,
        listed.rename(columns={"units": "demand"}),
        pivot.set_axis(map(",".join, pivot), axis=1),
    ):
        assert policy.evaluate(table).to_frame()["value"].to_dict() == dict(zip(DAYS, wanted))
        assert (
            policy.evaluate(table.iloc[1]).values
            == policy.evaluate(table.iloc[1].to_dict()).values
            == pytest.approx(wanted[1])
        )
        assert dro_spec.simulate(policy, table).mean == pytest.approx(result.objective)
        assert dro_spec.load(problem(table)).form.ambiguity.samples.tolist() == VALUES.tolist()
    with pytest.raises(InputError, match="no column"):
        policy.evaluate(pivot.swaplevel(axis=1))
    stock = result.table("stock")
    assert (
        stock.index.names == ["stores", "goods"]
        and stock["Köln", "jam"] == result.first_stage["stock[Köln,jam]"]
    )


def test_numbered_members_are_labels_too():
    document = problem(VALUES[:, :3]) | {"sets": {"stores": ["York"], "goods": [3, 1, 2]}}
    document["uncertainty"]["variables"]["demand"]["over"] = "goods"
    document["second_stage"]["objective"] = "sum(g * demand[g] for g in goods)"
    assert dro_spec.solve(document).policy.evaluate(pd.Series({1: 10, 2: 0, 3: 0})).values == 10


def sheet(path, build):
    with xlsxwriter.Workbook(path) as book:
        own = book.add_worksheet()
        own.write_column(0, 0, ["x", 1500, 2500, 7000])
        build(book, own)
    return path


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda book, own: own.set_row(2, None, None, {"hidden": True}), "row 3 is hidden"),
        (lambda book, own: own.set_column(0, 0, None, None, {"hidden": True}), "column A is hidden"),
        (
            lambda book, own: own.write(1, 0, 1500, book.add_format({"font_strikeout": True})),
            "row 2 is struck",
        ),
        (
            lambda book, own: own.write(1, 0, 1500, book.add_format({"num_format": '#,##0,"k"'})),
            "in thousands",
        ),
        (
            lambda book, own: (book.set_calc_mode("manual"), own.write_formula(1, 0, "=B1", None, 1500)),
            "stale",
        ),
    ],
)
def test_what_a_person_does_not_see_is_said(build, words, tmp_path):
    with pytest.warns(ModelWarning, match=words):
        assert read_points(sheet(tmp_path / "book.xlsx", build), ["x"]).ravel().tolist() == [1500, 2500, 7000]


def test_array_formulas_without_results(tmp_path):
    def beside(book, own):
        own.write_row(0, 0, ["w", "x"])
        own.write_array_formula("A2:B4", "{=D1:E3}")

    book = openpyxl.Workbook()
    book.active.append(["x"])
    book.active["A2"] = openpyxl.worksheet.formula.ArrayFormula("A2:A3", "=D1:D2")
    book.save(tmp_path / "empty.xlsx")
    for path in (sheet(tmp_path / "zeros.xlsx", beside), tmp_path / "empty.xlsx"):
        with pytest.raises(InputError, match=r"'=.*formula that has not been calculated"):
            read_points(path, ["x"])


def test_a_strict_workbook(tmp_path):
    with (
        zipfile.ZipFile(sheet(tmp_path / "usual.xlsx", lambda *_: None)) as usual,
        zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict,
    ):
        for name in usual.namelist():
            spaces = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
            strict.writestr(name, re.sub(spaces, rb"http://purl.oclc.org/ooxml/\1/", usual.read(name)))
    assert read_points(tmp_path / "strict.xlsx", ["x"]).ravel().tolist() == [1500, 2500, 7000]
