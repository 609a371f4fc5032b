"""Files of version 1 must keep their meaning."""

from pathlib import Path

from tests.compiler.forms import compiled, contents, second_stage_rows

HERE = Path(__file__).parent


def test_both_forms_give_the_same_problem():
    form = compiled(HERE / "problem_v1_matrices.json")
    assert contents(compiled(HERE / "problem_v1.toml")) == contents(form)
    assert (form.c.tolist(), form.c0, form.b.tolist()) == ([-3, -3, -1.5, -1.25], -1, [5, 6, 4, 0])
    assert second_stage_rows(form)[4] == (
        "market[2]",
        {"sell[north,2]": -1, "sell[south,2]": -1, "demand[2]": 1},
        ">=",
        0,
    )
    assert form.ambiguity.weights.tolist() == [0.75, 0.25]
