import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dro_spec import InputError
from dro_spec.arrays import with_one
from dro_spec.policy.parts import Transform
from dro_spec.policy.selection import Selector
from tests.policy import builders
from tests.policy.builders import TOLERANCE, block, everything, piece, policy, positions


def test_every_feature_matches_its_closed_form():
    points = builders.scattered(3000)
    status, values, decisions = zip(*(builders.expected(*point) for point in points))
    out = everything().evaluate(points)
    assert set(status) == {"ok", "outside", "infeasible", "uncovered"}
    assert out.status.tolist() == list(status)
    np.testing.assert_allclose(out.values, values, atol=1e-12)
    np.testing.assert_allclose(out.decisions, decisions, atol=1e-12)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_many_pieces_over_several_chunks(sense):
    functions = builders.paraboloid(301, 3)
    points = np.random.default_rng(1).uniform(-1, 1, (20_000, 3))
    subject = builders.maximum(functions, sense)
    out, scores = subject.evaluate(points), with_one(points) @ functions.T
    largest = scores.max(axis=1)
    # The search among all pieces would hide a fault in the quick selection.
    candidates = Selector(subject.blocks[0], subject.support, sense).candidate(with_one(points))
    assert np.array_equal(candidates, scores.argmax(axis=1))
    np.testing.assert_allclose(out.decisions[:, 0], largest, atol=1e-12)
    np.testing.assert_allclose(out.values, largest if sense == "min" else -largest, atol=1e-12)


def test_one_point_gives_scalars_and_no_point_gives_empty_arrays():
    out = everything().evaluate([0.0, 0.0, 5.0])
    assert (out.status, out.values, out.decisions.tolist()) == ("ok", 18.0, [1.0, 3.5, 0.0, 4.0])
    assert everything().evaluate([]).decisions.shape == (0, 4)


def test_one_uncertain_value_takes_a_number_or_a_flat_list():
    absolute = builders.maximum([[0, 1], [0, -1]])
    assert absolute.evaluate(-0.5).values == absolute.evaluate([-0.5]).values == 0.5
    assert absolute.evaluate([-0.5, 0.25]).values.tolist() == [0.5, 0.25]


def test_labelled_points_are_matched_by_name():
    pandas = pytest.importorskip("pandas")
    point = {"xi[2]": 5.0, "date": "today", "xi[1]": 0.0, "xi[0]": 0.0}
    assert everything().evaluate(point).values == everything().evaluate(pandas.Series(point)).values == 18
    assert everything().evaluate(pandas.DataFrame([point])).values.tolist() == [18]
    assert everything().evaluate(pandas.DataFrame([[0, 0, 5]])).values.tolist() == [18]
    with pytest.raises(InputError, match=r"no column is headed 'xi\[0\]'"):
        everything().evaluate(pandas.DataFrame({"a": [0], "b": [0], "c": [5]}))


@pytest.mark.parametrize("points", [[1, 2], [[1, 2]], [[[1, 2, 3]]], [[1, 2, 3], [1]], ["a", "b", "c"], None])
def test_malformed_points_are_refused(points):
    with pytest.raises(InputError, match="the points"):
        everything().evaluate(points)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e308])
def test_what_is_not_finite_is_outside(bad):
    out = everything().evaluate(np.where(np.eye(4, 3), bad, 0.5))
    assert out.status.tolist() == ["outside"] * 3 + ["ok"]
    assert np.isnan(out.decisions[:3]).all() and np.isnan(out.values[:3]).all()


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(("complete", "reach"), [(False, 1), (True, 100)])
def test_tolerances_are_relative_and_a_complete_block_reaches_further(unit, complete, reach):
    half = block([0], [0], [[0, 1]], [piece(0, [[0.5, -1 / unit]], [[0, 1]])], [[0.75, -1 / unit]], complete)
    places = [
        (0, -0.9),
        (0, -1.1),
        (0.5, 0.9 * reach),
        (0.5, 1.1 * reach),
        (0.75, 0.9),
        (0.75, 1.1),
        (1, 1.1),
    ]
    out = policy([0], [unit], [half]).evaluate([unit * (edge + off * TOLERANCE) for edge, off in places])
    assert out.status.tolist() == ["ok", "outside", "ok", "uncovered", "uncovered", "infeasible", "outside"]


def test_an_equality_of_the_support_binds_on_both_sides():
    flat = policy([0, 0], [1, 1], [], H=[[1, 1]], h=[1], equality=[True])
    assert flat.evaluate([[0.3, 0.7], [0.3, 0.69], [0.3, 0.71]]).status.tolist() == [
        "ok",
        "outside",
        "outside",
    ]


@pytest.mark.parametrize("complete", [False, True])
def test_the_region_overrules_a_misleading_value_or_tiebreak(complete):
    pieces = [
        piece(0, [[-0.75, 1]], [[3, 0]], tiebreak=[1, 0]),
        piece(0, [[-0.5, 1], [0.75, -1]], [[2, 0]]),
        piece(1, [[0.5, -1]], [[1, 0]]),
    ]
    rounded = policy([0], [1], [block([0], [0], [[1 + 1e-12, 0], [1, 0]], pieces, complete=complete)])
    assert rounded.evaluate([0.2, 0.6, 0.9]).decisions[:, 0].tolist() == [1, 2, 3]


def test_a_block_without_pieces_covers_nothing():
    empty = policy([0], [1], [block([0], [0], [], [], complete=False)])
    assert empty.evaluate([0.5, 2]).status.tolist() == ["uncovered", "outside"]


@pytest.mark.parametrize("size", [1, 2])
def test_a_singular_change_of_variables_is_never_ok(size):
    matrix = np.stack([np.zeros((size, size)), np.eye(size)], axis=2)
    singular = replace(everything(), transforms=(Transform(positions(0), np.arange(size), matrix),))
    assert singular.evaluate([[0, 0.5, 5], [0.5, 0.5, 5]]).status.tolist() == ["uncovered", "ok"]


def test_loading_and_evaluating_need_numpy_only(tmp_path):
    everything().save(tmp_path / "p.json")
    script = (
        "import sys, numpy; before = set(sys.modules); import dro_spec;"
        "assert dro_spec.load_policy(sys.argv[1]).evaluate([0, 0, 5]).values == 18;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "p.json"], capture_output=True, check=True)
    assert set(run.stdout.split()) <= {b"dro_spec", b"numpy"}
