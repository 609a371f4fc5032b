"""Nature's best reply to a trial, among listed points or within cells."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, unique_rows
from dro_spec.certificate import ScenarioCut
from dro_spec.checker.choices import Game
from dro_spec.checker.problem import Amount
from dro_spec.core.convex import Convex, Limits
from dro_spec.core.tolerances import ROUNDING
from dro_spec.driver import refusals
from dro_spec.driver.routes.cells import Cell
from dro_spec.errors import InputError, SolverError
from dro_spec.methods.settings import Settings
from dro_spec.model import Support
from dro_spec.model.ambiguity.conditions import distance_from
from dro_spec.model.integer_support import assignments
from dro_spec.model.recourse_solver import NoOptimalReaction, RecourseSolver
from dro_spec.solvers import Status, load_backend

_MOST_POINTS, _MOST_NUMBERS, _MOST_CELLS = 500_000, 20_000_000, 5000
_FEW_POINTS = 1000  # among more, only those that have mattered are tried until a proof is due
_MOST_CHOICES, _MOST_RAYS = 8, 16


@dataclass(frozen=True, eq=False)
class Reply:
    cost: Amount  # of the trial; a bound only if `proven`
    proven: bool
    choices: tuple[ScenarioCut, ...] = ()  # each for all the centres, the best first
    rays: tuple[ScenarioCut, ...] = ()
    trial: Floats | None = None  # with better prices, if the cost is that of those


@dataclass(frozen=True, eq=False)
class _Offers:
    points: Floats
    members: list[Indices] | None  # for each centre, its points; None if that is one, in their order
    ceilings: Floats | None = None  # for each centre, a bound on its gain, if the points may fall short of it
    proven: bool = True


class Nature:
    """Raises InputError for a problem that it cannot reply in."""

    def __init__(self, game: Game, settings: Settings) -> None:
        self._game, self._settings, own = game, settings, game.conditions
        self._reacting = RecourseSolver(game.form, load_backend(), settings.deadline)
        self._listed = own.centres if own.stays else own.listed
        self._cells: list[list[Cell]] = []
        if self._listed is None:
            self._divide(game.form.support)
        self._tried = np.arange(0 if self._listed is None else min(len(self._listed), _FEW_POINTS))

    @property
    def lists_its_points(self) -> bool:
        return not self._cells

    def highest(self, centre: int, slope: Floats) -> float:
        """Of a linear function within a centre's reach; zero among listed points, which do not move."""
        return max(cell.highest(slope) for cell in self._cells[centre]) if self._cells else 0.0

    def _divide(self, support: Support) -> None:
        own, bounds = self._game.conditions, support.variables
        finite = np.isin(np.flatnonzero(bounds.lower < bounds.upper), support.whole).all()
        most = (
            min(_MOST_POINTS, _MOST_NUMBERS // len(bounds))
            if finite
            else max(_MOST_CELLS // len(own.centres), 1)
        )
        if (whole := assignments(support, most)) is None:
            raise InputError(
                f"uncertainty: the integer values have more than {most:,} combinations, each of which would "
                'have to be tried. Any number can be solved under "robust", or "moments" without abs and '
                "max, if each integer is in at most one constraint, which counts them with equal weights. "
                "Otherwise make them continuous, which gives a safe bound"
            )
        lower, upper = np.tile(bounds.lower, (len(whole), 1)), np.tile(bounds.upper, (len(whole), 1))
        lower[:, support.whole] = upper[:, support.whole] = whole
        if finite:
            self._listed = lower
        else:
            self._cells = [
                self._cells_of(centre, support, lower, upper) for centre in range(len(own.centres))
            ]
        if not len(whole) or not all(self._cells):
            raise InputError(
                "uncertainty: the support is empty: no point meets all its constraints. Relax one of them"
            )
        if self._cells:
            self._cells[0][0].check()

    def _cells_of(self, centre: int, support: Support, lower: Floats, upper: Floats) -> list[Cell]:
        own, curved = self._game.conditions, support.curved
        start, charges = own.centres[centre], own.charges(centre) if own.charges else None
        if (own.charges and charges is None) or (own.reach and own.reach[1] == 2):
            raise InputError(
                'ambiguity: norm 2 cannot be solved exactly with order "inf", uncertain prices, integers '
                'beside other values, or a large support with abs or max. Norms 1 and "inf" can. '
                'The ball of norm "inf" contains that of norm 2 with the same radius'
            )
        if own.reach:
            radius, norm = own.reach
            lower, upper = np.maximum(lower, start - radius), np.minimum(upper, start + radius)
            if norm == 1 and (distance := distance_from(start, np.ones(len(start)), norm)):
                names = (*(curved.names if curved else ()), "the radius")
                convex = Convex.joined([*([curved.convex] if curved else []), distance.less(radius)])
                curved = Limits(convex, names, np.zeros(len(names), bool))
        cells = []
        for low, high in zip(lower, upper):
            if (low <= high).all():
                box = replace(support.variables, lower=low, upper=high)
                shape = replace(support.plain, variables=box, curved=curved)
                cells.append(Cell(self._game.form, shape, charges, self._settings))
        return [cell for cell in cells if cell.cheapest(0 * own.price_cost) is not None]

    def _among_the_listed(self, prove: bool) -> _Offers:
        own, listed = self._game.conditions, self._listed
        assert listed is not None
        if own.stays:
            return _Offers(listed, None)
        # A sample must keep some point within its reach.
        everything = prove or len(listed) <= _FEW_POINTS or own.reach is not None
        points = listed if everything else listed[self._tried]
        if own.reach is None:
            return _Offers(points, [np.arange(len(points))] * len(own.centres), proven=everything)
        radius, norm = own.reach
        members = [
            np.flatnonzero(np.linalg.norm(points - start, norm, axis=1) <= radius * (1 + ROUNDING))
            for start in own.centres
        ]
        used = np.unique(np.concatenate(members))
        return _Offers(points[used], [np.searchsorted(used, each) for each in members])

    def _within_cells(self, trial: Floats, prove: bool) -> _Offers:
        game, own = self._game, self._game.conditions
        decision, threshold, prices = game.split(trial)
        branches = list(zip(*game.factors(np.array([False, True][: 1 + bool(game.risk.weight)]))))
        points: list[Floats] = []
        members, ceilings = [], np.full(len(own.centres), -np.inf)
        for centre, cells in enumerate(self._cells):
            first = len(points)
            for cell, (rate, extra) in product(cells, branches):
                if not rate:  # then the offer itself shows the gain
                    if (point := cell.cheapest(prices)) is not None:
                        points.append(point)
                elif prove:
                    bound, found = cell.prove(np.append(decision, prices / rate))
                    ceilings[centre] = max(ceilings[centre], rate * bound - extra * threshold)
                    points += found
                else:
                    points += cell.guess(np.append(decision, prices / rate))
            members.append(np.arange(first, len(points)))
        distinct, owner = unique_rows(np.array(points))
        return _Offers(distinct, [np.unique(owner[each]) for each in members], ceilings, prove)

    def reply(self, trial: Floats, prove: bool) -> Reply:
        """Raises UnboundedError for a reaction that has no optimum."""
        game, own = self._game, self._game.conditions
        decision, threshold, prices = game.split(trial)
        offers = self._within_cells(trial, prove) if self._cells else self._among_the_listed(prove)
        try:
            reactions = self._reacting.at(decision, offers.points)
        except NoOptimalReaction as failure:
            if failure.status is Status.UNBOUNDED:
                raise refusals.unbounded(game.form.second_stage, failure.vectors[0], "second") from None
            return Reply(Amount(math.inf), True, rays=self._rays(offers, failure))
        if offers.ceilings is not None and (offers.ceilings == np.inf).any():
            raise SolverError("a decision seems to have no reaction, but only by rounding")
        in_tail = reactions.costs > threshold
        rate, extra = game.factors(in_tail)
        losses, centres = rate * reactions.costs - extra * threshold, np.arange(len(own.centres))
        places: list[Indices] = [centres]
        weightings = [own.weights]
        gains = own.weights * losses[: len(centres)] if own.stays else losses
        if own.reweighting:
            worst, best_prices = own.reweighting.worst(losses, own.weights)
            weightings = [worst, own.reweighting.reply(losses, own.weights, prices)]
            # Any prices give a bound, so it does not rest on their being the best.
            masses = own.reweighting.reply(losses, own.weights, best_prices)
            trial = np.append(trial[:-2], best_prices)
            gains = masses * losses - own.charged(centres, offers.points, masses) @ best_prices
        elif offers.members is not None:
            places, gains = self._best(offers, losses, prices)
        choices = tuple(
            ScenarioCut(
                centres, offers.points[at], masses, in_tail[at], Sparse.from_dense(reactions.multipliers[at])
            )
            for at in places
            for masses in weightings
        )
        first, sizes = game.cost * trial, (rate * reactions.terms)[places[0]] @ weightings[0]
        cost = Amount(
            float(first.sum() + gains.sum()),
            float(np.abs(first[: len(decision)]).sum() + sizes),
            float(np.abs(first).sum() + (rate * reactions.dual_terms)[places[0]] @ weightings[0]),
        )
        return Reply(cost, offers.proven, choices, trial=trial)

    def _best(self, offers: _Offers, losses: Floats, prices: Floats) -> tuple[list[Indices], Floats]:
        """Each centre's best points, rank by rank, and its gain."""
        own, ranked, gains = self._game.conditions, [], []
        assert offers.members is not None
        ranks = min(max(_MOST_CHOICES // len(own.centres), 2), max(map(len, offers.members)))
        for centre, members in enumerate(offers.members):
            charged = own.charged(
                np.full(len(members), centre), offers.points[members], np.ones(len(members))
            )
            scores = losses[members] - charged @ prices
            ranked.append(np.resize(members[np.argsort(-scores, kind="stable")[:ranks]], ranks))
            gains.append(scores.max())
        if offers.points is self._listed:
            self._tried = np.union1d(self._tried, ranked)
        best = np.array(gains) if offers.ceilings is None else np.maximum(gains, offers.ceilings)
        return list(np.transpose(ranked)), own.weights * best

    def _rays(self, offers: _Offers, failure: NoOptimalReaction) -> tuple[ScenarioCut, ...]:
        rays, members = [], offers.members
        for place, ray in zip(failure.places[:_MOST_RAYS], failure.vectors):
            centre = place
            if members is not None:
                centre = next(number for number, own in enumerate(members) if place in own)
            multipliers = Sparse.from_dense(ray[None] / np.abs(ray).max())
            rays.append(
                ScenarioCut(
                    np.array([centre]), offers.points[[place]], np.zeros(1), np.zeros(1, bool), multipliers
                )
            )
        if offers.points is self._listed:
            self._tried = np.union1d(self._tried, failure.places[:_MOST_RAYS])
        return tuple(rays)
