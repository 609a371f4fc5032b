"""C&CG, scenario-dual cuts and the paper's algorithms as printed."""

import csv

import pytest

import dro_spec
from dro_spec.readers.generators import relief
from tests.reference import check_policy, check_worst_case, load_case


@pytest.mark.parametrize("seed", range(10))
def test_the_exact_methods_agree_on_small(seed):
    problem = dro_spec.load(relief("small", seed=seed))
    expected = dro_spec.solve(problem, method="full-vertex", no_policy=True).objective
    for options in ({}, {"method": "ccg"}, {"method": "scenario-dual"}, {"algorithm": "paper"}):
        result = dro_spec.solve(problem, no_policy=True, **options)
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-6))


@pytest.mark.parametrize("name", ["relief_small", "location", "market_shares", "two_products"])
@pytest.mark.parametrize("method", ["ccg", "scenario-dual", "full-vertex"])
def test_every_exact_method_gives_a_policy_that_verifies(name, method):
    problem = load_case(name)
    result = dro_spec.solve(problem, method=method)
    check_worst_case(problem.form, result)
    assert result.policy.first_stage == result.first_stage and dro_spec.verify(problem, result.policy).passed


@pytest.mark.parametrize("name", ["relief_medium", "ties", "grid_dispatch"])
def test_cells_and_audits_find_the_pieces_of_the_walk(name):
    problem = load_case(name)
    printed = dro_spec.solve(problem, algorithm="paper")
    check_policy(problem.form, printed.policy)
    fixed = {
        f"first_stage.constraints.fixed{index}": f"{flat} == {value!r}".replace("[", "['").replace("]", "']")
        for index, (flat, value) in enumerate(printed.first_stage.items())
    }
    assert printed.policy.pieces == dro_spec.solve(problem, set=fixed).policy.pieces


def test_the_papers_figure_is_replayed(tmp_path):
    result = dro_spec.solve(
        load_case("four_pieces"), algorithm="paper", start_at=[1.0], trace=tmp_path / "trace.csv"
    )
    rounds = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    # From 3ξ − 1 alone, then with ξ + 3/4, then with 3/2 − 3ξ.
    assert [float(row["lower_bound"]) for row in rounds] == pytest.approx([0.5, 1.3125, 1.5])
    assert [row["upper_bound"] for row in rounds] == ["", "2.0625", "1.5"]
    assert [row["oracle"] == "discovery" for row in rounds] == [True, False, False]
    assert (result.objective_pieces, result.policy.pieces) == (3, 4)


@pytest.mark.parametrize("start", ["middle", {"demand": 1}, [1, 2], [float("nan")]])
def test_a_start_that_is_no_point_is_refused(start):
    with pytest.raises(dro_spec.InputError, match="start_at needs 1 finite"):
        dro_spec.solve(load_case("four_pieces"), algorithm="paper", start_at=start)
