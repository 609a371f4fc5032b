"""Seeded CVXPY models, with CVXPY's own optimum of their extensive form."""

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse
from cvxpy.reductions.solvers.conic_solvers.scipy_conif import SCIPY

from dro_spec import from_cvxpy

SHAPES = [(), (1,), (3,), (7,), (2, 2), (2, 3), (3, 1), (3, 3), (2, 1, 2), (2, 3, 2)]
NAMES = ["x", "max", "support0", "größe", "a b", "a.b", "1st", "e1", "for", "x-y", "it's", "inf", "a,b"]
# By the words of the refusal.
FAULTS = {
    "the atom power": lambda x: cp.sum(cp.square(x)) <= 1,
    "the atom exp": lambda x: cp.sum(cp.exp(x)) <= 9,
    "the atom huber": lambda x: cp.sum(cp.huber(x)) <= 9,
    "the atom cumprod": lambda x: cp.cumprod(cp.vec(x, order="F")) <= 9,
    "a product of two variables": lambda x: cp.multiply(x, x) <= 1,
    "is not convex": lambda x: cp.abs(x) >= 1,
    "FiniteSet": lambda x: cp.FiniteSet(cp.sum(x), [0, 1]),
    "is PSD": lambda x: cp.Variable((2, 2), PSD=True) >= cp.sum(x),
    "is complex": lambda x: cp.real(cp.Variable(complex=True)) >= cp.sum(x),
}


class Highs(SCIPY):
    """SciPy's HiGHS, with bounds as rows. Some that CVXPY 1.9 infers for its own variables are wrong."""

    BOUNDED_VARIABLES = False

    def name(self):
        return "HIGHS_WITHOUT_BOUNDS"


def pick(random, choices):
    return choices[random.integers(len(choices))]


def numbers(random, shape):
    return random.integers(-8, 9, shape) / 4


def moved(random, own):
    """One affine atom more."""
    shape, axis = own.shape, int(random.integers(max(own.ndim, 1)))
    flat = cp.vec(own, order=pick(random, "FC"))
    ways = [
        lambda: numbers(random, ()) - own,
        lambda: own / pick(random, [2, -4]),
        lambda: cp.multiply(numbers(random, shape), own),
        lambda: flat[::-1],
        lambda: flat[random.integers(own.size, size=3)],
        lambda: cp.hstack([flat, 1.5, flat[:1]]),
        lambda: cp.vstack([flat, numbers(random, own.size)]),
        lambda: cp.convolve(numbers(random, 2), flat),
        lambda: cp.outer(numbers(random, 2), flat),
        lambda: cp.diag(flat[:3], int(random.integers(-1, 2))),
        lambda: cp.reshape(flat, shape[::-1], order=pick(random, "FC")),
        lambda: cp.mean(own) + numbers(random, 2),
        lambda: scipy.sparse.csc_array(numbers(random, (2, own.size)).round()) @ flat,
    ]
    if own.ndim:
        ways += 2 * [
            lambda: cp.sum(own, axis=axis, keepdims=bool(random.integers(2))),
            lambda: own[-1],
            lambda: own.T,
            lambda: cp.concatenate([own, numbers(random, shape)], axis=axis),
            lambda: own[np.arange(own.size).reshape(shape) % 3 == 0],
        ]
    if own.ndim in (1, 2):
        ways += 2 * [
            lambda: cp.cumsum(own, axis=axis),
            lambda: numbers(random, (2, shape[0])) @ own,
            lambda: own @ numbers(random, pick(random, [(shape[-1],), (shape[-1], 2)])),
        ]
    if own.ndim == 2:
        ways += 2 * [
            lambda: cp.kron(numbers(random, (2, 1)), own),
            lambda: cp.kron(own, numbers(random, (1, 2))),
            lambda: cp.bmat([[own, -own[:, :1]]]),
            lambda: cp.trace(own @ numbers(random, shape[::-1]) + 1),
        ]
    if own.ndim == 2 and shape[0] == shape[1] > 1:
        ways += 2 * [
            lambda: cp.vec(cp.upper_tri(own), order="F"),
            lambda: cp.diag(own, int(random.integers(-1, 2))),
        ]
    if own.ndim == 3 and hasattr(cp, "swapaxes"):
        ways += 2 * [lambda: cp.swapaxes(own, 0, 1), lambda: cp.broadcast_to(own[:1], (2, *shape[1:]))]
    if own.ndim == 3 and hasattr(cp, "logic"):  # the releases that multiply stacks of matrices
        ways += 2 * [
            lambda: numbers(random, (2, shape[1])) @ own,
            lambda: own @ numbers(random, (shape[2], 2)),
        ]
    return pick(random, ways)()


def affine(random, *leaves):
    total = None
    for own in leaves:
        for _ in range(random.integers(3)):
            own = moved(random, own) if own.size < 20 else own
        if total is not None and own.shape != total.shape:
            own = cp.vec(own, order="F")[np.arange(total.size) % own.size]
            own = cp.reshape(own, total.shape, order="C")
        total = own if total is None else total + own
    return total


