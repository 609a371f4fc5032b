"""Lists every vertex and ray of a dual polyhedron that has few.

The list serves every first-stage decision, every majorant and every sample, so no oracle is needed after it.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.deadline import Deadline
from dro_spec.epg.bases import Simplex
from dro_spec.epg.part import Part
from dro_spec.epg.walk import Frontier, neighbours, pack, unpack
from dro_spec.errors import SolverError
from dro_spec.reductions import standard_form

_FEW = 6000


def list_if_few(part: Part) -> None:
    """Make the pool exhaustive, where the size of the recourse guarantees that this is quick."""
    if part.pool.exhaustive or standard_form.size(part.recourse) > 5000:
        return
    with suppress(SolverError):  # an oracle may still cope
        if most_bases(part.simplex) <= _FEW:
            part.pool.add(all_duals(part.simplex, part.settings.deadline))
            part.pool.exhaustive = True


def most_bases(simplex: Simplex) -> int:
    """McMullen's upper bound on the vertices of a polyhedron with this dimension and this many facets."""
    half, facets = simplex.height // 2, simplex.size + 1
    return math.comb(facets - (simplex.height + 1) // 2, half) + math.comb(
        facets - half - 1, max(simplex.height - 1, 0) // 2
    )


def all_duals(simplex: Simplex, deadline: Deadline) -> Floats:
    frontier, duals = Frontier(), []
    frontier.push(pack(simplex.start[None]), np.zeros((1, 0)))
    while frontier.waiting:
        keys, _ = frontier.pop(simplex.batch)
        deadline.check(2e-4 + len(keys) * simplex.work)
        tableaux = simplex.tableaux(unpack(keys, simplex.size))
        stuck = tableaux.stuck
        duals.append(simplex.vertices(tableaux))
        if stuck.any():
            duals.append(simplex.rays(tableaux, *np.nonzero(stuck)))
        if not stuck.all():
            found = neighbours(keys, tableaux, *np.nonzero(~stuck))
            frontier.push(found, np.zeros((len(found), 0)))
    return np.vstack(duals)
