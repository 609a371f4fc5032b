"""Lists every vertex and ray of a dual polyhedron that has few.

The list serves every first-stage decision, every majorant and every sample, so no oracle is needed after it.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.deadline import Deadline
from dro_spec.epg.bases import PIVOT, Simplex
from dro_spec.epg.walk import Frontier, neighbours, pack, unpack


def all_duals(simplex: Simplex, most: int, deadline: Deadline) -> Floats | None:
    """None if there are more than `most` bases."""
    frontier, duals = Frontier(), []
    frontier.push(pack(simplex.start[None]), np.zeros((1, 0)))
    while frontier.waiting:
        if len(frontier.seen) > most:
            return None
        keys, _ = frontier.pop(simplex.batch)
        deadline.check(2e-4 + len(keys) * simplex.work)
        tableaux = simplex.tableaux(unpack(keys, simplex.size))
        stuck = ~(tableaux.entries > PIVOT).any(axis=2)
        duals.append(simplex.vertices(tableaux))
        if stuck.any():
            duals.append(simplex.rays(tableaux, *np.nonzero(stuck)))
        if not stuck.all():
            found = neighbours(keys, tableaux, *np.nonzero(~stuck))
            frontier.push(found, np.zeros((len(found), 0)))
    return np.vstack(duals)
