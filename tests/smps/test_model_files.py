"""LP and MPS files, one disputed or awkward feature at a time. Each optimum is worked out by hand."""

import pytest

import dro_spec
from dro_spec.readers.smps import convert_model

GUROBI = "\\ Model stall\n\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
HIGHS = "\\ File written by HiGHS .lp file handler\n"
DEMAND = " demand: stock + short >= 50"

pytestmark = pytest.mark.filterwarnings("error::dro_spec.ModelWarning", "ignore:the only sample")


def lp(rest="", cost=" cost: stock + 4 short", demand=DEMAND):
    return f"Minimize\n{cost}\nSubject To\n{demand}\n{rest}\nEnd\n"


def mps(rest="", rows="", columns=""):
    return (
        f"NAME stall\nROWS\n N cost\n G demand\n{rows}\nCOLUMNS\n stock cost 1 demand 1\n{columns}\n"
        f" short cost 4 demand 1\nRHS\n RHS demand 50\n{rest}\nENDATA\n"
    )


@pytest.fixture
def optimum(tmp_path):
    def solve(text, first="stock", samples=None):
        (tmp_path / "model").write_text(text, "utf-8")
        (table := tmp_path / "samples.csv").write_text(f"demand\n{samples}")
        document = convert_model(tmp_path / "model", [first], ["demand"], samples and table)
        return pytest.approx(dro_spec.solve(document, no_policy=True).objective, abs=1e-6)

    return solve


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HIGHS + "min\n obj:\nst\n demand: +1 stock +1 short >= +50\nbounds\n stock <= 30\nend", 0),
        (lp(cost=" cost:"), 0),
        (lp("Bounds\n stock <= 30\n 30 >= inf", " stock + 4 short + 30 + inf"), 140),
        (lp("Lazy Constraints 2\n shelf: stock <= 30"), 110),
        (lp("\\* the contract\n least: stock >= 170\n\\* the rest *\\"), 170),
        (lp(" 30 >= stock"), 110),
        (lp(" shelf-space: stock <= 20 + 10"), 110),
        (lp(" stock <= 30\n R2: short <= 99\n cost: short >= 0"), 110),
        (lp(" 0 >= -5\n stock <= 30"), 110),
        (lp(cost=" 3+2stock+4short-stock", demand=" demand:stock+short>=50"), 53),
        (lp("Binaries\n stock\nBounds\n stock <= 7"), 197),
        (lp("Bounds\n stock <= 30.5\n  Generals\n  stock"), 110),
        (lp("Bounds\n stock <= 30\nSOS"), 110),
        (lp("Semi-continuous\n stock"), 50),
        (GUROBI + lp(" shelf: stock<=30"), 110),
        (GUROBI + lp(cost=" stock + 4 s+", demand=" demand: stock + s+ >= 50"), 50),
        (GUROBI + lp(" q: 2 buy-local + a\\b <= 20", " 6 stock + 5 short", DEMAND + "\n p: 1-2 >= 0"), 250),
        (mps("BOUNDS\n FX B stock 0\n BV B stock"), 200),
        (mps("BOUNDS\n BV B stock\n UP B stock 9"), 197),
        (mps("BOUNDS\n LO B stock 60.5\n SI B stock 90"), 61),
        (mps(" RHS shelf 30", "LAZYCONS 3\n L shelf", " stock shelf 1"), 110),
    ],
)
def test_readings(optimum, text, expected):
    assert optimum(text) == expected


@pytest.mark.parametrize(
    "demand", ["stock + short + 10 >= 50", "50 <= 10 + stock + short", "- stock - short - 10 + 20 <= 50"]
)
def test_samples_replace_the_right_hand_side_and_leave_the_constant(optimum, demand):
    samples = "-22\n-35\n-51" if demand[0] == "-" else "42\n55\n71"
    assert optimum(lp(demand=f" demand: {demand}"), samples=samples) == 61


@pytest.mark.parametrize("opening", ["\\* power *\\\n", ""])
@pytest.mark.parametrize("name", ["gen", "bin", "end", "End", "bounds", "st", "max"])
def test_a_listed_column_may_be_named_like_a_header(optimum, opening, name):
    text = lp(f"Binaries\n{name}", f"OBJ: 3 buy + 100 {name}", f"demand: buy + 80 {name} >= 50")
    assert optimum(opening + text, name) == 100


def test_a_hyphen_is_part_of_a_name_unless_it_joins_two_columns(optimum):
    text = lp(
        " quota: buy-local <= 20",
        " 6 stock + 2 buy-local + 5 buy-abroad",
        " demand: stock + buy-local + buy-abroad >= 60",
    )
    assert optimum(GUROBI + text) == 240
    with pytest.warns(dro_spec.ModelWarning, match="as names"):
        assert optimum(text) == 240
    with pytest.warns(dro_spec.ModelWarning, match="'stock-short' as differences"):
        assert optimum(lp(" even: stock-short <= 0")) == 125


