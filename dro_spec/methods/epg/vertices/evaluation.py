"""What one decision costs at most, at given prices: a single proof, with no master."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.certificate import ProofMethod, UpperBoundProof
from dro_spec.methods.epg.best_bounds import PIECES, SAMPLES
from dro_spec.methods.epg.decomposition import Decomposition
from dro_spec.methods.epg.oracles import ORACLES, oracle_for
from dro_spec.methods.epg.oracles.interface import Oracle, SeparationProblem
from dro_spec.methods.epg.subproblem import discovery
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.settings import Settings

Grounds = dict[tuple[str, int], ProofMethod]  # by the oracle's name and the part


def upper_proof(problem: Decomposition, prices: Floats, grounds: Grounds) -> UpperBoundProof:
    """It names each oracle once. The parts that it does not name needed none."""
    by_name: dict[str, list[ProofMethod]] = {}
    for (name, _), method in grounds.items():
        by_name.setdefault(name, []).append(method)
    merged = [
        replace(
            methods[0],
            inputs=np.concatenate([method.inputs for method in methods]),
            trends=np.concatenate([method.trends for method in methods]),
        )
        for methods in by_name.values()
    ]
    if len({part for _, part in grounds}) < len(problem.recourses):
        merged.append(PIECES if problem.dual.reaches_support else SAMPLES)
    return UpperBoundProof(prices, tuple(merged))


class Evaluation:
    """The cost lies between `least` and `most`, which `steps` brings together."""

    def __init__(
        self, problem: Decomposition, parts: Sequence[Part], decision: Floats, prices: Floats, starts: Floats
    ) -> None:
        """`starts` are points that cost much."""
        self._weights, self._parts, self.grounds = problem.dual.weights, parts, Grounds()
        self._paid = problem.form.first_cost @ with_one(decision) + problem.dual.price_cost @ prices
        for part in parts:
            part.set_candidate(decision, prices)
            part.list_if_few()
            part.pool.add(part.solve_at(starts[:, part.recourse.inputs]))
            discovery.climb(part, part.centres, np.arange(len(part.centres)), steps=3)
        self._known, self._bounds = np.full((2, len(parts), len(self._weights)), np.inf)
        if all(len(part.pool.vertices) for part in parts):
            self._found = [part.assess(1) for part in parts]
            if not any(len(assessed.rays) for assessed in self._found):
                self._known = np.array([assessed.values[:, 0] for assessed in self._found])
        exact = [part.index for part in parts if part.needs_no_oracle]
        self._bounds[exact] = self._known[exact]

    def _total(self, values: Floats) -> float:
        return float(self._paid + (values @ self._weights).sum()) if np.isfinite(values).all() else math.inf

    @property
    def least(self) -> float:
        return self._total(self._known)

    @property
    def most(self) -> float:
        return self._total(self._bounds)

    def steps(self, oracle_of: Callable[[Part], Oracle], slack: float) -> Iterator[None]:
        """Runs each part's oracle. Together they may stop within `slack` of the cost."""
        unproven = [part for part in self._parts if not part.needs_no_oracle and self.least < math.inf]
        for part in unproven:
            index, oracle = part.index, oracle_of(part)
            task = SeparationProblem(
                self._known[index].copy(), slack / len(unproven), self._found[index].points[:, 0]
            )
            for result in oracle.search(task):
                self._known[index] = np.inf if result.infeasible else task.known
                if result.bounds is not None:
                    self._bounds[index] = np.minimum(self._bounds[index], result.bounds)
                    self.grounds[oracle.name, index] = oracle.proof_method
                yield
            if not np.isfinite(self._bounds[index]).all():
                return


def cost_at_prices(
    problem: Decomposition,
    settings: Settings,
    prices: Floats,
    enough: float,
    oracles: Sequence[str],
    starts: Floats,
) -> float:
    """For a problem whose decision is fixed. It is infinite if no proof was found.

    It need not come below `enough`. The named oracles are tried first.
    """

    def oracle_of(part: Part) -> Oracle:
        known = (name for name in oracles if name in ORACLES and not ORACLES[name](part).failure())
        return oracle_for(part, next(known, "auto"))

    parts = [Part(*numbered, problem.dual, settings) for numbered in enumerate(problem.recourses)]
    evaluation = Evaluation(problem, parts, problem.origin, prices, starts)
    slack = max(enough - evaluation.least, 0.0) + settings.allowance(enough, enough)
    for _ in evaluation.steps(oracle_of, slack):
        pass
    return evaluation.most
