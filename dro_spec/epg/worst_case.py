"""The worst-case distribution, from the atoms of each part."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.epg.layout import Atoms, Layout
from dro_spec.model import Distribution


def worst_case(layout: Layout, atoms: list[Atoms]) -> Distribution:
    """Heaviest point first."""
    ambiguity = layout.ambiguity
    points, masses = ambiguity.centres, ambiguity.weights
    if not ambiguity.reaches_support:
        return Distribution(points[masses > 0], masses[masses > 0])
    if len(atoms) == 1:
        points, masses = atoms[0].points, atoms[0].masses * masses[atoms[0].centres]
    else:
        points, masses = _coupled(layout, atoms)
    _, first, owner = np.unique(np.round(points, 11), axis=0, return_index=True, return_inverse=True)
    masses = np.bincount(owner.reshape(-1), masses) + 0.0
    order = np.argsort(-masses, kind="stable")[: np.count_nonzero(masses)]
    return Distribution(points[first[order]], masses[order] / masses.sum())


def _coupled(layout: Layout, atoms: list[Atoms]) -> tuple[Floats, Floats]:
    """Costs add over the parts, so any joint law with these margins will do. Moving them together, by
    quantile, needs the fewest points."""
    quantiles = []
    for part in atoms:
        order = np.lexsort((part.points.sum(axis=1), part.centres))
        # Centre k occupies [k, k + 1].
        quantiles.append((np.cumsum(part.masses[order]), part.points[order]))
    count = len(layout.ambiguity.centres)
    edges = np.unique(
        np.round(np.concatenate([np.arange(count + 1.0), *(ends for ends, _ in quantiles)]), 11)
    )
    edges = edges[edges <= count]
    middles = (edges[1:] + edges[:-1]) / 2
    points = np.empty((len(middles), layout.ambiguity.centres.shape[1]))
    for recourse, (ends, own) in zip(layout.recourses, quantiles):
        points[:, recourse.inputs] = own[np.minimum(np.searchsorted(ends, middles), len(own) - 1)]
    return points, np.diff(edges) * layout.ambiguity.weights[middles.astype(int)]
