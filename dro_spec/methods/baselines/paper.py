"""Algorithms 1 and 2 of Qi and Yang as printed, for comparing like with like."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import BORDER_ERROR, SOLVER_TOLERANCE
from dro_spec.errors import SolverError
from dro_spec.methods.baselines.scenario_dual import at_worst_case
from dro_spec.methods.epg.master.strategy import Candidate
from dro_spec.methods.epg.policy import BlockPolicy, group_equal
from dro_spec.methods.epg.subproblem.part import Part
from dro_spec.methods.epg.vertices.variant import Effort, Variant
from dro_spec.methods.parametric.audit import Cells
from dro_spec.methods.parametric.walk import Frontier
from dro_spec.model.ambiguity import Distribution
from dro_spec.solvers import Backend


class AsPrinted(Variant):
    """One vertex a round: the most violated at the master's own scenarios, or else the exact oracle's."""

    vertices_per_round = 1
    most_groups = None
    lists_vertices = False
    assists_proof = False
    adapts = False

    def efforts(self, slow_proofs: bool) -> list[Effort]:
        return [Effort.CLIMB]

    def discover(self, candidate: Candidate, part: Part, effort: Effort, seed: int) -> None:
        duals, excess = at_worst_case(candidate, part)
        violation = np.where(duals.is_vertex, excess, np.inf)
        if violation.max() > SOLVER_TOLERANCE:
            part.pool.add(duals[[violation.argmax()]])


class AuditedPolicy(BlockPolicy):
    """After each new piece, every cell is rebuilt and audited again. Cells are refined by the tiebreak."""

    def start(self, seeds: Distribution, backend: Backend, deadline: Deadline) -> None:
        super().start(seeds, backend, deadline)
        self._backend, self.seeded = backend, 0

    def visits(self, most: int | None = None) -> Iterator[None]:
        if self.walk is None or most == 0:
            return
        walk, simplex = self.walk, self.walk.simplex
        known, domain = walk.frontier, walk.chart.polytope
        values, tiebreaks, conditions = [], [], []
        while True:
            while known.waiting:
                # The walk only evaluates these bases; the neighbours that it queues are thrown away.
                walk.frontier = Frontier()
                walk.frontier.push(*known.pop(simplex.batch))
                visit = walk.step(simplex.batch)
                self.keep(visit)
                yield
                objectives = visit.tableaux.objectives(walk.shifts)[:, :, 1:]
                values += list(objectives[:, 0])
                tiebreaks += list(objectives[:, 1])
                regions = visit.regions
                conditions += [rows[kept] for rows, kept in zip(regions.conditions, regions.crossing)]
            cells = Cells(domain, *group_equal(np.array(values)), np.array(tiebreaks), self._backend)
            audits = [cells.audit(piece, rows, walk.deadline) for piece, rows in enumerate(conditions)]
            violation, point = max(audits, key=lambda audit: audit[0])
            if violation <= BORDER_ERROR:
                self.complete = True
                return
            keys, feasible, rays = walk.locate(point[None])
            known.push(keys, point[None][feasible])
            if len(rays):
                domain = domain.cut(self.record_infeasible(rays) @ walk.chart.embedding)
            elif not known.waiting:
                raise SolverError("an audit failed at a point whose basis is already known")
