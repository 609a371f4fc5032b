"""The optimum of a `Case` by one conic program over all dual vertices, written in CVXPY."""

import itertools
import math
import warnings

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog


def duals(case):
    """All vertices and extreme rays of { π ≥ 0 : C'π ≤ b }, by trying every set of tight rows."""
    height = len(case.w)
    rows, sides = np.vstack([-np.eye(height), case.C.T]), np.append(np.zeros(height), case.b)
    found = {}, {}
    for tight in map(list, itertools.combinations(range(len(rows) + 1), height)):
        is_ray = tight[-1] == len(rows)
        matrix = np.vstack([rows, np.ones(height)])[tight]
        if abs(np.linalg.det(matrix)) > 1e-9:
            point = np.linalg.solve(matrix, np.append(sides * (not is_ray), 1.0)[tight])
            if (rows @ point <= sides * (not is_ray) + 1e-9).all():
                found[is_ray][tuple(point.round(8) + 0.0)] = point * (np.abs(point) > 1e-12)
    return [list(each.values()) for each in found]


class _Program:
    def __init__(self, case, fixed):
        self.case, self.size, self.x = case, len(case.lower), cp.Variable(len(case.c))
        limited = np.isfinite(case.x_upper)
        self.constraints = [
            self.x >= 0,
            self.x[limited] <= case.x_upper[limited],
            cp.sum(self.x) <= case.most,
        ]
        self.constraints += [self.x[place] == value for place, value in fixed.items()]
        self.equations = case.equations
        if case.kind == "covariance":
            factor = case.data["factor"]
            across = np.linalg.svd(factor)[0][:, factor.shape[1] :].T
            self.equations = np.vstack(
                [self.equations, np.column_stack([-across @ case.data["mean"], across])]
            )
        if case.kind == "variances":
            sums = case.data["squares"][case.data["variances"] == 0, 1:]
            self.equations = np.vstack([self.equations, np.column_stack([-sums @ case.data["mean"], sums])])

    def piece(self, dual, is_vertex):
        case, x = self.case, self.x
        slope = case.W.T @ dual - np.einsum("r,rjk->jk", dual, case.P) @ x
        return dual @ case.w - (dual @ case.B) @ x, slope + is_vertex * (
            case.offset[:, 0] + case.offset[:, 1:] @ x
        )

    def highest(self, slope, centre=None):
        """At least the most of slope'ξ over the support, and within the radius of any `centre`."""
        case, total, left = self.case, 0, slope
        identity, ends = np.eye(self.size), np.append(case.upper, -case.lower)
        bounds = np.column_stack([-ends, np.vstack([identity, -identity])])[np.isfinite(ends)]
        for table, signed in ((np.vstack([bounds, case.rows]), True), (self.equations, False)):
            if len(table):
                weights = cp.Variable(len(table), nonneg=signed)
                total, left = total - table[:, 0] @ weights, left - table[:, 1:].T @ weights
        if case.ball is not None:
            weights = cp.Variable(len(case.ball))
            total, left = (
                total + cp.norm(weights) - case.ball[:, 0] @ weights,
                left - case.ball[:, 1:].T @ weights,
            )
        if case.budget:
            (middle, spread, limit), share = case.budget, cp.Variable(self.size)
            total, left = (
                total + middle @ share + limit * cp.norm_inf(cp.multiply(spread, share)),
                left - share,
            )
        if centre is None:
            self.constraints.append(left == 0)
            return total
        return total + centre @ left + case.data["radius"] * cp.norm(left, _dual_norm(case))

    def ambiguity(self):
        """The prices' cost, the centres' weights, and the most of slope'ξ less a centre's charges."""
        case, data, size = self.case, self.case.data, self.size
        if case.kind == "robust":
            return 0, [1.0], lambda slope, _: self.highest(slope)
        if case.kind == "order inf":
            return 0, data["weights"], lambda slope, k: self.highest(slope, data["samples"][k])
        if case.kind.startswith("order"):
            price = cp.Variable(nonneg=True)

            def moved(slope, k):
                share, gain = cp.Variable(size), 0
                if case.kind == "order 1":
                    self.constraints.append(cp.norm(share, _dual_norm(case)) <= price)
                else:
                    gain = cp.quad_over_lin(share, 4 * price)
                return self.highest(slope - share) + data["samples"][k] @ share + gain

            return price * data["radius"] ** int(case.kind[-1]), data["weights"], moved
        mean, linear = data["mean"], cp.Variable(size)
        cost, conjugate = {"mad": self._mad, "variances": self._variances, "covariance": self._covariance}[
            case.kind
        ](linear)

        def charged(slope, _):
            share, gain = conjugate()
            return self.highest(slope - share - linear) + mean @ (share + linear) + gain

        return cost, [1.0], charged

    def _mad(self, _):
        prices = cp.Variable(self.size)

        def conjugate():
            self.constraints.append(cp.abs(share := cp.Variable(self.size)) <= prices)
            return share, 0

        return self.case.data["deviation"] @ prices, conjugate

    def _variances(self, linear):
        data = self.case.data
        squares, limits = data["squares"][data["variances"] > 0], data["limits"][data["variances"] > 0]
        prices, last = (
            cp.Variable(len(limits) + 1, nonneg=True),
            np.eye(self.size)[0] * bool(data["deviation"]),
        )

        def conjugate():
            weights = cp.Variable(len(limits) + 1)
            self.constraints.append(cp.abs(weights[-1]) <= prices[-1])
            gain = sum(cp.quad_over_lin(weights[k], 4 * prices[k]) for k in range(len(limits)))
            shifts = np.append(squares @ np.append(1.0, data["mean"]), 0.0)
            return np.vstack([squares[:, 1:], last]).T @ weights, gain - shifts @ weights

        return np.append(limits, data["deviation"] or 1.0) @ prices + data["slack"] @ cp.abs(
            linear
        ), conjugate

    def _covariance(self, linear):
        data, factor = self.case.data, self.case.data["factor"]
        prices = cp.Variable((factor.shape[1],) * 2, PSD=True)

        def conjugate():
            return (share := cp.Variable(self.size)), cp.matrix_frac(factor.T @ share, prices) / 4

        return data["covariance_factor"] * cp.trace(prices) + math.sqrt(data["mean_radius"]) * cp.norm(
            factor.T @ linear
        ), conjugate

    def optimum(self):
        case, (vertices, rays) = self.case, duals(self.case)
        (cost, weights, highest), threshold = self.ambiguity(), cp.Variable()
        tail, weight = case.risk or (1.0, 0.0)
        levels = cp.Variable(len(weights))
        for dual, extra in itertools.product(vertices, {0.0, weight / tail}):
            (constant, slope), rate = self.piece(dual, True), 1 - weight + extra
            self.constraints += [
                rate * constant - extra * threshold + highest(rate * slope, k) <= levels[k]
                for k in range(len(weights))
            ]
        for dual, centre in itertools.product(
            rays, case.data["samples"] if case.kind == "order inf" else [None]
        ):
            constant, slope = self.piece(dual, False)
            self.constraints.append(constant + self.highest(slope, centre) <= 0)
        objective = case.c @ self.x + weight * threshold + cost + np.array(weights) @ levels
        program = cp.Problem(cp.Minimize(objective), self.constraints)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
        return program.value


