"""Rechecks the bounds and the worst case of a policy's certificate."""

from __future__ import annotations

import math
from dataclasses import replace

from dro_spec.ambiguity import Distribution
from dro_spec.analysis.verification.claims import Claims, Confirmed
from dro_spec.checker import Objection, Witness
from dro_spec.checker.cover import cost_of_cover
from dro_spec.checker.envelope import cost_of_pieces
from dro_spec.checker.lower_bound import proven_bound
from dro_spec.checker.outcome import check_attained
from dro_spec.checker.problem import Amount, require
from dro_spec.checker.structure import check_structure
from dro_spec.checker.upper_bound import MANY_CORNERS, price
from dro_spec.checker.worst_case import admissible
from dro_spec.epg.decomposition import decompose
from dro_spec.epg.search.driver import search
from dro_spec.epg.search.pricing import cost_at_prices
from dro_spec.epg.search.running import Unsolvable
from dro_spec.methods.recovery import exact_cost
from dro_spec.methods.translation import Translation
from dro_spec.precise.backend import CarefulBackend
from dro_spec.settings import Settings, allowed_gap, cores, relative_gap
from dro_spec.tolerances import COST, ROUNDING

# Where a file does not say what gap was asked for, no wider one is taken to have been meant by `optimal`.
_WIDEST_GAP = 0.1
_CORNERS_BESIDE_PIECES = 300  # more would take longer than the pieces do


def check_achieved(claims: Claims, covered: bool) -> Confirmed:
    """The decision's worst-case cost. `covered` says that the pieces are proven right and complete."""
    problem, certificate, claimed = claims.problem, claims.policy.certificate, claims.bounds[1]
    stated = certificate.upper_bound if problem.statement.sign > 0 else certificate.lower_bound
    require(certificate.objective == stated, "the objective is not the bound that the decision achieves")
    if math.isinf(claimed):
        return Confirmed("none is claimed", None)
    cost = _cost(claims, claimed + claims.rounding, covered)
    require(
        cost.value <= claimed + claims.rounding + cost.doubt(COST),
        f"the decision achieves {problem.shown(cost.value)}, not the claimed {problem.shown(claimed)}",
    )
    return Confirmed(
        f"the decision achieves {problem.shown(claimed)}", "arithmetic" if cost.by_arithmetic else "solver"
    )


def _cost(claims: Claims, claimed: float, covered: bool) -> Amount:
    """The truth, or an amount on the same side of the claim, by the surest means that is quick."""
    problem, decision = claims.problem, claims.decision
    if (cover := claims.policy.certificate.cover) is not None:
        check_structure(problem, decision, cover)
        if cover.explicit:
            return cost_of_cover(problem, decision, cover)
    most = _CORNERS_BESIDE_PIECES if covered and not problem.wide else MANY_CORNERS
    priced = price(problem, decision, claimed, None, most)
    met = priced.worst
    if priced.exhaustive or met.value > claimed + met.doubt(COST):
        return met
    if problem.wide and (exact := exact_cost(problem, decision)) is not None:
        return replace(met, value=exact, terms=max(met.terms, abs(claimed)), by_arithmetic=True)
    if covered and (cost := cost_of_pieces(problem, claims.policy, decision, claimed)) is not None:
        return replace(cost, by_arithmetic=False)
    return replace(met, value=_by_oracle(claims, claimed), terms=max(met.terms, abs(claimed)))


def _by_oracle(claims: Claims, claimed: float) -> float:
    assert claims.reduced is not None
    problem, reduced, units = claims.problem, claims.reduced, claims.reduced.units
    pinned = replace(reduced, form=reduced.form.with_decision(claims.decision / units.first_stage))
    cover, certificate = claims.policy.certificate.cover, claims.policy.certificate
    if cover is not None and cover.prices.shape == problem.dual.price_cost.shape and not problem.wide:
        # The stored prices spare the search for them, and the stored names the race.
        pricing = decompose(pinned.form, problem.backend, 1)
        prices = Translation(reduced, pricing.dual, problem.dual).scaled_prices(cover.prices)
        settings = Settings(problem.backend, gap=COST / 2, threads=cores())
        names, starts = [own.name for own in cover.grounds], units.inward(certificate.worst_points)
        cost = cost_at_prices(pricing, settings, prices, claimed / units.cost, names, starts) * units.cost
        if cost <= claimed + COST * abs(claimed):
            return cost
    settings = Settings(CarefulBackend(problem.backend, linear=problem.wide), gap=COST / 2)
    try:
        # Only the claim needs proving, however far above the truth it may be.
        searched = search(pinned, settings, enough=claimed / units.cost)
    except Unsolvable:
        raise Objection("the decision leaves some realisation without an optimal reaction") from None
    if searched.outcome.status == "limit" and not searched.gave_up:
        raise KeyboardInterrupt  # nothing else stops a search that has no time limit
    return searched.outcome.upper_bound * units.cost


def check_proven(claims: Claims) -> Confirmed:
    """Any feasible duals give a relaxation, so one program over the stored ones bounds every decision."""
    problem, certificate, (claimed, achieved) = claims.problem, claims.policy.certificate, claims.bounds
    if certificate.status == "optimal":
        check_gap(claims)
    if math.isinf(claimed):
        return Confirmed("none is claimed", None)
    terms = max(problem.first_cost(claims.decision).terms, abs(claimed))
    enough = claimed - claims.rounding - COST * terms
    proven = proven_bound(problem, Witness(lambda: certificate.evidence), enough, claims.decision)
    require(proven.value < math.inf, "the stored rays leave no decision")
    if proven.value + proven.doubt(COST) < enough and math.isfinite(achieved):
        # The terms of the objective may cancel, and only the reactions show their sizes.
        enough -= price(problem, claims.decision, achieved, _worst_case(claims), 0).worst.doubt(COST)
    require(
        proven.value + proven.doubt(COST) >= enough,
        f"the certificate proves {problem.shown(proven.value)}, not the claimed {problem.shown(claimed)}",
    )
    return Confirmed(
        f"no decision beats {problem.shown(claimed)}", "arithmetic" if proven.by_arithmetic else "solver"
    )


def check_gap(claims: Claims) -> None:
    (lower, upper), constant = claims.bounds, claims.problem.statement.constant
    require(math.isfinite(upper - lower), "the decision is called optimal without a bound")
    asked = claims.policy.certificate.asked_gap
    allowed = allowed_gap(_WIDEST_GAP if asked is None else asked, lower, upper, constant)
    left = max(relative_gap(lower, upper), relative_gap(lower + constant, upper + constant))
    require(
        upper - lower <= allowed + ROUNDING * abs(upper) + 2 * claims.rounding,
        f"the decision is called optimal, but the bounds leave a gap of {left:.2g}",
    )


def _worst_case(claims: Claims) -> Distribution:
    certificate = claims.policy.certificate
    return admissible(claims.problem, Distribution(certificate.worst_points, certificate.worst_probabilities))


def check_worst_case(claims: Claims) -> Confirmed:
    problem, worst_case = claims.problem, _worst_case(claims)
    if claims.policy.certificate.status != "optimal":
        return Confirmed("it is in the ambiguity set")
    priced = price(problem, claims.decision, math.inf, worst_case, 0)
    attained = check_attained(problem, priced, claims.bounds[0] - claims.rounding)
    return Confirmed(f"it is in the ambiguity set, and gives {problem.shown(attained.value)}")
