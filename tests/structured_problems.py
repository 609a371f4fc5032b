"""Small seeded problems with a structure that a proof can use, written so that it does not show."""

from dataclasses import replace

import numpy as np

from dro_spec.model.ambiguity import MeanAbsoluteDeviation, Robust, Wasserstein
from tests.random_problems import Drawn


def _drawn(random, C, W, equality, b, second, ambiguity):
    """The values range over boxes of their own, and rows and values get random signs, units and order."""
    (height, width), size, count = C.shape, W.shape[1], 2
    lower = random.integers(-2, 2, size) + 0.0
    box = np.array([lower, lower + random.integers(1, 4, size)])
    B = np.zeros((height, 1 + size, count))
    B[:, 0] = random.integers(0, 3, (height, count)) * (random.random((height, count)) < 0.5)
    flips, units = random.choice([-1, 1], size), random.choice([0.5, 1, 3, 7], height)
    units = np.where(equality & (random.random(height) < 0.5), -units, units)
    samples = random.uniform(*box, (int(random.integers(1, 4)), size)).round(1)
    kinds = {
        "mad": MeanAbsoluteDeviation(mean=samples[0], deviation=random.choice([0, 0.1, 0.3, 0.3, 5], size)),
        "robust": Robust(),
        "wasserstein": Wasserstein(
            samples=samples, weights=np.full(len(samples), 1 / len(samples)), radius=0.8, norm=1
        ),
    }
    offset = np.zeros((1 + size, 1 + count))
    offset[1:] = random.integers(-2, 3, (size, 1 + count)) * (random.random((size, 1 + count)) < 0.15)
    return Drawn(
        "min",
        np.outer([0, 9], np.ones(count)),
        np.full(count, random.random() < 0.2),
        random.uniform(0.5, 3, count).round(1),
        np.zeros((0, count + 1)),
        box,
        np.zeros((0, size + 1)),
        np.zeros(0, bool),
        second,
        np.vstack([b, np.zeros((size, width))]),
        B * units[:, None, None],
        np.concatenate([(C * units[:, None])[:, None], np.zeros((height, size, width))], axis=1),
        np.column_stack([random.integers(-2, 2, height), W * flips]) * units[:, None],
        equality,
        offset,
        kinds[ambiguity],
    ).with_rows(random.permutation(height))


def _with_slacks(random, C, equality, b, upper):
    """Most rows can be bought out of, and the others leave the recourse incomplete."""
    soft = np.eye(len(C))[:, random.random(len(C)) < 0.85]
    slacks = np.hstack([soft, -np.eye(len(C))[:, equality]])
    b, upper = (
        np.append(b, random.integers(3, 12, slacks.shape[1])),
        np.append(upper, [np.inf] * slacks.shape[1]),
    )
    return np.hstack([C, slacks]), b, np.array([np.zeros(len(b)), upper])


def flows(seed, ambiguity, size=4):
    """A network with gains, losses, capacities and equations. A value may load several of its nodes."""
    random = np.random.default_rng(seed)
    nodes, arcs = int(random.integers(3, 6)), int(random.integers(4, 9))
    C, equality = np.zeros((nodes, arcs)), random.random(nodes) < 0.3
    for column in C.T:
        column[random.choice(nodes, 2, replace=False)] = -1, random.choice([1, 1, 0.8, 1.5])
    W = np.eye(nodes)[:, random.integers(nodes, size=size)] + 2 * (random.random((nodes, size)) < 0.15)
    C, b, second = _with_slacks(
        random, C, equality, random.integers(0, 4, arcs), random.choice([1, 2, np.inf], arcs)
    )
    return _drawn(random, C, W, equality, b, second, ambiguity)


def mixed(seed, size=5):
    """Rows of no special shape. In every other draw the cost is monotone in each value."""
    random = np.random.default_rng(seed)
    height, width = int(random.integers(3, 6)), int(random.integers(2, 5))
    equality = random.random(height) < 0.3 * (seed % 2)
    W = random.integers(-(seed % 2), 3, (height, size)) * (random.random((height, size)) < 0.6)
    C = random.integers(-1, 3, (height, width)) + 0.0
    C, b, second = _with_slacks(
        random, C, equality, random.integers(1, 4, width), random.choice([2, np.inf], width)
    )
    drawn = _drawn(random, C, W, equality, b, second, "robust")
    return replace(drawn, offset=drawn.offset * (seed % 2))