def convex(random, own):
    """A scalar."""
    flat, axis = cp.vec(own, order="F"), int(random.integers(max(own.ndim, 1)))
    count = random.integers(1, max(own.size, 2))
    ways = [
        lambda: own,
        lambda: cp.abs(own),
        lambda: cp.pos(own),
        lambda: cp.norm1(cp.neg(flat)),
        lambda: cp.maximum(own, -2 * own, 0.5),
        lambda: -cp.minimum(own, numbers(random, own.shape)),
        lambda: cp.norm_inf(flat),
        lambda: cp.ptp(flat),
        lambda: cp.scalene(own, 2, 3),
        lambda: cp.dotsort(flat, numbers(random, count)),
        lambda: cp.dotsort(flat, np.ones(count)),
    ]
    if own.size > 1:
        ways += [
            lambda: cp.sum_largest(cp.abs(flat), count),
            lambda: -cp.sum_smallest(flat, count),
            lambda: cp.cvar(flat, pick(random, [0.1, 0.3, 0.5])),
            lambda: cp.tv(flat),
        ]
    if own.ndim in (1, 2):
        ways += [
            lambda: cp.max(own, axis=axis, keepdims=bool(random.integers(2))),
            lambda: -cp.min(own, axis=axis),
            lambda: cp.norm(own, 1, axis=axis),
            lambda: cp.cummax(own, axis=axis) if own.shape[axis] > 1 else own,
        ]
    found = pick(random, ways)()
    return cp.sum(cp.multiply(random.integers(1, 5, found.shape) / 2, found))


def attributes(random, shape, first):
    """Each allows zero."""
    ways = [{}, {"nonneg": True}, {"nonpos": True}, {"bounds": [-1.5, None]}, {"integer": []}]
    ways += [{"bounds": [-np.abs(numbers(random, shape)), np.abs(numbers(random, shape))]}] if shape else []
    if first:
        ways += [{"integer": True}, {"boolean": True}]
    if first and shape:
        ways += [{pick(random, ["integer", "boolean"]): tuple(random.integers(own, size=2) for own in shape)}]
    if len(shape) == 2 and shape[0] == shape[1]:
        ways += 2 * [{"symmetric": True}, {"diag": True}, {"sparsity": [(0, 1, 1), (1, 0, 1)]}]
    return pick(random, ways)


class Drawn:
    def __init__(self, seed):
        self.seed, random = seed, np.random.default_rng(seed)
        self.names = [str(own) for own in random.permutation(NAMES)[:3]]
        self.shapes = [pick(random, SHAPES) for _ in range(3)]
        self.attributes = [attributes(random, self.shapes[place], not place) for place in range(2)]
        self.samples = numbers(random, (2, *self.shapes[2]))
        self.kind, self.sign = pick(random, ["empirical", "worst_sample"]), pick(random, [1, -1])
        self.refusal = pick(random, list(FAULTS)) if random.random() < 0.1 else None

    def variable(self, place):
        return cp.Variable(self.shapes[place], name=self.names[place], **self.attributes[place])

    def now(self, x):
        def limited(own):
            random = np.random.default_rng([self.seed, 1])
            return convex(random, affine(random, own))

        random, allowed = np.random.default_rng([self.seed, 2]), limited(cp.Constant(np.zeros(x.shape))).value
        return convex(random, affine(random, x)) + 7, [x >= -2.5, x <= 3.5, limited(x) <= allowed + 2]

    def later(self, x, p):
        random, y, short = np.random.default_rng([self.seed, 3]), self.variable(1), cp.Variable()
        gap = affine(random, y, p, x)
        rows = [cp.abs(y) <= 3, pick(random, [gap <= short, cp.NonNeg(gap + short), cp.sum(gap) == short])]
        left, right = cp.vec(affine(random, p), order="F")[:2], cp.vec(x, order="C")[:2]
        product = pick(random, [cp.outer(left, right), cp.multiply(left[0], right), right[:1] @ left[:1]])
        return 3 * cp.abs(short) + convex(random, affine(random, p, y, product)), rows

    def program(self, cost, rows):
        return cp.Problem(cp.Minimize(cost) if self.sign > 0 else cp.Maximize(-cost), rows)

    def imported(self):
        x, p = self.variable(0), cp.Parameter(self.shapes[2], name=self.names[2])
        (cost, rows), (more, others) = self.now(x), self.later(x, p)
        faults = [FAULTS[self.refusal](x)] if self.refusal else []
        upper = self.samples.max(axis=0) + 1
        labelled = {1: pd.Series, 2: pd.DataFrame}.get(p.ndim)
        return from_cvxpy(
            self.program(cost + more, rows + others + faults),
            first_stage=[x],
            uncertain=[(p, self.samples.min(axis=0) - 1, labelled(upper).iloc[::-1] if labelled else upper)],
            ambiguity={"kind": self.kind, "samples": self.samples},
        )

    def optimum(self):
        cost, rows = self.now(x := self.variable(0))
        costs, others = zip(*(self.later(x, cp.Constant(own)) for own in self.samples))
        cost += sum(costs) / 2 if self.kind == "empirical" else cp.maximum(*costs)
        program = self.program(cost, [*rows, *others[0], *others[1]])
        # Not by `solve`, which then fails to evaluate some atoms of a diagonal variable.
        data, chain, inverse = program.get_problem_data(Highs(), canon_backend="SCIPY")
        options = {"scipy_options": {"method": "highs", "mip_rel_gap": 0}}
        return chain.invert(chain.solve_via_data(program, data, solver_opts=options), inverse).opt_val
