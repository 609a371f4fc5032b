"""Rechecks the bounds and the worst case of a policy's certificate."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dro_spec.ambiguity import Distribution
from dro_spec.analysis.verification.claims import RAY_STRICTNESS, TOLERANCE, Claims, Fault, require
from dro_spec.analysis.verification.pieces import BlockCheck
from dro_spec.arrays import Floats, Indices, with_one
from dro_spec.epg.decomposition import decompose
from dro_spec.epg.master.cuts import Cut
from dro_spec.epg.master.program import Master
from dro_spec.epg.search.certify import prepare, run
from dro_spec.epg.search.loop import Search
from dro_spec.epg.search.variant import Variant
from dro_spec.epg.subproblem.point_solver import PointSolver
from dro_spec.errors import InfeasibleError, UnboundedError
from dro_spec.model import Variables
from dro_spec.policy.parts import Evidence
from dro_spec.polytope import Polytope
from dro_spec.solvers import Status
from dro_spec.tolerances import DUAL_FEASIBLE

_MOST_COMBINATIONS = 50_000


def check_achieved(claims: Claims, covering: list[BlockCheck]) -> str:
    """The decision's worst-case cost: from the pieces where they are proven complete, else by an oracle."""
    claimed, certificate = claims.bounds[1], claims.policy.certificate
    stated = None if math.isinf(claimed) else claimed * claims.reduced.units.cost
    require(certificate.objective == stated, "the objective is not the bound that the decision achieves")
    if stated is None:
        return "none is claimed"
    form, decision, backend = claims.reduced.form, claims.first_stage, claims.settings.backend
    fixed = replace(
        form,
        first_stage=Variables(form.first_stage.names, decision, decision),
        integer=np.zeros_like(form.integer),
        A=replace(form.A, values=0 * form.A.values),
        a=0 * form.a,
    )
    reduced = replace(claims.reduced, form=fixed)
    search = Search(
        Variant(decompose(fixed, backend, Variant.most_groups)), replace(claims.settings, gap=TOLERANCE)
    )
    by_part: dict[int, list[BlockCheck]] = {}
    for check in covering:
        by_part.setdefault(id(check.part), []).append(check)
    for part, recourse in zip(search.parts, claims.layout.recourses):
        if (
            vertices := _combinations(by_part.get(id(recourse), []))
        ) is not None and search.problem.dual.reaches_support:
            part.pool.add(part.recourse.duals(vertices, 1.0)[0])
            part.pool.exhaustive = True
    # Only the claim needs proving, however far above the truth it may be.
    search.bracket.lower = claimed
    try:
        prepare(reduced, search)
        run(reduced, search)
    except (InfeasibleError, UnboundedError) as error:
        raise Fault("the decision leaves some realisation without an optimal recourse") from error
    require(
        search.bracket.upper <= claimed + claims.slack(claimed),
        f"the decision achieves {claims.shown(search.bracket.upper)}, "
        f"not the claimed {claims.shown(claimed)}",
    )
    return f"the decision achieves {claims.shown(claimed)}"


def _combinations(checks: list[BlockCheck]) -> Floats | None:
    """The multipliers of a part's vertices, if the given blocks are all of it and have few combinations."""
    if not checks or sum(len(check.block.rows) for check in checks) != len(checks[0].part.rows):
        return None
    if math.prod(len(check.block.values) for check in checks) > _MOST_COMBINATIONS:
        return None
    rows = checks[0].part.rows
    vertices = np.zeros((1, len(rows)))
    for check in checks:
        first = np.unique([piece.value for piece in check.block.pieces], return_index=True)[1]
        own = np.zeros((len(first), len(rows)))
        own[:, np.searchsorted(rows, check.block.rows)] = check.duals.multipliers[first]
        vertices = (vertices[:, None] + own).reshape(len(vertices) * len(own), len(rows))
    return vertices


