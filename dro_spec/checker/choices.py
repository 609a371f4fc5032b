"""Any choices that nature may make bound the optimum from below, whatever found them.

With prices λ on its conditions and a threshold η for the tail, the problem is to minimise

    first cost + weight × η + the cost of the prices + Σ levels,

where the level of some centres is at least Σ mass × loss − λ'charges, for each choice that they have.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse, cancelled, unique_rows, violation
from dro_spec.certificate import ScenarioCut, ScenarioProof
from dro_spec.checker.excess import integers_of, with_excess, without_excess
from dro_spec.checker.problem import Amount, CheckFailed, inside, require
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import BACKWARD, CANCELLATION, COST, ROUNDING
from dro_spec.kernels.precise.integer import MixedSolver
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model import MatrixForm, Risk
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.ambiguity.conditions import Conditions
from dro_spec.model.big_m import big_ms
from dro_spec.model.recourse_solver import NoOptimalReaction, RecourseSolver, minorants
from dro_spec.solvers import Backend, Status

_MOST_ROUNDINGS = 100
_MEAN = Risk(1.0, 0.0)


@dataclass(frozen=True, eq=False)
class Game:
    """A *trial* is a decision, followed by η and λ."""

    form: MatrixForm  # a statement's

    @cached_property
    def conditions(self) -> Conditions:
        return self.form.ambiguity.conditions(len(self.form.support.variables))

    @cached_property
    def risk(self) -> Risk:
        """Where all the mass may go to one point, the tail is no worse than the mean."""
        free = len(self.conditions.centres) == 1 and not len(self.conditions.price_cost)
        return _MEAN if free or self.form.risk is None else self.form.risk

    @cached_property
    def cost(self) -> Floats:
        """Of a trial."""
        return np.concatenate([self.form.c, [self.risk.weight], self.conditions.price_cost])

    def split(self, trial: Floats) -> tuple[Floats, float, Floats]:
        count = len(self.form.c)
        return trial[:count], float(trial[count]), trial[count + 1 :]

    def factors(self, in_tail: Flags) -> tuple[Floats, Floats]:
        """A loss is the first times the cost of reacting, less the second times η."""
        extra = self.risk.weight / self.risk.tail * in_tail
        return 1 - self.risk.weight + extra, extra

    def rows(self, choices: Sequence[ScenarioCut]) -> Floats:
        """For each, the function of a trial that its level is never below."""
        all_of = _joined(choices)
        rate, extra = self.factors(all_of.in_tail)
        masses, starts = all_of.masses, np.cumsum([0, *(len(own.centres) for own in choices[:-1])])
        below = minorants(self.form, all_of.points, all_of.multipliers.dense()) * (masses * rate)[:, None]
        require(np.isfinite(below).all(), "some multipliers are not dual feasible")
        terms = np.column_stack(
            [below, -masses * extra, -self.conditions.charged(all_of.centres, all_of.points, masses)]
        )
        require(np.isfinite(terms).all(), "a sample of no weight is given some")
        return cancelled(np.add.reduceat(terms, starts), np.add.reduceat(np.abs(terms), starts), CANCELLATION)

    def ray_rows(self, rays: Sequence[ScenarioCut]) -> Floats:
        """Functions of a trial that may not be positive."""
        all_of = _joined(rays)
        functions = minorants(self.form, all_of.points, all_of.multipliers.dense(), rays=True)
        require(np.isfinite(functions).all(), "some multipliers are not dual feasible")
        return np.pad(functions, ((0, 0), (0, len(self.cost) - len(self.form.c))))

    def program(self, rows: Floats, levels: Indices, count: int) -> LinearProblem:
        """Over a trial and `count` levels. A ray's level is −1. The first stage's own rows come first."""
        form, width, height = self.form, len(self.cost), len(self.form.a)
        own, (cuts,) = Sparse.from_dense(-rows[:, 1:]), (levels >= 0).nonzero()
        matrix = form.A.placed(
            (height + len(rows), width + count),
            (height + own.rows, own.columns, own.values),
            (height + cuts, width + levels[cuts], 1.0),
        )
        reach, prices = np.inf if self.risk.weight else 0.0, self.conditions.price_lower
        return LinearProblem.at_least(
            np.append(self.cost, np.ones(count)),
            matrix,
            np.append(form.a, rows[:, 0]),
            np.append(form.first_rows.equality, np.zeros(len(rows), bool)),
            np.concatenate([form.first_stage.lower, [-reach], prices, np.full(count, -np.inf)]),
            np.concatenate([form.first_stage.upper, [reach], np.full(len(prices) + count, np.inf)]),
        )

    def integer(self, program: LinearProblem) -> Flags:
        return np.pad(self.form.integer, (0, len(program.cost) - len(self.form.c)))

    def check_reach(self, centres: Indices, points: Floats, subject: str) -> None:
        own, support = self.conditions, self.form.support
        require(
            bool(((centres >= 0) & (centres < len(own.centres))).all()), f"{subject} has an unknown sample"
        )
        shape = support.polytope()
        if own.listed is not None:
            require(
                len(unique_rows(np.vstack([own.listed, points]))[0]) == len(own.listed),
                f"{subject} is no sample",
            )
        elif own.reach is not None:
            steps = cancelled(
                points - own.centres[centres], shape.magnitude, BACKWARD if own.reach[0] else ROUNDING
            )
            most = own.reach[0] + BACKWARD * np.linalg.norm(shape.magnitude, own.reach[1]) * (not own.stays)
            require(
                (np.linalg.norm(steps, own.reach[1], axis=1) <= most).all(),
                f"{subject} is too far from its sample",
            )
        if own.listed is None and not own.stays:
            inside(shape, points, subject)
            met = np.array_equal(points[:, support.whole], points[:, support.whole].round())
            if support.curved:
                convex = support.curved.convex
                met &= bool((convex(points) <= COST * convex.reach(shape.magnitude, 1.0)).all())
            require(met, f"{subject} is outside the support")

    def relaxation(self, cuts: Sequence[ScenarioCut], rays: Sequence[ScenarioCut]) -> LinearProblem:
        """From choices that are not trusted."""
        own, levels = self.conditions, dict[tuple[int, ...], int]()
        numbers = [levels.setdefault(tuple(cut.centres.tolist()), len(levels)) for cut in cuts]
        named = sorted(centre for centres in levels for centre in centres)
        require(
            named == list(range(len(own.centres))) and () not in levels,
            "the cuts do not take each sample once",
        )
        require(all(len(ray.centres) == 1 for ray in rays), "a ray has no single point")
        all_of, masses = _joined([*cuts, *rays]), _joined(cuts).masses
        require(
            all_of.multipliers.shape[1] == len(self.form.w), "the multipliers are not for this problem's rows"
        )
        self.check_reach(all_of.centres, all_of.points, "the point of a cut")
        fixed = own.weights[all_of.centres[: len(masses)]]
        allowed = (masses >= 0) if own.reweighting else np.abs(masses - fixed) <= ROUNDING * fixed
        require(
            allowed.all() and masses.max() <= 1 + ROUNDING, "a cut has a mass that its sample cannot have"
        )
        ordinary = Game(without_excess(self.form))
        rows = np.vstack([ordinary.rows(cuts), *([ordinary.ray_rows(rays)] if rays else [])])
        program = ordinary.program(rows, np.array(numbers + [-1] * len(rays)), len(levels))
        if (big := big_ms(self.form)) is None:
            return program
        weights = np.append(masses * self.factors(_joined(cuts).in_tail)[0], np.ones(len(rays)))
        excess = Sparse.from_dense(
            big.second.weighted(all_of.multipliers.dense(), all_of.points) * weights[:, None]
        )
        owners = np.repeat(np.arange(len(rows)), [len(choice.centres) for choice in (*cuts, *rays)])
        return with_excess(self.form, program, [replace(excess, rows=len(self.form.a) + owners[excess.rows])])

    def proven_bound(
        self, stored: ScenarioProof, enough: float, backend: Backend, deadline: Deadline
    ) -> Amount:
        """The lower bound that stored cuts give. It need not rise above `enough`."""
        require(bool(stored.cuts), "the certificate has no cuts")
        program, count = self.relaxation(stored.cuts, stored.rays), len(stored.multipliers)
        if count == len(self.form.a) + len(stored.cuts) + len(stored.rays):
            bound, size = program.dual_bound(np.pad(stored.multipliers, (0, len(program.row_lower) - count)))
            if bound + ROUNDING * size >= enough:
                return Amount(float(bound), float(size))
        found = MixedSolver(
            program, integers_of(self.form, program), backend, deadline, enough=enough
        ).solve()
        require(found.solution.status is not Status.INFEASIBLE, "the stored rays leave no decision")
        return Amount(found.solution.bound, found.size, by_arithmetic=found.by_arithmetic)

    def check_admissible(self, worst: Distribution) -> None:
        own, points, chances = self.conditions, worst.points, worst.probabilities
        require(
            (chances >= 0).all() and abs(chances.sum() - 1) <= COST,
            "the worst case's chances do not add up to one",
        )
        sources = worst.sources or Sparse.from_dense(chances[None])
        require(
            sources.shape == (len(own.centres), len(points))
            and (sources.values >= 0).all()
            and np.allclose(sources.T @ np.ones(len(own.centres)), chances, 0, COST),
            "the worst case does not say where its mass came from",
        )
        centres, places, masses = sources.rows, points[sources.columns], sources.values
        self.check_reach(centres, places, "a point of the worst case")
        held = sources @ np.ones(len(points))
        if own.reweighting:
            centres, places, masses = np.arange(len(held)), own.centres, held
        else:
            require(
                np.allclose(held, own.weights, 0, COST), "the worst case changes the weights of the samples"
            )
        charged = own.charged(centres, places, masses)
        excess = charged.sum(axis=0) - own.price_cost
        sizes = np.abs(charged).sum(axis=0) + np.abs(own.price_cost)
        sizes += 1.0 if own.reweighting else self._charge_sizes
        require(
            (violation(excess, np.isinf(own.price_lower)) <= COST * sizes).all() and np.isfinite(sizes).all(),
            "the worst case is not in the ambiguity set",
        )

    @property
    def _charge_sizes(self) -> Floats | float:
        own, magnitude = self.conditions, self.form.support.polytope().magnitude
        charges = own.charges(0) if own.charges else None
        return float(magnitude.sum()) if charges is None else charges.reach(magnitude, 1.0)

    def check_attained(
        self,
        decision: Floats,
        worst: Distribution,
        bounds: tuple[float, float],
        backend: Backend,
        deadline: Deadline,
    ) -> float:
        """What the decision costs under an admissible distribution, which must be within the bounds."""
        try:
            reactions = RecourseSolver(self.form, backend, deadline).at(decision, worst.points)
        except NoOptimalReaction:
            raise CheckFailed("the decision has no optimal reaction in its worst case") from None
        first = self.form.c * decision
        cost = Amount(
            float(first.sum()) + self.risk.of(reactions.costs, worst.probabilities),
            float(np.abs(first).sum()) + self.risk.of(reactions.terms, worst.probabilities),
            _MOST_ROUNDINGS * self.risk.of(reactions.dual_terms, worst.probabilities),
        )
        doubt = cost.doubt(10 * COST)  # the chances, too, are right only to COST
        require(cost.value <= bounds[1] + doubt, "the worst case costs more than the decision is said to")
        require(cost.value >= bounds[0] - doubt, "the worst case costs less than the bounds")
        return cost.value


def _joined(choices: Sequence[ScenarioCut]) -> ScenarioCut:
    starts = np.cumsum([0, *(len(own.centres) for own in choices)])
    multipliers = Sparse.assemble(
        (int(starts[-1]), choices[0].multipliers.shape[1]),
        *(
            (start + own.multipliers.rows, own.multipliers.columns, own.multipliers.values)
            for start, own in zip(starts, choices)
        ),
    )
    centres, points, masses, in_tail = (
        np.concatenate([getattr(own, key) for own in choices])
        for key in ("centres", "points", "masses", "in_tail")
    )
    return ScenarioCut(centres, points, masses, in_tail, multipliers)
