"""Policies built by hand, whose right answers have a closed form."""

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Sparse
from dro_spec.certificate import Certificate, Evidence
from dro_spec.policy import Policy
from dro_spec.policy.parts import Block, Domain, Piece, Transform

TOLERANCE = 1e-9


def positions(*items):
    return np.array(items, dtype=np.intp)


def piece(value, region, decision, tiebreak=None):
    decision = np.array(decision, dtype=float)
    width = decision.shape[1]
    return Piece(
        value,
        np.zeros(width) if tiebreak is None else np.array(tiebreak, dtype=float),
        np.array(region, dtype=float).reshape(-1, width),
        Sparse.from_dense(decision),
        np.array([0.0, value / 3]),
    )


def block(inputs, outputs, values, pieces, feasible=(), complete=True):
    values, feasible = (
        np.array(each, dtype=float).reshape(-1, 1 + len(inputs)) for each in (values, feasible)
    )
    rays = np.ones((len(feasible), 2))
    return Block(
        positions(*inputs),
        positions(*outputs),
        positions(0, 1),
        values,
        tuple(pieces),
        feasible,
        rays,
        complete,
    )


def policy(lower, upper, blocks, *, H=(), h=(), equality=(), **fields):
    lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
    size = len(lower)
    matrix = Sparse.from_dense(np.array(H, dtype=float).reshape(len(h), size))
    tolerance = TOLERANCE * (upper - lower)
    evidence = Evidence(
        np.arange(size), positions(0, 1), np.array([[0.1, 0.0]]), np.array([[0.0, 1 / 3]]), lower[None],
        positions(4), positions(0), upper[None],
    )  # fmt: skip
    plain = Policy(
        name="sample",
        problem_hash="0" * 64,
        sense="min",
        first_stage={"stock": 0.1 + 0.2},
        first_stage_cost=1 / 3,
        uncertain_names=tuple(f"xi[{j}]" for j in range(size)),
        decision_names=tuple(f"y[{k}]" for k in range(sum(len(each.outputs) for each in blocks))),
        support=Domain(
            lower, upper, matrix, np.array(h, dtype=float), np.array(equality, dtype=bool), tolerance
        ),
        offset=np.zeros(1 + size),
        blocks=tuple(blocks),
        transforms=(),
        certificate=Certificate("limit", 2.5, None, 2.5, upper[None], np.ones(1), (evidence,)),
    )
    return replace(plain, **fields)


def maximum(functions, sense="min"):
    """One decision, equal to the largest of some affine functions on [-1, 1]^n."""
    functions = np.array(functions, dtype=float)
    size = functions.shape[1] - 1
    pieces = [piece(k, row - np.delete(functions, k, axis=0), [row]) for k, row in enumerate(functions)]
    values = functions if sense == "min" else -functions
    return policy([-1] * size, [1] * size, [block(range(size), [0], values, pieces)], sense=sense)


def paraboloid(count, size, seed=0):
    """Tangent planes of a paraboloid: each is the largest somewhere."""
    centres = np.random.default_rng(seed).uniform(-1, 1, (count, size))
    return np.column_stack([-(centres**2).sum(axis=1), 2 * centres])


def everything():
    """Every feature of the format at once; `expected` gives its answers."""
    # Two sources of one price: the value has one piece, and the decision two.
    sources = block(
        [2], [3, 0], [[0, 2]],
        [piece(0, [[4, -1]], [[0, 1], [0, 0]]), piece(0, [[-4, 1]], [[4, 0], [-4, 1]], tiebreak=[-4, 1])],
        feasible=[[9, -1]],
    )  # fmt: skip
    # max(a, b), without the piece where a + b > 1.5 and b is the larger.
    larger = block(
        [1, 0], [1], [[0, 0, 1], [0, 1, 0], [-5, 0, 0]],
        [piece(0, [[0, -1, 1]], [[0, 0, 1]]), piece(1, [[0, 1, -1], [1.5, -1, -1]], [[0, 1, 0]])],
        complete=False,
    )  # fmt: skip
    constant = block([], [2], [[7]], [piece(0, [], [[3.5]])])
    rotation = np.array([[[0, 1], [1, 0]], [[-1, 0], [0, 1]]], dtype=float)
    transforms = (
        Transform(positions(0), positions(2, 1), rotation),
        Transform(positions(1), positions(2), np.array([[[2.0, 1.0]]])),
    )
    return policy(
        [0, 0, 0], [1, 1, 10], [sources, larger, constant], H=[[1, 1, 0]], h=[1.9], equality=[False],
        offset=np.array([1.0, 0, 0.5, 0]), transforms=transforms,
    )  # fmt: skip


def expected(a, b, demand):
    """The status, value and decision of `everything`, away from the edges of its statuses."""
    if not (0 <= a <= 1 and 0 <= b <= 1 and 0 <= demand <= 10 and a + b <= 1.9):
        return "outside", np.nan, [np.nan] * 4
    if demand > 9:
        return "infeasible", np.nan, [np.nan] * 4
    if b > a and a + b > 1.5:
        return "uncovered", np.nan, [np.nan] * 4
    first, second = (3.5 * a - max(a, b)) / (1 + a * a), (3.5 + a * max(a, b)) / (1 + a * a)
    value = 1 + b / 2 + 2 * demand + max(a, b) + 7
    return "ok", value, [max(demand - 4, 0), second, first / (2 + b), min(demand, 4)]


def scattered(count, seed=0):
    """Points in and around the support of `everything`, a third of them on a grid that meets its kinks."""
    points = np.random.default_rng(seed).uniform([-0.05, -0.05, -0.5], [1.05, 1.05, 10.5], (count, 3))
    points[::3] = np.round(points[::3] * [4, 4, 1]) / [4, 4, 1]
    return points
