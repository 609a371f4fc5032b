"""No labelled input is read by position."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

from dro_spec import InputError, ModelWarning, load, simulate, solve, sweep, tune
from dro_spec.api import _start
from tests.studies.stocking import newsvendor

pytestmark = pytest.mark.filterwarnings("error::dro_spec.ModelWarning")

DAYS = pd.DataFrame({"demand": [40, 100]}, index=["calm", "storm"])
SHARES = pd.Series({"storm": 0.3, "calm": 0.7})
SHUFFLED = pd.DataFrame({"demand": [40, 100]}, index=[1, 0])
DATED = DAYS.set_axis(pd.to_datetime(["2024-01-01", "2024-01-02"]))
MATCHED = [
    (DAYS, SHARES),
    (DAYS, SHARES.to_dict()),
    (DAYS, pd.Series({"storm": 0.3, "fog": 5, "calm": 0.7})),
    (DAYS, pd.Series([0.7, 0.3])),
    (SHUFFLED, pd.Series([0.3, 0.7])),
    (DAYS.reset_index(drop=True), pd.Series([0.3, 0.7], index=[1, 0])),
    (DATED, {"2024-01-02 00:00": 0.3, "1.1.2024": 0.7}),
]
UNMATCHED = [
    (DAYS, pd.Series({"storm": 0.3, "fog": 0.7})),
    (DAYS, SHARES.to_frame()),
    (DAYS.reset_index(drop=True), SHARES),
    (DAYS.set_axis(["calm", "calm"]), SHARES),
    (DAYS.to_numpy(), SHARES.to_dict()),
    (DAYS.to_numpy(), pd.Series([0.3, 0.7], index=[1, 0])),
]
TWO = {
    "sets": {"sites": [1, 0]},
    "parameters": {"price": {"over": "sites", "values": 1}},
    "first_stage": {
        "objective": "sum(price[i] * x[i, j] for i in sites for j in sites)",
        "variables": {"x": {"over": ["sites", "sites"], "lower": 0}},
    },
    "uncertainty": {"variables": {"a": {"lower": 0, "upper": 9}, "b": {"lower": 0, "upper": 9}}},
    "second_stage": {"objective": "10 * a + b"},
    "ambiguity": {"kind": "robust"},
}


@pytest.fixture(scope="module")
def policy():
    """A calm day costs 50 and a storm 550."""
    return solve(newsvendor([50]), fix={"stock": 50}).policy


def weighted(samples, weights):
    return load(newsvendor([50]), set={"ambiguity.samples": samples, "ambiguity.weights": weights})


@pytest.mark.parametrize(("points", "weights"), MATCHED)
def test_weights_go_with_the_points_of_their_labels(policy, points, weights):
    assert simulate(policy, points, weights=weights).mean == pytest.approx(200)
    assert weighted(points, weights).form.ambiguity.weights == pytest.approx([0.7, 0.3])


@pytest.mark.parametrize(("points", "weights"), UNMATCHED)
def test_weights_that_match_nothing_are_refused(policy, points, weights):
    with pytest.raises(InputError, match="the weights"):
        simulate(policy, points, weights=weights)
    with pytest.raises(InputError, match="the weights"):
        weighted(points, weights)


def test_weights_for_a_file_a_series_and_an_array(policy, tmp_path):
    DAYS.to_csv(path := tmp_path / "days.csv")
    assert weighted(path, SHARES).form.ambiguity.weights == pytest.approx([0.7, 0.3])
    for points, weights in (
        (path, SHARES),
        ({"demand": DAYS["demand"]}, SHARES),
        (SHUFFLED["demand"], {0: 3, 1: 7}),
    ):
        assert simulate(policy, points, weights=weights).mean == pytest.approx(200)
    with pytest.warns(ModelWarning, match="in their order"):
        assert simulate(policy, [100, 40], weights=SHARES).mean == pytest.approx(200)


class Columns:
    """As a Polars table, which has no `keys`."""

    columns = ("b", "a")

    def __getitem__(self, name):
        return {"a": [1], "b": [2]}[name]


def test_points_of_every_shape():
    policy, point = solve(TWO).policy, pd.Series({"b": 2, "a": 1})
    row = namedtuple("Row", "b a")(2, 1)
    for points in ([point], [point.to_dict()], [row], row, Columns()):
        assert np.ravel(policy.evaluate(points).values).tolist() == [12]
    columns = {"a": pd.Series({"x": 1, "y": 3}), "b": pd.Series({"y": 4, "x": 2})}
    assert policy.evaluate(columns).values.tolist() == [12, 34]
    assert _start(point, load(TWO).form).tolist() == [1, 2]


def test_default_labels_that_are_the_members():
    assert load(TWO, set={"parameters.price.values": pd.Series([5, 7])}).form.c.tolist() == [7, 7, 5, 5]
    with pytest.raises(InputError, match="'2' is not a member"):
        load(TWO, set={"parameters.price.values": pd.Series([5, 6, 7])[::2]})


def test_a_plan_over_two_sets():
    table = pd.DataFrame([[1, 2], [3, 4]])
    for given in (table, table.stack(), table.T.to_dict()):
        found = solve(TWO, fix={"x": given}, no_policy=True).first_stage
        assert found == {"x[0,0]": 1, "x[0,1]": 2, "x[1,0]": 3, "x[1,1]": 4}
    with pytest.raises(InputError, match="labelled rows"):
        solve(TWO, fix={"x": [table.loc[0], table.loc[1]]})


def test_a_study_neither_runs_over_labels_nor_drops_them():
    with pytest.raises(InputError, match="over a table"):
        tune(newsvendor([10, 20]), radii=pd.DataFrame([[5, 7]]))
    rows = sweep(TWO, {"parameters.price.values": [pd.Series({1: 7, 0: 5})]}).to_list()
    assert rows[0]["set"] == {"parameters.price.values": {"1": 7, "0": 5}}
