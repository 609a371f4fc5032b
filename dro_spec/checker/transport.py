"""Finds the transport plan from the samples to a distribution, which a policy file does not store."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Flags, Floats, Sparse
from dro_spec.checker.problem import CheckedProblem, require
from dro_spec.core.tolerances import BACKWARD_ERROR, POINT_ERROR
from dro_spec.core.tuning import checker as tuning
from dro_spec.kernels.precise.linear import solve_precisely
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model.ambiguity import Distribution
from dro_spec.solvers import Status


def cheapest_plan(problem: CheckedProblem, distribution: Distribution) -> Sparse:
    """Return the mass from each centre to each point, by column generation, as arcs can be millions."""
    dual, points, masses = problem.dual, distribution.points, distribution.probabilities
    blur, shape = POINT_ERROR * problem.support.magnitude, (len(dual.weights), len(masses))
    (weighty,) = dual.weights.nonzero()
    unmoved = len(weighty) == len(masses) and (np.abs(points - dual.centres[weighty]) <= blur).all()
    if unmoved and np.allclose(masses, dual.weights[weighty], rtol=BACKWARD_ERROR, atol=0):
        return Sparse(shape, weighty, np.arange(len(masses)), masses)
    metric = dual.distance.metric if dual.distance else 1 / problem.support.normalised().unit
    norm = dual.distance.norm if dual.distance else 1.0
    lengths = np.empty(shape)
    for row, centre in zip(lengths, dual.centres):
        steps = np.abs(points - centre)
        row[:] = np.linalg.norm(steps * (steps > blur) * metric, norm, axis=1)
    present = (
        _north_west(dual.weights, masses) | _least(lengths) | (lengths.size <= tuning.ALL_TRANSPORT_ARCS)
    )
    while True:
        sources, sinks = present.nonzero()
        arcs = np.arange(len(sources))
        program = LinearProblem(
            lengths[sources, sinks],
            Sparse.assemble((sum(shape), len(arcs)), (sources, arcs, -1.0), (shape[0] + sinks, arcs, 1.0)),
            # The two totals differ by rounding.
            np.append(-dual.weights * (1 + BACKWARD_ERROR) - POINT_ERROR / 10, masses * (1 - BACKWARD_ERROR)),
            np.full(sum(shape), np.inf),
            np.zeros(len(arcs)),
            np.full(len(arcs), np.inf),
        )
        proof = solve_precisely(program, problem.backend, problem.deadline)
        require(proof.status is Status.OPTIMAL, "the worst case is not in the ambiguity set")
        paid, earned = proof.multipliers[: shape[0], None], proof.multipliers[shape[0] :]
        loss = np.where(present, 0.0, (lengths + paid) * (1 + BACKWARD_ERROR) - earned)
        if not (fresh := _least(loss) & (loss < 0)).any():
            return Sparse.assemble(shape, (sources, sinks, proof.values))
        present |= fresh


def _least(table: Floats) -> Flags:
    """Flag the smallest entry of each row and of each column."""
    chosen = np.zeros(table.shape, bool)
    chosen[np.arange(len(table)), table.argmin(axis=1)] = True
    chosen[table.argmin(axis=0), np.arange(table.shape[1])] = True
    return chosen


def _north_west(supply: Floats, demand: Floats) -> Flags:
    """Flag the arcs of the north-west corner rule, which make the transport problem feasible."""
    supplied, demanded = np.cumsum(supply)[:, None], np.cumsum(demand)
    return (
        np.minimum(supplied, demanded)
        >= np.maximum(supplied - supply[:, None], demanded - demand) - POINT_ERROR
    )
