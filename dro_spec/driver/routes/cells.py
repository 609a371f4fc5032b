"""The worst point of a convex set for a trial: guessed by climbing, and proven by EPG."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, at_most, with_one
from dro_spec.core.convex import Convex
from dro_spec.core.stopping import stop_caller
from dro_spec.core.tolerances import COST
from dro_spec.driver.attempts import Options
from dro_spec.driver.run import Run
from dro_spec.errors import InfeasibleError, ProofTooLong
from dro_spec.kernels.precise.linear import PreciseSolver
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.methods.settings import Settings
from dro_spec.model import MatrixForm, Support
from dro_spec.model.lifting import lifted
from dro_spec.model.recourse_solver import NoOptimalReaction, Reactions, RecourseSolver
from dro_spec.model.statement import state
from dro_spec.reformulation import reduce
from dro_spec.reformulation.rewriting import in_coordinates, uncertain_costs, with_costs_dualised
from dro_spec.solvers import Status, load_backend

_MOST_STEPS, _MOST_STARTS = 6, 4


def extent(support: Support, cost: Floats) -> LinearProblem:
    bounds, limits = support.variables, at_most(support.h, support.rows.equality)
    return LinearProblem(cost, support.H, *limits, bounds.lower, bounds.upper)


def slope_in_point(
    form: MatrixForm, decision: Floats, multipliers: Floats, reaction: Floats | None = None, ray: bool = False
) -> Floats:
    """Of the function of the uncertain values that some multipliers give. The reaction matters only where
    its coefficients are uncertain."""
    reaction = np.zeros(len(form.b)) if reaction is None else reaction
    slope = form.W.T @ multipliers
    if not ray:
        slope = slope + form.b_xi @ reaction + (form.offset @ with_one(decision))[1:]
    for products, values in ((form.B_xi, decision), (form.C_xi, reaction)):
        terms = products.values * multipliers[products.rows] * values[products.columns]
        slope -= np.bincount(products.uncertain, terms, len(slope))
    return slope


class Cell:
    """Its methods take a *pin*: a decision, followed by the prices of the charges."""

    def __init__(
        self, form: MatrixForm, support: Support, charges: Convex | None, settings: Settings
    ) -> None:
        self._lifting, count = lifted(support, charges), len(charges or ())
        own = in_coordinates(
            replace(form, c=0 * form.c, risk=None), self._lifting, np.full(count, -np.inf), np.zeros(count)
        )
        self._prices = uncertain_costs(own)
        self._form = with_costs_dualised(own, self._prices) if len(self._prices) else own
        self._settings, self._backend = settings, load_backend()
        self._reacting = RecourseSolver(self._form, self._backend, settings.deadline)
        self._solvers: dict[Support, PreciseSolver] = {}
        self._starts: list[Floats] = []

    def _lowest(self, support: Support, cost: Floats) -> Floats | None:
        program = extent(support, cost)
        if not len(support.h):
            return np.where(cost < 0, program.upper, program.lower)
        if support not in self._solvers:
            self._solvers[support] = PreciseSolver(program, self._backend, self._settings.deadline)
        proof = self._solvers[support].solve(program)
        return proof.values if proof.status is Status.OPTIMAL else None

    def cheapest(self, prices: Floats) -> Floats | None:
        """The point that is charged least; None if there is no point."""
        found = self._lowest(self._lifting.support, (self._lifting.functions.T @ prices)[1:])
        return None if found is None else self._lifting.points(found[None])[0]

    def highest(self, slope: Floats) -> float:
        support, owners = self._lifting.support, self._lifting.owners
        cost = np.pad(slope[owners], (0, len(support.variables) - len(owners)))
        found = self._lowest(support, -cost)
        return -math.inf if found is None else float(cost @ found)

    def check(self) -> None:
        """Raises RandomRecourse."""
        reduce(state(self._form, self._backend, self._settings.deadline), self._backend)

    def _point(self, place: Floats, reactions: Reactions | None) -> Floats:
        place = place.copy()
        if len(self._prices):
            support = self._lifting.support
            if reactions is None:  # any prices will do
                some = self._lowest(support, 0 * place)
                assert some is not None
                place[self._prices] = some[self._prices]
            else:
                place[self._prices] += reactions.multipliers[0, -len(self._prices) :]
            place = np.clip(place, support.variables.lower, support.variables.upper)
        return self._lifting.points(place[None])[0]

    def _climbed(self, pin: Floats, place: Floats, steps: int) -> tuple[float, Floats, Floats]:
        """The cost, the coordinates and the point. The cost is infinite where no reaction is optimal."""
        best = -math.inf, place, place
        for step in range(steps + 1):
            try:
                reactions = self._reacting.at(pin, place[None])
            except NoOptimalReaction:
                return math.inf, place, self._point(place, None)
            if reactions.costs[0] <= best[0] + COST * reactions.terms[0]:
                break
            best = float(reactions.costs[0]), place, self._point(place, reactions)
            if step == steps:
                break
            slope = slope_in_point(self._form, pin, reactions.multipliers[0], reactions.values[0])
            higher = self._lowest(self._form.support, -slope)
            if higher is None or np.array_equal(higher, place):
                break
            place = higher
        return best

    def _remember(self, place: Floats) -> None:
        others = [own for own in self._starts if not np.array_equal(own, place)]
        self._starts = [place, *others[: _MOST_STARTS - 1]]

    def guess(self, pin: Floats) -> list[Floats]:
        if not self._starts:
            start = self._lowest(self._form.support, np.zeros(len(self._form.support.variables)))
            assert start is not None
            self._starts = [start]
        climbed = [self._climbed(pin, own, _MOST_STEPS) for own in self._starts]
        self._remember(max(climbed, key=lambda own: own[0])[1])
        return [own[2] for own in climbed]

    def prove(self, pin: Floats) -> tuple[float, list[Floats]]:
        """A bound on the cost less the charges, and points that come near it or have no reaction."""
        settings = replace(self._settings.silent, gap=min(self._settings.gap / 10, COST), cluster=None)
        statement = state(self._form.with_decision(pin), settings.backend, settings.deadline)
        try:
            found = Run(statement, settings, Options()).solve()
        except InfeasibleError as error:
            bound, places = math.inf, np.array(error._realisations)
        else:
            if found.outcome.status != "optimal":
                if found.outcome.stopped_by == "proof":
                    raise ProofTooLong("no oracle could find the worst point near a sample")
                stop_caller(found.outcome.stopped_by)
            assert found.outcome.worst_case is not None
            bound, places = statement.shown(found.outcome.upper_bound), found.outcome.worst_case.points[:1]
        for place in places:
            self._remember(place)
        return bound, [self._climbed(pin, place, 0)[2] for place in places]
