"""The type-1 Wasserstein distance between two discrete distributions."""

from __future__ import annotations

import numpy as np

from dro_spec.ambiguity.worst_case import Distribution
from dro_spec.arrays import Floats, Sparse
from dro_spec.solvers import Backend
from dro_spec.solvers.diagnosis import optimum


def distance(
    first: Distribution, second: Distribution, metric: Floats, norm: float, backend: Backend
) -> float:
    """Routes are priced in as they are needed, since there may be millions."""
    if not len(metric):
        return 0.0
    lengths = np.array(
        [np.linalg.norm((second.points - point) * metric, norm, axis=1) for point in first.points]
    )
    count, other = lengths.shape
    sources, sinks = np.arange(count), lengths.argmin(axis=1)
    # Mass that takes no route pays the longest one, which keeps the program feasible from the start.
    longest, present = lengths.max(), np.zeros(lengths.shape, bool)
    program = backend.linear_program()
    masses = np.concatenate([first.probabilities, second.probabilities])
    # This is the dual: potentials, with a row for each route.
    program.add_variables(np.full(len(masses), -np.inf), np.full(len(masses), longest / 2), -masses * count)
    program.add_rows(Sparse.of((1, 1), [0], [0], [1.0]), np.array([-2 * longest]), np.array([np.inf]))
    while len(sources):
        present[sources, sinks] = True
        places = np.tile(np.arange(len(sources)), 2), np.append(sources, count + sinks)
        routes = Sparse.of((len(sources), len(masses)), *places, np.ones(2 * len(sources)))
        program.add_rows(routes, np.full(len(sources), -np.inf), lengths[sources, sinks])
        potentials = optimum(program.solve())[0]
        saving = np.where(present, 0.0, potentials[:count, None] + potentials[count:] - lengths)
        chosen = np.zeros(lengths.shape, bool)
        chosen[np.arange(count), saving.argmax(axis=1)] = chosen[saving.argmax(axis=0), np.arange(other)] = (
            True
        )
        sources, sinks = np.nonzero(chosen & (saving > 1e-11))
    return float(masses @ potentials)
