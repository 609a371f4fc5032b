import signal
from contextlib import suppress

import numpy as np
import pytest

from dro_spec import InfeasibleError, InputError, load, solve
from dro_spec.core.tuning.studies import REFINEMENTS
from dro_spec.studies.tuning import _finer_radii, default_radii, tune
from tests.studies.stocking import costs, newsvendor

SAMPLES = np.array([12.0, 20, 27, 33, 45, 70])


def ball(radius):
    return {"ambiguity.kind": "wasserstein", "ambiguity.radius": radius}


def test_held_out_means_equal_those_of_a_plain_loop():
    weights = np.array([1, 2, 3, 1, 1, 2.0])
    outcome = tune(newsvendor(SAMPLES, penalty=7.3, weights=weights), radii=[20, 0, 3], folds=6)
    assert [row.radius for row in outcome.rows] == [0, 3, 20]
    for row in outcome.rows:
        totals = []
        for left_out, demand in enumerate(SAMPLES):
            rest = newsvendor(np.delete(SAMPLES, left_out), penalty=7.3, weights=np.delete(weights, left_out))
            stock = solve(rest, set=ball(row.radius), no_policy=True).first_stage["stock"]
            totals.append(costs(stock, demand, 7.3))
        assert row.held_out == pytest.approx(np.average(totals, weights=weights), rel=1e-5)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_where_the_sample_average_overfits_the_tuned_radius_does_better_on_new_data(sense):
    """Few samples and a steep penalty: stocking the largest demand seen is too little."""
    random = np.random.default_rng(1)
    problem = newsvendor(100 * random.beta(2, 2, 8), penalty=200, sense=sense)
    future = 100 * random.beta(2, 2, 100_000)
    outcome = tune(problem)

    def future_cost(radius):
        return costs(
            solve(problem, set=ball(radius), no_policy=True).first_stage["stock"], future, 200
        ).mean()

    assert outcome.radius > 0 and future_cost(outcome.radius) < 0.9 * future_cost(0)


def test_the_choice_follows_the_seed_alone(tmp_path):
    problem = newsvendor(SAMPLES, penalty=2.2)
    first, again, other = (
        tune(problem, radii=[0, 5], folds=2, seed=seed, journal=tmp_path / "journal") for seed in (0, 0, 4)
    )
    assert first.to_dict() == again.to_dict() and first.rows != other.rows


def test_a_tie_goes_to_the_smaller_radius():
    assert tune(newsvendor(SAMPLES), radii=[500, 200, 900], folds=2).radius == 200


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_the_default_grid_follows_the_units(unit):
    radii = default_radii(load(newsvendor(SAMPLES * unit, upper=100 * unit), set=ball(0)).form)
    assert radii == pytest.approx(np.array([0, 0.2, 0.5, 1, 2, 5, 10, 20, 50]) * unit)


def test_a_stopped_run_chooses_among_finished_radii_only():
    def interrupt(done, _):
        if done == 3:
            raise KeyboardInterrupt

    outcome = tune(newsvendor(SAMPLES), radii=[1, 2], folds=2, progress=interrupt)
    assert (outcome.radius, outcome.rows[1].status, outcome.rows[1].held_out) == (1, "limit", None)
    assert "Only 1 of 2" in str(outcome)


def test_ctrl_c_that_leaves_the_last_solve_optimal_stops_the_refinement():
    totals = []

    def press(done, total):
        totals.append(total)
        if done == total:
            with suppress(KeyboardInterrupt):  # as the work after a proof does
                signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        outcome = tune(newsvendor(SAMPLES), folds=2, progress=press)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert set(totals) == {2 * len(outcome.rows)} and len(outcome.rows) < len(
        tune(newsvendor(SAMPLES), folds=2).rows
    )


def test_an_infeasible_problem_is_reported_as_such():
    with pytest.raises(InfeasibleError):
        tune(newsvendor(SAMPLES), radii=[1], folds=2, set={"parameters.room": -1})


@pytest.mark.parametrize(
    "options", [{"folds": 1}, {"folds": 7}, {"radii": [-1]}, {"radii": "x"}, {"seed": -1}, {"workers": 0}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        tune(newsvendor(SAMPLES), **options)


def test_the_default_radii_are_refined_around_the_best():
    problem = newsvendor(SAMPLES, penalty=7.3)
    grid, totals = default_radii(load(problem, set=ball(0)).form), []
    fixed, refined = tune(problem, radii=grid), tune(problem, progress=lambda _, total: totals.append(total))
    radii = [row.radius for row in refined.rows]
    assert [row.radius for row in fixed.rows] == grid and set(grid) < set(radii) and radii == sorted(radii)
    assert min(row.held_out for row in refined.rows) <= min(row.held_out for row in fixed.rows)
    assert (totals[0], totals[-1]) == (5 * len(grid), 5 * len(radii))


@pytest.mark.parametrize("ideal", [3e-5, 0.004, 0.034, 0.7, 40])
def test_refinement_closes_in_on_a_radius_below_between_or_above_the_grid(ideal):
    def best():
        return min(radii, key=lambda own: abs(np.log((own or 1e-6) / ideal)))

    radii = [0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0]
    for _ in range(REFINEMENTS):
        radii = sorted(radii + _finer_radii(radii, best()))
    assert best() == pytest.approx(ideal, rel=0.3)


def test_refinement_passes_over_ties():
    assert _finer_radii([0, 1, 2, 5, 10], 0, {0, 1, 2, 10}) == [3.2]


def test_a_tail_of_one_sample_claims_no_clear_lead():
    outcome = tune(newsvendor(SAMPLES) | {"risk": {"tail": 0.05}}, radii=[0, 5], folds=2)
    assert [row.lead_error for row in outcome.rows] == [None, None] and "cannot tell" in str(outcome)