def check_proven(claims: Claims) -> str:
    """Any feasible duals give a relaxation, so one master over the stored ones bounds every decision."""
    claimed, layout, units = claims.bounds[0], claims.layout, claims.reduced.units
    if math.isinf(claimed):
        require(
            claims.policy.certificate.status != "optimal", "the decision is called optimal without a bound"
        )
        return "none is claimed"
    stored = {(*item.rows, -1, *item.inputs): item for item in claims.policy.certificate.evidence}
    cuts = []
    for index, recourse in enumerate(layout.recourses):
        evidence = stored.get((*recourse.rows, -1, *units.varying[recourse.inputs]))
        if evidence is None:
            raise Fault("the certificate does not cover every independent part of the problem")
        cuts += _cuts(claims, index, evidence)
    master = Master(layout, claims.settings.backend)
    master.add(cuts)
    solution = master.solve(claims.settings.deadline)
    if layout.form.integer.any():
        # Only the linear master has the duals that show whether the costs need magnifying.
        factor, master = master.magnification, Master(layout, claims.settings.backend, integer=True)
        master.magnify(factor)
        master.add(cuts)
        solution = master.solve(claims.settings.deadline, claims.slack(claimed) / 10)
    require(
        solution.status is Status.OPTIMAL,
        f"the stored vertices and rays leave the master {solution.status.value}",
    )
    bound = solution.bound + master.constant
    require(
        bound >= claimed - claims.slack(claimed),
        f"the certificate proves {claims.shown(bound)}, not the claimed {claims.shown(claimed)}",
    )
    return f"no decision beats {claims.shown(claimed)}"


def _cuts(claims: Claims, part: int, evidence: Evidence) -> list[Cut]:
    recourse, ambiguity, units = claims.layout.recourses[part], claims.layout.dual, claims.reduced.units
    scale = units.multipliers[recourse.rows]
    vertices, faults = recourse.duals(evidence.vertices / scale, 1.0)
    rays, ray_faults = recourse.rays(evidence.rays / scale)
    require(
        (np.append(faults, RAY_STRICTNESS * ray_faults) <= DUAL_FEASIBLE).all(),
        "a stored vertex or ray is not dual feasible",
    )
    centres = ambiguity.centres[:, recourse.inputs]
    ray_points = _inside(claims, evidence.ray_points, recourse.inputs, recourse.support)
    if not ambiguity.reaches_support:
        ray_points = centres[[np.abs(centres - point).sum(axis=1).argmin() for point in ray_points]]
    cuts = [Cut("ray", part, rays[[index]], point[None]) for index, point in enumerate(ray_points)]
    if ambiguity.centre_of_sample is None:
        return cuts + [Cut("support", part, vertices[[index]], centres) for index in range(len(vertices))]
    require(
        (evidence.cut_samples < len(ambiguity.centre_of_sample)).all(),
        "a cut names a sample that does not exist",
    )
    owners = ambiguity.centre_of_sample[evidence.cut_samples]
    points = _inside(claims, evidence.cut_points, recourse.inputs, recourse.support)
    return cuts + [
        Cut(
            "points",
            part,
            vertices[[vertex]],
            point[None] if ambiguity.reaches_support else centres[[owner]],
            int(owner),
        )
        for vertex, point, owner in zip(evidence.cut_vertices, points, owners)
    ]


def _inside(claims: Claims, points: Floats, inputs: Indices, support: Polytope) -> Floats:
    units = claims.reduced.units
    reduced = (points - units.origin[units.varying[inputs]]) / units.uncertain[inputs]
    require(support.contains(reduced, TOLERANCE).all(), "a stored realisation is outside the support")
    return reduced


def check_worst_case(claims: Claims) -> str:
    certificate, layout, units = claims.policy.certificate, claims.layout, claims.reduced.units
    masses, settings = certificate.worst_probabilities, claims.settings
    require(
        (masses >= 0).all() and abs(masses.sum() - 1) <= TOLERANCE, "its probabilities are not a distribution"
    )
    everything = np.arange(len(units.varying))
    points = _inside(
        claims, certificate.worst_points[:, units.varying], everything, layout.form.support.polytope()
    )
    offset = np.abs(units.points(points) - certificate.worst_points)
    require(
        (offset <= 1e-9 * np.abs(certificate.worst_points) + claims.policy.support.tolerance).all(),
        "it moves a value that is fixed",
    )
    excess = layout.form.ambiguity.excess(Distribution(points, masses / masses.sum()), settings.backend)
    require(excess <= TOLERANCE, "it is not in the ambiguity set")
    if certificate.status != "optimal":
        return "it is in the ambiguity set"
    cost = float(layout.first_cost @ with_one(claims.first_stage))
    for recourse in layout.recourses:
        sides = recourse.terms_at(claims.first_stage)
        own, owner = np.unique(points[:, recourse.inputs], axis=0, return_inverse=True)
        duals = PointSolver(recourse, settings.backend).solve(sides, own, settings.deadline)
        require(duals.is_vertex.all(), "the decision has no recourse at one of its points")
        cost += masses @ (duals.functions(sides) * with_one(own)).sum(axis=1)[owner.reshape(-1)]
    lower = claims.bounds[0]
    require(cost >= lower - claims.slack(lower), f"it costs {claims.shown(cost)}, short of the bounds")
    return f"it is in the ambiguity set, and gives {claims.shown(cost)}"
