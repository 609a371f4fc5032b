import datetime
import io
import tracemalloc

import numpy as np
import openpyxl
import pytest

from dro_spec.errors import InputError
from dro_spec.tables import TableOptions, csv_line
from dro_spec.tables.points import batches
from tests.tables.reading import read_points

NAMES = ["d[Köln]", "d[b]"]
CLEAN = "Köln,b\n1234.5,-2\n0.25,1000\n"
POINTS = [[1234.5, -2], [0.25, 1000]]


@pytest.fixture
def read(tmp_path):
    def reader(text, names=NAMES, saved_as="utf-8", **options):
        (tmp_path / "points.csv").write_bytes(text.encode(saved_as))
        return read_points(tmp_path / "points.csv", names, **options).tolist()

    return reader


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings(read, encoding):
    assert read(CLEAN, saved_as=encoding) == POINTS


@pytest.mark.parametrize(
    ("name", "encoding"), [("Plzeň", "cp1250"), ("Уфа", "cp1251"), ("東京", "cp932"), ("北京", "gbk")]
)
def test_the_wanted_names_tell_the_code_page(read, name, encoding):
    assert read(f"{name}\n1\n", [name], encoding) == [[1]]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("ö", "o\u0308").rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";"),
        CLEAN + "\x1a",
        "Köln;b\n1234,5;-2\n0,25;1000\n",
        "Köln;b\n1.234,5;−2\n0,25;1.000\n",
        "Köln;b\n1\u202f234,5;-2\n,25;1\u00a0000\n",
        "Köln;b\n1'234.5;-2\n2.5E-1;+1’000\n",
        'Köln,b\n"1,234.5",-2\n0.25,"1,000"\n',
        '"Köln" , "b"\n "1234,5" , -2 \n"0,25",1000\n',
        "sep=:\nKöln:b\n1234.5:-2\n0.25:1000\n",
        "Demand in Köln, by day\nb\n\n,,\nKöln,b,,\n\n1234.5,-2,,\n,,,\n0.25,1000,,\n\n",
        "Köln,b\n1234.5,-2,\n0.25,1000,\n",
        ",date,B,KÖLN\n0,2024-01-01,-2,1234.5\n1,2024-01-02,1000,0.25\n",
        "d[b], d['Köln'],b\n-2,1234.5,7\n1000,0.25,7\n",
        'Köln,b,note\n1234.5,-2,"two\nlines"\n0.25,1000,\n',
    ],
)
def test_habits_change_nothing(read, text):
    assert read(text) == POINTS


def test_one_column(read):
    assert read("Demand\nper day\ndemand\n12,5\n\n7\n", ["demand"]) == [[12.5], [7]]
    assert read("Demand\nday;demand\nMon;12,5\n", ["demand"]) == [[12.5]]
    assert read("demand\n10\n20\n30\n1.125\n", ["demand"]) == [[10], [20], [30], [1.125]]


def test_a_stray_byte_does_not_spoil_the_rest(tmp_path):
    (tmp_path / "points.csv").write_bytes("Köln,São,note\n1,２,".encode() + b"\xe9\n")
    assert read_points(tmp_path / "points.csv", ["Köln", "São"]).tolist() == [[1, 2]]


def test_other_columns_may_show_the_decimal_mark(read):
    assert read("x\tprice\n1.234\t2,5\n", ["x"]) == read('x,price\n"1,234",2.5\n', ["x"]) == [[1234]]
    with pytest.raises(InputError, match="ambiguous"):
        read("x;day\n1,234;31.12\n", ["x"])


def test_data_does_not_pass_for_a_header_of_numbered_members(read):
    assert read("Weeks\n2,1\n5,6\n", ["d[1]", "d[2]"]) == [[6, 5]]
    with pytest.raises(InputError, match="row 1"):
        read("first,second\n2,1\n5,6\n", ["d[1]", "d[2]"])


def test_unquoted_names_with_commas(read):
    assert read("s[b,1],day,s[a,1]\n1,Monday,2\n", ["s[a,1]", "s[b,1]"]) == [[2, 1]]