def _dual_norm(case):
    return {1: "inf", 2: 2, np.inf: 1}[case.data["norm"]]


def optimum(case, decision=None):
    """As a cost, which is infinite if no decision has a finite one. `decision` fixes the decision."""
    if decision is not None:
        return _Program(case, dict(enumerate(decision))).optimum()
    (places,) = case.integer.nonzero()
    choices = itertools.product(*(range(int(case.x_upper[place]) + 1) for place in places))
    return min(_Program(case, dict(zip(places, choice))).optimum() for choice in choices)


def is_in_set(case, points, chances, tolerance=1e-6):
    """Whether a distribution meets the definition of the set."""
    data, steps = case.data, np.column_stack([np.ones(len(points)), points])
    slack = tolerance * (1 + np.abs(points).max(axis=1, keepdims=True))
    held = [points >= case.lower - slack, points <= case.upper + slack, steps @ case.rows.T <= slack]
    held += [np.abs(steps @ case.equations.T) <= slack, abs(chances.sum() - 1) <= 1e-9, chances >= 0]
    if case.ball is not None:
        held.append(np.linalg.norm(steps @ case.ball.T, axis=1) <= 1 + slack[:, 0])
    if case.budget:
        held.append(np.abs(points - case.budget[0]) @ (1 / case.budget[1]) <= case.budget[2] + tolerance)
    if case.kind.startswith("order"):
        held.append(_distance(case, points, chances) <= data["radius"] * (1 + 10 * tolerance))
    elif case.kind != "robust":
        moves = points - data["mean"]
        mean, sizes = chances @ moves, chances @ np.abs(moves)
        if case.kind == "covariance":
            matrix = data["factor"] @ data["factor"].T
            rooms = (
                data["covariance_factor"] * matrix - moves.T * chances @ moves,
                data["mean_radius"] * matrix - np.outer(mean, mean),
            )
            held += [np.linalg.eigvalsh(room) >= -tolerance for room in rooms]
        elif case.kind == "mad":
            held += [np.abs(mean) <= tolerance, sizes <= data["deviation"] + tolerance]
        else:
            held += [
                np.abs(mean) <= data["slack"] + tolerance,
                sizes[0] <= (data["deviation"] or np.inf) + tolerance,
            ]
            held.append(chances @ (steps @ data["squares"].T) ** 2 <= data["limits"] + 10 * tolerance)
    return all(np.all(each) for each in held)


def _distance(case, points, chances):
    """From the samples. The plan's variables are shares of each point's chance, which may be tiny."""
    data, order = case.data, case.kind.split()[1]
    distances = np.linalg.norm(data["samples"][:, None] - points, data["norm"], axis=2)
    costs = 1.0 * (distances > data["radius"] * (1 + 1e-6)) if order == "inf" else distances ** int(order)
    taken, given = np.tile(np.eye(len(points)), len(distances)), np.kron(np.eye(len(distances)), chances)
    total = linprog((costs * chances).ravel(), given, data["weights"] + 1e-8, taken, np.ones(len(points))).fun
    return data["radius"] * (1 + (total > 1e-7)) if order == "inf" else max(total, 0.0) ** (1 / int(order))
