"""The extensive form: one program with a second stage for each sample.

HiGHS chooses the algorithm, which for a linear program is its dual simplex method. For large ones its manual
prefers the interior point method HiPO, but highspy's own wheel lacks that. The other one, IPX, was slower
than the default on 100 samples of `20term`.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import identity, kron, vstack

from benchmarks.peers.highs import Program, Status
from benchmarks.peers.shared import GaveUp, Progress, Stages
from benchmarks.traces import GAP
from dro_spec.arrays import Floats, Indices, at_least
from dro_spec.model.form import Risk


def solve(stages: Stages, progress: Progress) -> None:
    ambiguity = stages.ambiguity
    if ambiguity.kind == "divergence" and ambiguity.divergence != "tv":
        raise GaveUp("only total variation has a linear program")
    over_points(stages, progress, ambiguity.samples, ambiguity.weights, ambiguity.radius or 0.0)


def over_points(
    stages: Stages, progress: Progress, points: Floats, weights: Floats, moved: float = 0.0
) -> None:
    """The share `moved` of the weight may go to the worst point."""
    variables, count, risk = stages.form.second_stage, len(weights), stages.form.risk
    program, plain = Program(progress, mip_rel_gap=GAP), not (risk or moved)
    first_cost = stages.first_cost(weights @ points) if plain else (stages.constant, stages.c)
    first = program.first_stage(stages, *first_cost)
    second = program.columns(
        np.kron(weights, stages.b) * plain, np.tile(variables.lower, count), np.tile(variables.upper, count)
    )
    program.rows(
        *at_least(
            np.concatenate([stages.demand(point) for point in points]), np.tile(stages.equality, count)
        ),
        (vstack([stages.technology(point) for point in points]), first),
        (kron(identity(count), stages.C, format="csr"), second),
    )
    if not plain:
        costs, unit = program.columns(np.zeros(count)), identity(count)
        terms = (unit, costs), (-kron(unit, stages.b[None]), second), (-points @ stages.product_cost, first)
        program.rows(points @ stages.point_cost, np.inf, *terms)
        _add_objective(program, costs, weights, moved, risk or Risk(1.0, 0.0))
    program.solve(Status.kTimeLimit)
    progress.improve(program.bound, program.objective)


def _add_objective(program: Program, costs: Indices, weights: Floats, moved: float, risk: Risk) -> None:
    """CVaR is a least mean over a threshold. The worst mean is a share of the maximum, plus another CVaR."""
    count, moved = len(costs), min(moved, 1.0)
    unit, ones = identity(count), np.ones((count, 1))
    threshold, losses = program.columns([risk.weight]), program.columns(weights * (not moved))
    for rate in {0.0, risk.weight / risk.tail}:
        program.rows(
            0.0, np.inf, (unit, losses), (-(1 - risk.weight + rate) * unit, costs), (rate * ones, threshold)
        )
    if moved:
        highest, cutoff, excess = (
            program.columns([moved]),
            program.columns([1 - moved]),
            program.columns(weights, 0.0),
        )
        program.rows(0.0, np.inf, (ones, highest), (-unit, losses))
        program.rows(0.0, np.inf, (unit, excess), (ones, cutoff), (-unit, losses))
