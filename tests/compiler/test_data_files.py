import openpyxl
import pytest

from dro_spec.errors import InputError, ModelWarning
from tests.compiler.forms import BASE, compiled


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "data.csv"
        path.write_bytes(text.encode(encoding))
        return {"file": str(path)}

    return write


def values(source, over, overrides=(), **keys):
    changes = {
        "parameters.p": {"over": over, **source, **keys},
        "first_stage.variables.x": {"over": over, "upper": "p"},
    }
    return compiled(BASE, changes | dict(overrides)).first_stage.upper.tolist()


def members(source, **keys):
    form = compiled(BASE, {"sets.sites": {**source, **keys}, "first_stage.variables.x.over": "sites"})
    return [name[2:-1] for name in form.first_stage.names]


@pytest.mark.parametrize(
    "text",
    [
        "week,cost\n3,30\n1,10\n2,20\n",
        ",week,cost\n1,3,30\n2,1,10\n3,2,20\n",
        ",when,cost\n0,3,30\n1,1,10\n2,2,20\n",
        ",cost\n3,30\n1,10\n2,20\n",
        "Prices\n\nCOST;date;when;;\n30,0;1.1.2024;3;;\n\n10;2.1.2024;1.0;;\n20;3.1.2024;2;;\n",
        "rank,Weeks,cost\n1,3,30\n2,1,10\n3,2,20\n",
    ],
)
def test_a_parameter_finds_its_members(table, text):
    assert values(table(text), "weeks", column="cost") == [10, 20, 30]


def test_columns_named_after_their_sets_may_be_swapped(table):
    source = table("week,site,p\n1,2,21\n2,1,12\n")
    found = values(source, ["sites", "weeks"], {"sets.sites": 2}, column="p", default=0)
    assert found == [0, 12, 0, 21, 0, 0]


def test_a_matrix_has_a_column_for_each_member(table):
    assert values(table("site,3,1,2\nB,6,4,5\na,3,1,2\n"), ["sites", "weeks"]) == [1, 2, 3, 4, 5, 6]


def test_tuples(table):
    source = table("from,to,p\nb,3,9\na,1,7\nb,1,8\n")
    assert values(source, "arcs") == [7, 8, 9]
    assert members(source, columns=["from", "to"]) == ["b,3", "a,1", "b,1"]
    assert members(source, column="from", distinct=True) == ["b", "a"]


def test_row_numbers_that_could_be_members_need_a_word(table):
    source = table(",when,p\n1,3,30\n2,1,10\n3,2,20\n")
    with pytest.raises(InputError, match="`keys`"):
        values(source, "weeks")
    assert values(source, "weeks", keys="when") == [10, 20, 30]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("site,p\na,1\nb,2\na,3\n", "row 4, column 'site': 'a' is repeated from row 2"),
        ("site,p\na,1\nb,2\nTotal,3\n", r"row 4, column 'site': 'Total' is not a member.*skip_rows = \[4\]"),
        ("site,p\na,1\n", "data.csv: no value for 'b'"),
        ("site,p\na,1\n,2\n", "row 3, column 'site': the cell is empty"),
        ("site,p\na,1\nb,#N/A\n", "row 3, column 'p'"),
        ("site,q\na,1\nb,2\n", "no column is headed 'p'"),
        ("p\n1\n2\n", "to hold the members"),
    ],
)
def test_parameter_refusals(table, text, words):
    with pytest.raises(InputError, match=words):
        values(table(text), "sites")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("site\na\nb\na\n", "repeated"),
        ("site\nK\ufffdln\n", "unreadable"),
        ("site,n\na,1\nTotal,1\n", "totals"),
    ],
)
def test_set_refusals(table, text, words):
    with pytest.raises(InputError, match=words):
        members(table(text), column="site")


@pytest.mark.parametrize(
    ("names", "encoding"),
    [(["Zürich", "São Paulo"], "cp1252"), (["Łódź", "Wrocław"], "cp1250"), (["Москва", "Тверь"], "cp1251")],
)
def test_a_guessed_code_page_is_announced(table, names, encoding):
    source = table("\n".join(["site", *names]), encoding)
    with pytest.warns(ModelWarning, match=encoding):
        assert members(source, column="site") == names
    assert members(source, column="site", encoding=encoding) == names


def test_known_members_tell_the_code_page(table):
    source = table("site,p\nΑθήνα,1\nΠάτρα,2\n", "cp1253")
    assert values(source, "sites", {"sets.sites": ["Πάτρα", "Αθήνα"]}) == [2, 1]


@pytest.mark.parametrize("beside", [True, False])
def test_samples_and_weights_from_a_sheet(tmp_path, beside):
    book = openpyxl.Workbook()
    for sheet, rows in ((book.active, [[9, 1]]), (book.create_sheet("2024"), [[1.5, 1], [2, 3]])):
        for row in (["d", "Days"], *rows):
            sheet.append(row)
    book.save(path := tmp_path / "history.xlsx")
    source = {"samples": path, "sheet": 2024} if beside else {"samples": {"file": path, "sheet": "2024"}}
    found = compiled(BASE, {"ambiguity": {"kind": "empirical", "weights": "days", **source}}).ambiguity
    assert (found.samples.tolist(), found.weights.tolist()) == ([[1.5], [2]], [0.25, 0.75])
