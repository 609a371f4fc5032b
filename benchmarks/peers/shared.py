"""The problem as every peer reads it, and the bounds that a peer has found."""

from __future__ import annotations

import math
import time

from scipy.sparse import csr_array

from benchmarks.peers import Report
from dro_spec.arrays import Floats, Sparse
from dro_spec.model.form import MatrixForm


class GaveUp(Exception):
    """The peer cannot serve the problem, for the reason given."""


class Stopped(Exception):
    """The bounds reported so far stand."""


class Progress:
    """Takes bounds on the cost, and reports them in the problem's own sense."""

    def __init__(self, sign: float, time_limit: float, report: Report) -> None:
        self.lower, self.upper = -math.inf, math.inf
        self._sign, self._report, self._end = sign, report, time.perf_counter() + time_limit

    def improve(self, lower: float = -math.inf, upper: float = math.inf) -> None:
        if lower > self.lower or upper < self.upper:
            self.lower, self.upper = max(self.lower, float(lower)), min(self.upper, float(upper))
            self._report(*((self.lower, self.upper) if self._sign > 0 else (-self.upper, -self.lower)))

    @property
    def gap(self) -> float:
        width = self.upper - self.lower
        # The floor lets an optimum of zero close at the solvers' own tolerance.
        return width / max(abs(self.lower), abs(self.upper), 1e-2) if math.isfinite(width) else math.inf

    def seconds_left(self) -> float:
        if (seconds := self._end - time.perf_counter()) <= 0:
            raise Stopped
        return seconds


class Stages:
    """The matrix form as a minimisation, in SciPy's matrices. It is neither scaled nor reduced.

    The cost is constant + c'x + b'y + ξ'(point_cost + product_cost x).
    """

    def __init__(self, form: MatrixForm, takes_risk: bool = False) -> None:
        if not form.has_fixed_recourse:
            raise GaveUp("uncertain values multiply second-stage variables")
        if (
            (form.risk and not takes_risk)
            or not form.support.is_plain
            or getattr(form.ambiguity, "order", 1) != 1
        ):
            raise GaveUp("written only for a mean, on a polytope, with transport of order 1")
        self.form, self.ambiguity = form, form.ambiguity
        self.A, self.B, self.C, self.W, self.H = map(
            _compressed, (form.A, form.B, form.C, form.W, form.support.H)
        )
        self.low, self.high = form.support.variables.lower, form.support.variables.upper
        self.equality = form.second_rows.equality
        self.constant, self.c = form.sign * form.first_cost[0], form.sign * form.first_cost[1:]
        self.b = form.sign * form.b
        offset = form.sign * _compressed(form.offset)[1:]
        self.point_cost, self.product_cost = offset[:, :1].toarray().ravel(), offset[:, 1:]

    def technology(self, point: Floats) -> csr_array:
        """What multiplies the first stage in the second stage's rows, at an outcome."""
        terms = self.form.B_xi
        if not len(terms.values):
            return self.B
        values = terms.values * point[terms.uncertain]
        return self.B + csr_array((values, (terms.rows, terms.columns)), self.B.shape)

    def exposure(self, decision: Floats) -> csr_array:
        """What multiplies the outcome on the right of the second stage's rows, at a decision."""
        terms = self.form.B_xi
        values = terms.values * decision[terms.columns]
        return self.W - csr_array((values, (terms.rows, terms.uncertain)), self.W.shape)

    def demand(self, point: Floats) -> Floats:
        return self.W @ point + self.form.w

    def first_cost(self, point: Floats) -> tuple[float, Floats]:
        """The constant and the first stage's coefficients, at an outcome."""
        return self.constant + self.point_cost @ point, self.c + self.product_cost.T @ point


def _compressed(matrix: Sparse) -> csr_array:
    return csr_array((matrix.values, (matrix.rows, matrix.columns)), matrix.shape)
