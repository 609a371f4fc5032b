"""Programs on HiGHS that are built from blocks of columns and rows."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, hstack

from benchmarks.peers.shared import GaveUp, Progress, Stages, Stopped
from dro_spec.arrays import Floats, Indices, at_least

Status = highspy.HighsModelStatus
Term = tuple[Any, Indices]  # a matrix, and the columns that it multiplies


class Program:
    """A minimisation. Options that are not given keep their defaults."""

    def __init__(self, progress: Progress, **options: Any) -> None:
        self.highs, self.progress, self.integer = highspy.Highs(), progress, False
        self.set(output_flag=False, **options)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def columns(
        self,
        cost: ArrayLike,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
    ) -> Indices:
        cost, lower, upper, integer = np.broadcast_arrays(cost, lower, upper, integer)
        added = self.highs.getNumCol() + np.arange(len(cost))
        self.highs.addVars(len(added), lower, upper)
        self.price(added, cost)
        self.restrict_to_integers(added[integer])
        return added

    def restrict_to_integers(self, columns: Indices) -> None:
        if len(columns):
            self.integer = True
            self.highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))

    def price(self, columns: Indices, cost: ArrayLike) -> None:
        self.highs.changeColsCost(len(columns), columns, np.broadcast_to(cost, len(columns)))

    def rows(self, lower: ArrayLike, upper: ArrayLike, *terms: Term) -> None:
        """No column may occur in two terms."""
        matrix = csr_array(hstack([csr_array(block) for block, _ in terms], format="csr"))
        columns, count = np.concatenate([own for _, own in terms]), matrix.shape[0]
        bounds = np.broadcast_to(lower, count), np.broadcast_to(upper, count)
        entries = matrix.nnz, matrix.indptr[:-1], columns[matrix.indices], matrix.data
        if self.highs.addRows(count, *bounds, *entries) == highspy.HighsStatus.kError:
            raise GaveUp("HiGHS refused a row")

    def first_stage(self, stages: Stages, constant: float, cost: Floats) -> Indices:
        form = stages.form
        first = self.columns(cost, form.first_stage.lower, form.first_stage.upper, form.integer)
        self.rows(*at_least(form.a, form.first_rows.equality), (stages.A, first))
        self.highs.changeObjectiveOffset(constant)
        return first

    def solve(self, *allowed: Status) -> Status:
        """Ends at the optimum or with an allowed status, and raises otherwise."""
        # The limit of a linear program counts its earlier runs too.
        spent = 0.0 if self.integer else self.highs.getRunTime()
        self.set(time_limit=spent + self.progress.seconds_left())
        self.highs.run()
        status = self.highs.getModelStatus()
        if status == Status.kOptimal or status in allowed:
            return status
        if status == Status.kTimeLimit:
            raise Stopped
        raise GaveUp(f"HiGHS: {self.highs.modelStatusToString(status).lower()}")

    @property
    def values(self) -> Floats:
        return np.array(self.highs.getSolution().col_value)

    @property
    def objective(self) -> float:
        """That of the best feasible point, or infinity."""
        info = self.highs.getInfo()
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return info.objective_function_value if feasible or self.optimal else np.inf

    @property
    def bound(self) -> float:
        """The proven bound on the optimum."""
        if self.integer:
            return self.highs.getInfo().mip_dual_bound
        return self.objective if self.optimal else -np.inf

    @property
    def optimal(self) -> bool:
        return self.highs.getModelStatus() == Status.kOptimal


class SecondStage:
    """One linear program, of which each solve starts from the last basis."""

    def __init__(self, stages: Stages, progress: Progress) -> None:
        self.stages, self.program = stages, Program(progress)
        variables = stages.form.second_stage
        second = self.program.columns(stages.b, variables.lower, variables.upper)
        self.program.rows(-np.inf, np.inf, (stages.C, second))

    def cost(self, decision: Floats, point: Floats) -> float:
        """The least b'y, which is infinite where there is no reaction."""
        stages, program = self.stages, self.program
        least = stages.demand(point) - stages.technology(point) @ decision
        program.highs.changeRowsBounds(len(least), np.arange(len(least)), *at_least(least, stages.equality))
        return program.objective if program.solve(Status.kInfeasible) == Status.kOptimal else np.inf