def test_names_that_differ_only_in_case_go_by_their_case(read):
    assert read("a,A\n1,2\n", ["d[A]", "d[a]"]) == [[2, 1]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('Köln,b\n5,"1,234"\n', "row 2, column 'b': '1,234' is ambiguous.*decimal"),
        ("Köln;b\n1.234;5\n", "row 2, column 'Köln': '1.234' is ambiguous"),
        ("Köln\tb\n1.234\t950\n", "ambiguous"),
        ("Köln;b\n1,5;2\n3;2.5\n", "row 3, column 'b': '2.5' does not fit.*'1,5'"),
        ("Köln,b,B\n1,2,3\n", r"row 1: both 'b' \(column 2\) and 'B' \(column 3\)"),
        ("Köln,c\n1,2\n", r"row 1: no column is headed 'd\[b\]' \(or 'b'\)"),
        ("1,2\n3,4\n", "no column is headed"),
        ("", "is empty"),
        ("Köln,b\n1,\n", "row 2, column 'b': the cell is empty"),
        ("day,Köln,b\nMonday,,\n", "row 2, column 'Köln': the cell is empty"),
        ("Köln,b\n1,NaN\n", "row 2, column 'b': 'NaN' is not a finite"),
        ("Köln,b\n1,1e999\n", "not a finite"),
        ("Köln,b\n\n#N/A,1\n", "row 3, column 'Köln': '#N/A' is not a number"),
        ("Köln,b\n1_0,5%\n", "'1_0' is not a number"),
        ("Köln,b\n1 2,5\n", "'1 2' is not a number"),
        ("Köln,b\n1,2\n3\n", "row 3, column 'b': the row is short"),
        ("Köln,b\n1,2\n1,234,5\n", "row 3, column 3: the row has 3 cells"),
        ("Köln,b,\n1,2,\n1,234,5\n", "row 3, column 3"),
        ("Köln,b,note\n1,2,\n1,234,5,\n", "row 3"),
        ('Köln,b,note\n1,2,"a\n3,4,b\n5,6,c"\n', "row 2: a quoted cell runs on to row 4"),
        ("7,8\nKöln,b\n1,2\n", "row 1: this looks like part of the table"),
        ("Köln,b\n1,2\nKöln,b\n3,4\n", "row 3"),
        ("day,Köln,b\nMon,1,2\nTotal:,1,2\n", r"row 3, column 'day'.*skip_rows = \[3\]"),
        ("Köln,b\n1,2.5\n3,4\n2,1\n\n6,7.5\n", "row 6: the last row is the total"),
        ("Köln,b\n6,7.5\n1,2.5\n3,4\n2,1\n", "row 2: the first row is the total"),
        ("day,Köln,b\nMon,1,2\nTue,3,4\n,4,6\n", "row 4: the last row is the total"),
        ('Köln,b,note\n1,2,"open\n3,4\n', "a quoted cell runs on"),
        ("Köln and b by day\nday,other\n1,2\n", "row 2: no column is headed.*'day', 'other'"),
        ("day,Köln,b\na,1,2\nb,3,4\nc,2,3\nAverage,2,3\n", "row 5"),
    ],
)
def test_doubt_and_gaps_are_refused_with_their_place(read, text, words):
    with pytest.raises(InputError, match=f"points.csv.*{words}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "words"), [('x\n1\n""\n2\n', "row 3.*empty"), ("x\n0,12\n1,15\n2,11\n", "row number")]
)
def test_refusals_with_one_column(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text, ["x"])


