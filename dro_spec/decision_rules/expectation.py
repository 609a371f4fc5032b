"""The worst expected cost of a rule, as rows of its linear program.

For each centre, level + β'(ξ − centre) + Σ slope × |ξ − centre| must cover the cost. The kinds of ambiguity
differ only in what the slopes cost and in what limits them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dro_spec.arrays import Floats, Indices, Sparse
from dro_spec.decision_rules.cells import Cell, point_cell
from dro_spec.decision_rules.counterpart import Counterpart, Requirements, gathered
from dro_spec.decision_rules.features import RulePart
from dro_spec.model import MatrixForm
from dro_spec.solvers import Program


class Expectation:
    def __init__(self, form: MatrixForm, counterpart: Counterpart) -> None:
        self._ambiguity = ambiguity = form.ambiguity
        self._counterpart = counterpart
        size = len(form.support.variables)
        self.centres = np.zeros((1, size)) if ambiguity.mean is None else ambiguity.mean[None]
        self._weights: np.ndarray = np.ones(1)
        if ambiguity.kind in ("wasserstein", "empirical"):
            assert ambiguity.samples is not None and ambiguity.weights is not None
            self.centres, owner = np.unique(ambiguity.samples, axis=0, return_inverse=True)
            self._weights = np.bincount(owner.reshape(-1), ambiguity.weights)
        self._metric = np.ones(size) if ambiguity.metric is None else ambiguity.metric
        self._radius = ambiguity.radius or 0.0
        self._price = counterpart.variables(1, 0.0, cost=self._radius)
        self._cones: list[tuple[Indices, Indices]] = []  # rates, and their shares of the price

    @property
    def separable(self) -> bool:
        """Whether the slopes are the same for every centre."""
        return self._ambiguity.kind != "wasserstein" or self._ambiguity.norm == 1 or len(self._metric) < 2

    def cover(self, part: RulePart, cells: Sequence[Cell], cost: Sequence[ArrayLike]) -> None:
        """`cost` holds the functions, variables and values of the part's second-stage cost."""
        counterpart, ambiguity, inputs = self._counterpart, self._ambiguity, part.recourse.inputs
        linear = 1 + np.arange(len(inputs))
        absolute = linear + len(inputs) + len(part.features)
        shared: list[tuple[ArrayLike, ...]] = [(cost[0], cost[1], -np.asarray(cost[2]))]
        if ambiguity.kind == "mad":
            assert ambiguity.deviation is not None
            shared.append((linear, counterpart.variables(len(inputs), cost=self.centres[0, inputs]), 1.0))
            shared.append(
                (absolute, counterpart.variables(len(inputs), 0, cost=ambiguity.deviation[inputs]), 1)
            )
        levels = counterpart.variables(len(self._weights), cost=self._weights)
        for level, centre in zip(levels, self.centres[:, inputs]):
            for cell in [point_cell(centre, part.features)] if ambiguity.kind == "empirical" else cells:
                terms = [*shared, (0, level, 1.0)]
                if ambiguity.kind == "wasserstein":
                    terms.append((absolute, self._rates(len(inputs)), self._metric[inputs]))
                functions, variables, values = gathered(*terms)
                wanted = Requirements(1, np.zeros(len(values), int), functions, variables, values)
                counterpart.require(wanted, cell, None if ambiguity.kind == "robust" else centre)

    def _rates(self, size: int) -> Indices:
        """Variables whose dual norm is at most the price of distance."""
        if self.separable:
            return self._price
        counterpart, axis = self._counterpart, np.arange(size)
        rates = shares = counterpart.variables(size, 0.0)
        if self._ambiguity.norm == 2:
            # rate² ≤ share × price, at first by a few tangents.
            shares = counterpart.variables(size, 0.0)
            self._cones.append((rates, shares))
            for ratio in (1.0, 1 / math.sqrt(size)):
                counterpart.rows(
                    size, (axis, shares, 1.0), (axis, rates, -2 * ratio), (axis, self._price, ratio**2)
                )
        counterpart.rows(1, (0, self._price, 1.0), (0, shares, -1.0))
        return rates

    def shortfall(self, values: Floats) -> float:
        """What must be added to the objective of a solution, because tangents only approximate the cones."""
        needed = max((float(np.linalg.norm(values[rates])) for rates, _ in self._cones), default=0.0)
        return self._radius * max(needed - values[self._price[0]], 0.0)

    def add_tangents(self, program: Program, values: Floats) -> bool:
        """Cut a solution off from the cones that it misses, and say whether there are any."""
        rates, shares = (np.array(side) for side in zip(*self._cones))
        price, lengths = values[self._price[0]], np.linalg.norm(values[rates], axis=1, keepdims=True)
        ratios = values[rates] / np.maximum(lengths, 1e-300)
        missed = (lengths > price) & (2 * ratios * values[rates] - ratios**2 * price > values[shares] + 2e-9)
        row, ratios = np.arange(missed.sum()), ratios[missed]
        entries = gathered(
            (row, shares[missed], 1.0), (row, rates[missed], -2 * ratios), (row, self._price, ratios**2)
        )
        program.add_rows(Sparse.of((len(row), len(values)), *entries), 0.0 * row, np.full(len(row), np.inf))
        return bool(len(row))
