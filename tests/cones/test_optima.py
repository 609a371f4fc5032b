import warnings
from dataclasses import replace

import numpy as np
import pytest

import dro_spec
from dro_spec.cli import main
from tests.cones import survey
from tests.cones.textbook import COVARIANCE, EXPECTED, SMALL, newsvendor, path, scarf
from tests.seeds import SEEDS, seeded

VARIANCES = {
    "kind": "moments",
    "constraints": {
        "tea": "E(demand['tea']) == 30",
        "milk": "E(demand['milk']) == 10",
        "both": "E((demand['tea'] + 2 * demand['milk'] - 50) ** 2) <= 40",
    },
}


def verified(document, **options):
    result = dro_spec.solve(document, **options)
    assert result.status == "optimal" and dro_spec.verify(document, result.policy).passed
    return result


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_has_its_optimum_verifies_and_survives_compile(name, tmp_path):
    gap = 1e-6 if name in SMALL else 1e-4
    result = dro_spec.solve(path(name), gap=gap, policy=tmp_path / "policy.json")
    assert (result.status, result.objective) == ("optimal", pytest.approx(EXPECTED[name], rel=2 * gap))
    assert main(["compile", str(path(name)), "-o", str(tmp_path / "compiled.json")]) == 0
    assert dro_spec.verify(tmp_path / "compiled.json", tmp_path / "policy.json").passed


@seeded(SEEDS, 9150, least=0.7)
def test_against_a_conic_program_over_all_vertices(seed):
    return survey.check(seed) == "optimal"