@pytest.mark.parametrize(
    ("text", "words", "expected"),
    [
        (lp("Bounds\n stok <= 30"), "nor a row holds 'stok'", 50),
        (lp("Bounds\n stock <= 20\n stock <= 30"), "given twice", 110),
        (lp() + "Checked in May", "line 7: ignoring the text after End", 50),
        (GUROBI + lp(" shelf: -stock >= -30"), "'-stock' as terms with a sign", 110),
        (GUROBI + lp(" shelf: stock + 10 <= 40"), "name is a number", 110),
        (GUROBI + lp(cost=" cost: stock + 4 short + 7"), "terms of 'cost' as constants", 57),
        ("\\* x *\\\n" + lp("", "c: stock + 4 short - 7", DEMAND[1:]), "name is a number", 43),
        (mps("RANGES\n R cost 4"), "range of 'cost'", 50),
        (mps(columns=" stock cost 1"), "'stock in cost' once", 50),
        (mps() + "Checked in May", "text after ENDATA", 50),
    ],
)
def test_what_is_assumed_is_announced(optimum, text, words, expected):
    with pytest.warns(dro_spec.ModelWarning, match=words):
        assert optimum(text) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lp("Bounds\n stock >= 60\nSemi-continuous\n stock"), "semi-continuous column 'stock' needs finite"),
        (lp("Bounds\n short = 2.5\nGenerals\n short"), "cannot be discrete"),
        *(
            (lp(rest, " stock + 4 short - 7"), "line 6: the column '7' cannot be told from a constant")
            for rest in ("Bounds\n 7 <= 5", "Bounds\n -inf <= 7<=5", "Bounds\n 7 free", "Binaries\n stock 7")
        ),
        ("\n", "model is empty"),
        (lp("Bounds\n stock <= -1"), "can take no value"),
        (lp("Bounds\n 1 <= stock >= 3"), "line 6: the two bounds"),
        (lp("Bounds\n stock\n short <= 3"), "line 6: expected a bound"),
        (lp("Bounds:\n stock >= -5"), "line 5: 'Bounds:' would name a row"),
        (lp("Generals\n stock\nFree\n short"), "line 7: 'Free' is neither a column nor a section"),
        (lp(" r: bin <= 1\nGenerals\nstock\nbin").lower(), "line 8: 'bin' is both a column and a header"),
        (lp(" r: stock >= 3 - short\n - stock >= -99"), "line 5: expected only numbers on the right of r"),
        (lp(" r: stock >= 2 short"), "line 5: expected only numbers"),
        (lp(" r: stock + 3,5 >= 2"), "line 5: expected a sign or a relation, not ','"),
        (lp(" r: −stock >= -30"), "line 5: expected a name, not '−'"),
        (lp(" r: 2 (stock + short) >= 3"), r"line 5: '\(stock' is no name"),
        (lp(" r: stock\u200b <= 3"), "line 5: .* invisible character"),
        (lp(" r: stock*short >= 3"), "line 5: quadratic"),
        (lp(" r: 1e30 stock >= 3"), "line 5: .* counts as infinite"),
        (lp(" r: stock-slack = 3"), "line 5: 'stock-slack' may be a name or a difference"),
        (lp(DEMAND), "line 5: the row 'demand' is declared twice"),
        (lp("User Cuts\n r: stock <= 3"), "line 5: the section User Cuts"),
        (lp("General Constraints\n g: stock = ABS ( short )"), "line 5: the section General Constraints"),
        (lp("Scenario 0"), "line 5: the section Scenario"),
        (lp().replace("Minimize", "Minimize multi-objectives"), "line 1: there are several objectives"),
        (lp() + " r: stock <= 3", "line 7: .* follows End"),
        (GUROBI + lp(" r: stock + 2 stock <= 3"), "line 7: Gurobi wrote two columns as 'stock'"),
        (GUROBI + lp(" r: [ stock ^2 ] <= 3"), "line 7: quadratic"),
        ("\\* x *\\\n" + lp("", "c: 2stock + short", DEMAND[1:]), "line 3: '2stock' may be a name or"),
        (mps(rows=" N other 1 1 0 0"), "line 5: .* several objectives"),
        (mps(rows="USERCUTS\n L cut"), "line 5: USERCUTS"),
        (mps("SCENARIOS 1\n NAME s"), "line 12: SCENARIOS"),
        (mps("OBJSENSE MAX\nOBJSENSE MIN"), "line 13: the objective's sense was already given"),
        (mps(columns=" M 'MARKER' 'INTORG'\n stock demand 1"), "line 9: .* inside and outside"),
        (mps().replace("ROWS\n N", "ROWS N"), "line 2: 'N cost' needs a line of its own"),
        (mps() + "QMATRIX\n stock stock 1\nENDATA", "line 14: the section QMATRIX follows ENDATA"),
    ],
)
def test_refusals(optimum, text, words):
    with pytest.raises(dro_spec.InputError, match=words):
        optimum(text)
