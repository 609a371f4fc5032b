"""Puts a certified decision and its pieces together as a policy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dro_spec.ambiguity import Distribution
from dro_spec.arrays import Floats, with_one
from dro_spec.deadline import Deadline
from dro_spec.epg.policy.evidence import evidence_of
from dro_spec.epg.policy.pieces import BlockPolicy, complete_policy
from dro_spec.epg.search.certify import Certified
from dro_spec.model import MatrixForm
from dro_spec.model.fingerprint import problem_hash
from dro_spec.policy import Policy
from dro_spec.policy.parts import Certificate, Domain, Transform
from dro_spec.reductions import Reduced, Units
from dro_spec.reductions.support_checks import tolerance
from dro_spec.solvers import Backend


def build_policy(
    reduced: Reduced,
    certified: Certified,
    most_pieces: int,
    backend: Backend,
    deadline: Deadline,
    on_progress: Callable[[int], None],
    block_type: type[BlockPolicy] = BlockPolicy,
) -> Policy:
    """For an outcome with a decision and a worst case."""
    original, units, outcome, problem = reduced.original, reduced.units, certified.outcome, certified.problem
    assert outcome.first_stage is not None and outcome.worst_case is not None
    policies = [
        block_type(block, outcome.first_stage, units, partial=not problem.dual.reaches_support)
        for recourse in problem.recourses
        for block in recourse.blocks()
    ]
    seeds = outcome.worst_case
    if (samples := reduced.form.ambiguity.samples) is not None and problem.dual.reaches_support:
        weights = reduced.form.ambiguity.weights
        assert weights is not None
        seeds = Distribution(np.vstack([seeds.points, samples]), np.append(seeds.probabilities, weights))
    first_stage = reduced.first_stage(outcome.first_stage)
    objective, lower, upper = reduced.bounds(outcome.lower_bound, outcome.upper_bound)
    worst_points = reduced.points(outcome.worst_case.points)
    evidence = evidence_of(problem, certified.cuts, units)
    return Policy(
        name=original.name,
        problem_hash=problem_hash(original),
        sense=original.sense,
        first_stage=dict(zip(original.first_stage.names, first_stage.tolist())),
        first_stage_cost=float(original.c @ first_stage + original.c0),
        uncertain_names=original.support.variables.names,
        decision_names=original.second_stage.names,
        support=domain_of(reduced),
        offset=offset_of(original, first_stage),
        blocks=complete_policy(policies, seeds, most_pieces, backend, deadline, on_progress),
        transforms=transforms_of(units),
        certificate=Certificate(
            outcome.status, objective, lower, upper, worst_points, outcome.worst_case.probabilities, evidence
        ),
    )


def domain_of(reduced: Reduced) -> Domain:
    support = reduced.support
    bounds = support.variables
    return Domain(bounds.lower, bounds.upper, support.H, support.h, support.rows.equality, tolerance(bounds))


def offset_of(form: MatrixForm, first_stage: Floats) -> Floats:
    return form.offset @ with_one(first_stage)


def transforms_of(units: Units) -> tuple[Transform, ...]:
    transforms = []
    for change in units.changes:
        used = np.flatnonzero(change.matrix[:, :, 1:].any(axis=(0, 1)))
        matrix = units.affine(change.matrix[:, :, np.append(0, 1 + used)], used)
        transforms.append(Transform(units.varying[used], change.outputs, matrix))
    return tuple(transforms)