@seeded(SEEDS // 3, 1020, least=0.7)
def test_the_walk_alone(seed, monkeypatch):
    survey.by_walk(monkeypatch)
    return survey.check(seed) == "optimal"


@seeded(SEEDS // 3, least=0.4)
def test_decision_rules_alone_give_true_bounds(seed, monkeypatch):
    survey.by_rules(monkeypatch)
    return survey.check(seed, exact=False) in ("optimal", "limit")


@pytest.mark.parametrize("name", ["scarf", "ellipsoid_cut", "order_2_positive", "covariance_polytope"])
def test_on_gurobi(name):
    pytest.importorskip("gurobipy")
    assert verified(path(name), backend="gurobi").objective == pytest.approx(EXPECTED[name], rel=2e-6)


@pytest.mark.parametrize("ambiguity", [COVARIANCE, VARIANCES])
def test_scarfs_formula(ambiguity):
    result = verified(newsvendor(ambiguity))
    assert result.objective == pytest.approx(scarf(50, 40), rel=2e-6)
    assert result.first_stage["order"] == pytest.approx(50 + (40 / 3) ** 0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("covariance", "variance"),
    [([[0, 0], [0, 0]], 0), ([[16, 0], [0, 0]], 16), ([[4, -2], [-2, 1]], 0), ([[4, 2], [2, 1]], 16)],
)
def test_a_singular_covariance_confines_the_values(covariance, variance):
    result = verified(newsvendor(COVARIANCE | {"covariance": covariance}))
    assert result.objective == pytest.approx(scarf(50, variance), rel=2e-6)


@pytest.mark.parametrize("ambiguity", [COVARIANCE, VARIANCES])
def test_values_that_are_all_fixed(ambiguity):
    fixed = {"lower": [30, 10], "upper": [30, 10]}
    assert verified(newsvendor(ambiguity, fixed)).objective == pytest.approx(50)


def test_a_sample_without_weight_plays_no_part():
    ball = {"kind": "wasserstein", "order": 2, "norm": 2, "radius": 2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dro_spec.ModelWarning)
        result = verified(newsvendor(ball | {"samples": [[30, 10], [90, 70]], "weights": [1, 0]}))
    # The sum moves by a root mean square of 2√5, of which the worst case is one atom: 2√5 × √(4 × 1).
    assert result.objective == pytest.approx(50 + 2 * 5**0.5 * 2, rel=2e-6)


@pytest.mark.parametrize("big", [1e3, 1e7, 1e11])
@pytest.mark.parametrize(("fee", "right"), [(20, 20 + scarf(50, 40)), (500, 2 * (50 + 2540**0.5))])
def test_a_big_m(big, fee, right, recovery):
    first = {
        "objective": f"order + {fee} * open",
        "variables": {"order": {"lower": 0}, "open": {"type": "binary"}},
        "constraints": {"gate": f"order <= {big} * open"},
    }
    assert verified(newsvendor(COVARIANCE, first_stage=first)).objective == pytest.approx(right, rel=2e-6)


def test_integer_values_in_an_ellipsoid_are_listed():
    ball = {"constraints": {"ball": "sum(demand[p] ** 2 for p in products) <= 30"}}
    document = newsvendor({"kind": "robust"}, {"type": "integer"}, uncertainty=ball)
    right = max(tea + 2 * milk for tea in range(6) for milk in range(6) if tea**2 + milk**2 <= 30)
    assert verified(document).objective == pytest.approx(right)


def test_a_plan_is_priced():
    result = verified(newsvendor(COVARIANCE), fix={"order": 47})
    assert result.objective == pytest.approx(47 + 2 * (3 + (40 + 9) ** 0.5), rel=2e-6)


@pytest.mark.parametrize("name", ["order_2_positive", "sample_errors_2", "ball_unbounded_2"])
def test_the_marginal_value_of_the_radius(name):
    result, radius = dro_spec.solve(path(name)), dro_spec.load(path(name)).form.ambiguity.radius
    below, above = (
        dro_spec.solve(path(name), set={"ambiguity.radius": radius + step}, gap=1e-7).objective
        for step in (-0.01, 0.01)
    )
    assert result.marginal_values["ambiguity.radius"] == pytest.approx((above - below) / 0.02, rel=1e-3)


def test_the_marginal_value_of_a_row():
    result = verified(newsvendor(COVARIANCE, first_stage={"constraints": {"room": "order <= 47"}}))
    assert result.marginal_values == {"room": pytest.approx(1 - 2 * (1 + 3 / 7), rel=1e-3)}


def test_a_worst_case_that_is_only_approached_says_so():
    assert "only approached" in str(dro_spec.solve(path("mad_unbounded")))
    assert "only approached" not in str(dro_spec.solve(path("scarf")))


@pytest.mark.parametrize("rounds", [1, 2, 4])
def test_ctrl_c_leaves_true_bounds(rounds):
    def interrupt(state):
        if state.number == rounds and not seen:
            seen.append(state)
            raise KeyboardInterrupt

    seen, right = [], EXPECTED["large_visits_16"]
    result = dro_spec.solve(path("large_visits_16"), progress=interrupt, max_pieces=0)
    assert (result.lower_bound or 0) <= right * (1 + 1e-7) <= (result.upper_bound or np.inf) * (1 + 2e-7)
    assert result.policy is None or dro_spec.verify(path("large_visits_16"), result.policy).passed


def _forgeries(certificate):
    cuts, cover = certificate.cones.cuts, certificate.cover

    def changed(**factors):
        def marginal(own):
            return replace(own, **{key: getattr(own, key) * factor for key, factor in factors.items()})

        forged = tuple(replace(cut, marginals=tuple(map(marginal, cut.marginals))) for cut in cuts)
        return {"cones": replace(certificate.cones, cuts=forged)}

    for share in (0.9999, 1.0001):
        yield dict.fromkeys(("objective", "lower_bound", "upper_bound"), share * certificate.objective)
    yield from (changed(points=1.2), changed(masses=1.01), changed(multipliers=1.01))
    yield {"cones": replace(certificate.cones, cuts=())}
    yield {"cones": None}
    yield {"cover": None}
    yield {"worst_points": certificate.worst_points * 1.2}
    if len(cover.prices):
        yield {"cover": replace(cover, prices=cover.prices / 2)}


@pytest.mark.parametrize(
    "name", ["scarf", "covariance_polytope", "ellipsoid", "order_2_positive", "mad_unbounded"]
)
def test_verify_refuses_a_forged_certificate(name):
    policy = dro_spec.solve(path(name)).policy
    for changes in _forgeries(policy.certificate):
        forged = replace(policy, certificate=replace(policy.certificate, **changes))
        assert not dro_spec.verify(path(name), forged).passed, changes
