"""Rechecks the certificate of a problem that EPG did not solve as it stands."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro_spec.certificate import ScenarioProof
from dro_spec.checker.choices import Game
from dro_spec.checker.decision import check_decision
from dro_spec.checker.problem import CheckFailed, require
from dro_spec.checker.worst_case import admissible
from dro_spec.core.tolerances import COST, ROUNDING
from dro_spec.driver.recovery import checked_problem
from dro_spec.driver.routes.nature import Nature
from dro_spec.driver.routes.stand_in import StandIn, stand_in
from dro_spec.driver.verification.bounds import Direct
from dro_spec.driver.verification.claims import Claims, Confirmed, RestsOn
from dro_spec.driver.verification.proof import NO_CLAIM, Proof
from dro_spec.errors import RandomRecourse, UnboundedError
from dro_spec.methods.settings import Settings
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.statement import Statement
from dro_spec.reformulation import reduce


class _Routed(Proof):
    def __init__(self, claims: Claims, statement: Statement, settings: Settings) -> None:
        super().__init__(claims)
        self._statement, self._settings, self._game = statement, settings, Game(statement.form)

    @abstractmethod
    def _check_admissible(self, worst: Distribution) -> None: ...

    def worst_case(self) -> Confirmed:
        own, (lower, upper), rounding = self._certificate, self._claims.bounds, self._claims.rounding
        if own.status != "optimal" and not len(own.worst_points):
            return NO_CLAIM
        self._check_admissible(worst := Distribution(own.worst_points, own.worst_probabilities))
        within = (lower - rounding if own.status == "optimal" else -math.inf, upper + rounding)
        cost = self._game.check_attained(
            self._claims.decision, worst, within, self._settings.backend, self._settings.deadline
        )
        return self._attained(cost)


class ByStandIn(_Routed):
    """The stand-in is built afresh from the problem, and held to the bounds that the file claims for that."""

    @cached_property
    def _inner(self) -> tuple[StandIn, Claims]:
        stored, backend = self._certificate.rewritten, self._settings.backend
        own = stand_in(self._statement, backend)
        if own is None or stored is None:
            raise CheckFailed("the certificate is for a stand-in that this problem does not have")
        form = own.statement.form
        decision = np.append(self._claims.decision, stored.added)
        sizes = stored.uncertain, stored.decisions, len(decision)
        require(
            sizes == (len(form.support.variables), len(form.b), len(form.c)),
            "the certificate is for another stand-in",
        )
        check_decision(form, decision)
        try:
            reduced = reduce(own.statement, backend)
        except RandomRecourse:
            raise CheckFailed("the certificate is for a stand-in that has uncertain coefficients") from None
        lower, upper = (own.statement.bounds(*(bound - own.shift for bound in self._claims.bounds)))[1:]
        certificate = replace(
            stored.certificate, status="limit", objective=upper, lower_bound=lower, upper_bound=upper
        )
        problem = replace(checked_problem(reduced, self._settings), backend=backend)
        return own, Claims(problem, replace(self._claims.policy, certificate=certificate), reduced, decision)

    def _at_most(self, claimed: float) -> RestsOn | None:
        return Direct(self._inner[1]).achieved().rests_on

    def _at_least(self, claimed: float) -> RestsOn | None:
        return Direct(self._inner[1]).proven().rests_on

    def _check_admissible(self, worst: Distribution) -> None:
        own, claims = self._inner
        if own.lifting:
            self._game.check_admissible(worst)
        else:
            admissible(claims.problem, worst)


class ByChoices(_Routed):
    @property
    def _stored(self) -> ScenarioProof:
        if self._certificate.choices is None:
            raise CheckFailed("the certificate holds no proof for a problem of this kind")
        return self._certificate.choices

    def _at_most(self, claimed: float) -> RestsOn | None:
        game, prices = self._game, self._stored.prices
        least = np.append(-np.inf, game.conditions.price_lower)
        require(
            prices.shape == least.shape and (prices >= least).all(),
            "the stored prices are not this problem's",
        )
        nature = Nature(game, replace(self._settings, gap=COST))
        try:
            cost = nature.reply(np.append(self._claims.decision, prices), prove=True).cost
        except UnboundedError:
            raise CheckFailed("the cost of reacting is unbounded") from None
        require(cost.value < math.inf, "the decision leaves some realisation without a reaction")
        self._require_at_most(cost, claimed)
        return "arithmetic" if nature.lists_its_points else "solver"

    def _at_least(self, claimed: float) -> RestsOn | None:
        terms = max(abs(claimed), float(np.abs(self._game.form.c * self._claims.decision).sum()))
        enough, settings = claimed - self._claims.rounding - COST * terms, self._settings
        proven = self._game.proven_bound(self._stored, enough, settings.backend, settings.deadline)
        require(proven.value + proven.doubt(ROUNDING) >= enough, self._falls_short(proven.value, claimed))
        return "arithmetic" if proven.by_arithmetic else "solver"

    def _check_admissible(self, worst: Distribution) -> None:
        self._game.check_admissible(replace(worst, sources=self._stored.sources))
