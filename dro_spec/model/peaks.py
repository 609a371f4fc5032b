"""Bounds the maximum over the support of separable functions with one kink in each value, at an anchor."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import TINY, Floats, Sparse, at_most, matches
from dro_spec.core.deadline import Deadline
from dro_spec.model.polytope import Polytope
from dro_spec.solvers import Backend, Status
from dro_spec.solvers.diagnosis import solve_in_time


def max_gains(
    rates: Floats,
    anchors: Floats,
    support: Polytope,
    backend: Backend,
    deadline: Deadline,
    enough: float = 0.0,
) -> Floats:
    """Bound from above what each function gains over its anchor. `rates` is (up, down) × functions × values.

    Where the box alone gives more than `enough`, the support's rows enter by Lagrangian relaxation. A solver
    proposes the multipliers, and the bound holds whatever they are.
    """
    anchors = np.broadcast_to(anchors, rates.shape[1:])
    rooms = np.maximum([support.upper - anchors, anchors - support.lower], 0.0)
    found = _on_box(rates, rooms)
    (high,) = (found > enough).nonzero()
    if support.is_box or not len(high):
        return found
    rates, rooms, slack = rates[:, high], rooms[:, high], support.h - anchors[high] @ support.matrix.T
    multipliers = _multipliers(rates * rooms, rooms, slack, support, backend, deadline)
    charged = multipliers @ support.matrix
    relaxed = _on_box(rates - np.array([charged, -charged]), rooms) + (multipliers * slack).sum(axis=1)
    found[high] = np.minimum(found[high], relaxed)
    return found


def _on_box(rates: Floats, rooms: Floats) -> Floats:
    return np.maximum((rates * rooms).max(axis=0), 0.0).sum(axis=1)


def _multipliers(
    gains: Floats, rooms: Floats, slack: Floats, support: Polytope, backend: Backend, deadline: Deadline
) -> Floats:
    """Find those of all functions by one LP, with a variable for the share of each step that is taken."""
    H, (count, height) = support.matrix.by_column, slack.shape
    easing = ((sign * H.values < 0) | support.equality[H.rows] for sign in (1, -1))
    relieves = np.array([np.bincount(H.columns, eases, support.size) > 0 for eases in easing])
    useful = ((gains > 0) | relieves[:, None]) & (rooms > 0)
    side, function, value = useful.nonzero()
    if not len(side):
        return np.zeros(slack.shape)
    lengths = abs(H) @ (support.upper - support.lower) + TINY
    steps, (moves, entries) = np.where(side, -1.0, 1.0) * rooms[useful], matches(H.columns, value)
    rows = H.rows[entries]
    both = useful[0] & useful[1]
    (paired,), pair = both[function, value].nonzero(), (np.cumsum(both) - 1).reshape(both.shape)
    matrix = Sparse.assemble(
        (count * height + both.sum(), len(side)),
        (function[moves] * height + rows, moves, H.values[entries] * steps[moves] / lengths[rows]),
        (count * height + pair[function, value][paired], paired, 1.0),
    )
    sides = np.append(slack / lengths, np.ones(both.sum()))
    equality = np.append(np.tile(support.equality, count), np.zeros(both.sum(), bool))
    # Large costs make the solver's tolerance on them finer.
    unit = np.abs(gains * useful).max(axis=(0, 2)) / 1024 + TINY
    program = backend.linear_program()
    program.add_variables(np.zeros(len(side)), np.ones(len(side)), -gains[useful] / unit[function])
    program.add_rows(matrix, *at_most(sides, equality))
    solution = solve_in_time(program, deadline)
    if solution.status is not Status.OPTIMAL or solution.duals is None:
        return np.zeros(slack.shape)
    multipliers = -solution.duals[: slack.size].reshape(slack.shape) * unit[:, None] / lengths
    return np.where(support.equality, multipliers, np.maximum(multipliers, 0.0))