def test_saying_what_was_meant(read):
    assert read("Köln;b\n1,234;5\n", decimal=",") == [[1.234, 5]]
    assert read("Köln;b\n1,234;5\n", decimal=".") == [[1234, 5]]
    assert read("day,Köln,b\nMon,1,2\nTotal,1,2\n", skip_rows=[3]) == [[1, 2]]
    assert read("case,Köln,b\nlow,1,1\nmean,2,2\nhigh,3,3\n") == [[1, 1], [2, 2], [3, 3]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook(tmp_path):
    day = datetime.date(2024, 1, 1)
    rows = [
        ["Demand"],
        [],
        [None, "day", "b", "Köln"],
        [None, day, -2, "1234,5"],
        [],
        [None, day, 1000, 0.25, "odd"],
    ]
    path = workbook(tmp_path / "book.xlsx", notes=[["About"]], data=rows)
    assert read_points(path, NAMES).tolist() == read_points(path, NAMES, sheet="Data").tolist() == POINTS


@pytest.mark.parametrize(
    ("sheets", "sheet", "words"),
    [
        ({"old": [["x"], [1]], "new": [["x"], [2]]}, None, "choose with `sheet`"),
        ({"data": [["x"], [1]]}, "date", "did you mean 'data'"),
        ({"data": [["x"], [1], ["=A2*2"]]}, None, "row 3, column 'x'.*is a formula"),
        ({"data": [["x"], [True]]}, None, "not a number"),
        ({"data": [["x"], [datetime.date(2024, 5, 1)]]}, None, "'2024-05-01' is not a number"),
    ],
)
def test_workbook_refusals(tmp_path, sheets, sheet, words):
    with pytest.raises(InputError, match=words):
        read_points(workbook(tmp_path / "book.xlsx", **sheets), ["x"], sheet=sheet)


def test_standard_input_with_values_that_are_not_finite(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"x\n1\nnan\n-inf\n")))
    (batch,) = batches("-", ["x"], TableOptions(), streaming=True)
    assert str(batch.values.ravel().tolist()) == "[1.0, nan, -inf]"


def test_streaming_keeps_every_row_and_few_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.readers.WIDE_BATCH_CELLS", 1000)
    points = np.random.default_rng(0).normal(size=(20_000, 2))
    np.savetxt(tmp_path / "many.csv", points, delimiter=",", header="x,y", comments="")
    tracemalloc.start()
    seen = 0
    for chunk in (
        own.values for own in batches(tmp_path / "many.csv", ["x", "y"], TableOptions(), streaming=True)
    ):
        assert (chunk == points[seen : seen + len(chunk)]).all()
        seen += len(chunk)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert seen == len(points)
    assert peak < 3 * 2**20


def test_written_names_stay_text_and_read_back(read):
    names = ["=SUM(A1)", "+x", "-1", "@a", "'=quoted", 'say "a", b; c', "two\nlines"]
    assert csv_line([*names[:4], -1.5, None]) == "'=SUM(A1),'+x,'-1,'@a,-1.5,\n"
    assert read(csv_line(names) + csv_line(np.arange(7) / 3), names) == [(np.arange(7) / 3).tolist()]


@pytest.mark.parametrize(
    "odd",
    ["", "1,2", "1,2,3,4", "1,x,3", '"1",2,3', "+1,.5,3", '1,"2,5",3', "1,,3", "$1,2,3", '1,"2', "1e999,2,3"],
)
@pytest.mark.parametrize("options", [{}, {"incomplete": "drop"}, {"skip_rows": [33]}, {"keep": ["n"]}])
def test_the_shortcut_for_plain_numbers_changes_nothing(tmp_path, monkeypatch, recwarn, odd, options):
    def outcome():
        seen = []
        try:
            for batch in batches(tmp_path / "p.csv", ["x", "y"], TableOptions(**options), streaming=True):
                seen.append((batch.values.tolist(), batch.kept, batch.dropped))
        except InputError as error:
            seen.append(str(error))
        return seen

    monkeypatch.setattr("dro_spec.core.tuning.readers.WIDE_BATCH_CELLS", 60)
    for place, last in ((30, ""), (39, "1830,30,0\n"), (45, "1,oops,3\n"), (60, "\n")):
        lines = [f"{number},0.5,{number}" for number in range(1, 61)]
        lines.insert(place, odd)
        (tmp_path / "p.csv").write_text("\n".join(["y,x,n", *lines, last]))
        quick = outcome()
        with monkeypatch.context() as slow:
            slow.setattr("dro_spec.tables.table.Table.plain_numbers", lambda *_: None)
            assert quick == outcome()