def items(seed):
    """Three rows that share no variable, each with one or two values of its own."""
    random = np.random.default_rng(seed)
    owners, equality = np.append(np.arange(3), random.integers(3, size=2)), random.random(3) < 0.5
    W = np.eye(3)[:, owners] * random.integers(1, 4, 5)
    C, b, second = _with_slacks(
        random, np.eye(3), equality, random.integers(1, 3, 3), random.choice([1, 3, 6], 3)
    )
    return _drawn(random, C, W, equality, b, second, "robust")


def with_budgets(drawn, seed, plain=False):
    """One or two, whole or fractional, on values measured from either end. Unless `plain`, weights may
    differ, and a budget may be an equation or a range."""
    random, (lower, upper) = np.random.default_rng(seed), drawn.box
    size, rows, flat = len(lower), [], []
    groups = random.choice([0, 0, 0, 0, 2] if plain or seed % 2 else [0, 0, 1, 1, 2], size)
    for group in (own for own in (groups == 0, groups == 1) if own.sum() > 1):
        weights = group * (1.0 if plain or seed % 5 else random.choice([0.5, 0.7, 1], size))
        falling = random.random(size) < 0.3
        row = np.where(falling, -weights, weights) / (upper - lower)
        least, limit = row @ np.where(falling, upper, lower), random.choice([0.6, 1, 1.5, 2, 2.25])
        limit, shape = min(limit, 0.9 * weights.sum()), 0 if plain else random.integers(5)
        sides = {3: [(-1, limit)], 4: [(1, limit), (-1, limit - 0.5)]}.get(shape, [(1, limit)])
        rows += [sign * 3 * np.append(row, least + side) for sign, side in sides]
        flat += [shape == 2] * len(sides)
    return replace(drawn, H=np.array(rows).reshape(-1, size + 1), flat=np.array(flat, bool))


def with_loose_rows(drawn, seed):
    """Rows of any shape that keep the ambiguity set's points inside."""
    random, ambiguity = np.random.default_rng(seed), drawn.ambiguity
    points = [own for own in (getattr(ambiguity, "mean", None), ambiguity.samples) if own is not None]
    H = random.integers(-1, 3, (1 + seed % 2, drawn.box.shape[1])) + 0.0
    sides = (np.vstack([drawn.box.mean(axis=0), *points]) @ H.T).max(axis=0) + 0.5
    return replace(drawn, H=np.column_stack([H, sides]), flat=np.zeros(len(H), bool))


def with_one_budget(drawn, seed):
    """Weights of any sign and size, as a limit, a range or an equation. The ambiguity set's points stay
    inside."""
    random, ambiguity, (lower, upper) = np.random.default_rng(seed), drawn.ambiguity, drawn.box
    choices = ([1.0], [1, 1, 0.7, 0.4], [1, 1, -1, 0.5, 0])[random.integers(3)]
    row = np.append(1, random.choice(choices, len(lower) - 1)) / (upper - lower)
    points = [own for own in (getattr(ambiguity, "mean", None), ambiguity.samples) if own is not None]
    uses = np.vstack(points or [np.where(random.random(len(lower)) < 0.4, upper, lower)]) @ row
    below, above = random.choice([0, 0.5, 1, 0.3], 2)
    rows = np.array([[*row, uses.max() + above], [*-row, below - uses.min()]])
    rows = rows[[[0], [1], [0, 1], [0, 1]][random.integers(4)]]
    return replace(drawn, H=rows, flat=np.zeros(len(rows), bool))


def transport(seed, ambiguity, size):
    """Each value has a node of its own. In some draws only the first stage's stock can meet the demand."""
    random = np.random.default_rng(seed)
    nodes, arcs = size + int(random.integers(0, 3)), 3 * size
    C, gains = np.zeros((nodes, arcs)), [1, 1, 1, 0.8] if random.random() < 0.3 else [1]
    for number, column in enumerate(C.T):
        ends = (
            np.array([number, number + 1]) % nodes
            if number < nodes
            else random.choice(nodes, 2, replace=False)
        )
        column[ends] = -1, random.choice(gains)
    costs = random.integers(0, 4, arcs) if random.random() < 0.5 else random.uniform(0.2, 4, arcs).round(2)
    limits = np.where((np.arange(arcs) >= nodes) & (random.random(arcs) < 0.3), 1.0, np.inf)
    equality, second = random.random(nodes) < 0.3, np.array([np.zeros(arcs), limits])
    if random.random() < 0.6:
        C, costs, second = _with_slacks(random, C, equality, costs, limits)
    else:
        equality[0] = False
    return _drawn(random, C, np.eye(nodes, size), equality, costs, second, ambiguity)
