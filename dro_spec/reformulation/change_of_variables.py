"""Makes the recourse fixed, where uncertain coefficients amount to a change of variables u = T(ξ) y."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, Tensor, components
from dro_spec.errors import RandomRecourse
from dro_spec.kernels.precise.balance import Balance
from dro_spec.model import MatrixForm, Rows
from dro_spec.model.wording import listing, realisation
from dro_spec.reformulation.chain import Chain, Step
from dro_spec.reformulation.nonsingular import singular_point
from dro_spec.reformulation.units import Change, Units
from dro_spec.solvers import Backend

# Coefficients that agree to this relative precision are the same, but for rounding.
_SAME = 1e-10


@dataclass(frozen=True, eq=False)
class ChangeOfVariables(Step[Units]):
    words = "change the second-stage variables, so that the recourse is fixed"

    changes: tuple[Change, ...]
    rows: tuple[int, ...]  # those that were multiplied through, or added

    @staticmethod
    def accepts(form: MatrixForm) -> bool:
        return not form.has_fixed_recourse

    @staticmethod
    def apply(chain: Chain) -> tuple[MatrixForm, ChangeOfVariables]:
        """For a form in the unit box. Raises RandomRecourse where there is no such change."""
        form, units = chain.form, chain.invert(Units.of(chain.form))

        def describe(point: Floats) -> str:
            return realisation(chain.original.support.variables.names, units.points(point[None])[0])

        recourse = _RandomRecourse(form, chain.backend, describe)
        # Diagonal first: the bounds of such variables would fail the general test.
        diagonal = [change for column in list(recourse.moving) if (change := recourse.rescale(column))]
        general = recourse.mix()
        if recourse.faults:
            raise RandomRecourse(*recourse.faults)
        fixed = recourse.fixed_form()
        added = range(len(form.w), len(fixed.w))
        return fixed, ChangeOfVariables((*general, *diagonal), (*recourse.factors, *added))

    def invert(self, units: Units) -> Units:
        return replace(units, changes=self.changes)


class _RandomRecourse:
    """The recourse matrix with the costs as its last row, while its uncertain columns are made constant."""

    def __init__(self, form: MatrixForm, backend: Backend, describe: Callable[[Floats], str]) -> None:
        self.form, self.backend, self.describe = form, backend, describe
        self.support = form.support.polytope()
        self.chart = self.support.chart(backend)
        self.faults: list[str] = []
        self.matrix = np.vstack([form.C.dense(), form.b])
        self.lower, self.upper = form.second_stage.lower.copy(), form.second_stage.upper.copy()
        # Each uncertain column, as affine functions of the support's free coordinates.
        self.moving: dict[int, Floats] = {}
        for column in np.union1d(form.C_xi.columns, form.b_xi.columns).tolist():
            entries: Floats = np.zeros((len(self.matrix), 1 + self.support.size))
            entries[:, 0] = self.matrix[:, column]
            chosen, costs = form.C_xi.columns == column, form.b_xi.columns == column
            entries[form.C_xi.rows[chosen], 1 + form.C_xi.uncertain[chosen]] = form.C_xi.values[chosen]
            entries[-1, 1 + form.b_xi.rows[costs]] = form.b_xi.values[costs]
            local = entries @ self.chart.embedding
            local[np.abs(local) <= 1e-13 * np.abs(entries).max(axis=1, keepdims=True)] = 0
            self.matrix[:, column] = local[:, 0]
            if local[:, 1:].any():
                self.moving[column] = local
        used = self.matrix != 0
        for column, entries in self.moving.items():
            used[:, column] = entries.any(axis=1)
        # A row that limits one variable by certain amounts can be multiplied through, like a bound.
        self.limits = used.sum(axis=1) == 1
        self.limits[np.concatenate([form.W.rows, form.B_xi.rows, [len(form.w)]])] = False
        self.factors: dict[int, Floats] = {}  # by row: what its other side is multiplied by
        self.new_rows: list[tuple[str, int, float, Floats]] = []  # name, column, coefficient, affine side

    def rescale(self, column: int) -> Change | None:
        """Substitute u = t(ξ) y, if every coefficient of y is a multiple of one affine t."""
        entries = self.moving[column]
        limits = self.limits & (entries[:, 0] != 0) & ~entries[:, 1:].any(axis=1)
        factor = entries[np.flatnonzero(entries[:, 1:].any(axis=1))[0]]
        factor = factor / np.abs(factor).max()
        multiples = entries @ factor / (factor @ factor)
        misfit = np.abs(entries - np.outer(multiples, factor)).max(axis=1)
        if (misfit > _SAME * np.abs(entries).max(axis=1))[~limits].any():
            return None
        del self.moving[column]
        # With t positive on the support, bounds keep their direction.
        sign = 1.0 if factor[0] + factor[1:] @ self.chart.inside >= 0 else -1.0
        change = self._proven(np.array([column]), sign * factor[None, None])
        self.matrix[:, column] = np.where(limits, entries[:, 0], sign * multiples)
        self.factors.update({int(row): change.matrix[0, 0] for row in np.flatnonzero(limits)})
        name = self.form.second_stage.names[column]
        for bounds, side, word in ((self.lower, 1.0, "lower"), (self.upper, -1.0, "upper")):
            if np.isfinite(bounds[column]) and bounds[column] != 0:
                limit = side * bounds[column] * change.matrix[0, 0]
                self.new_rows.append((f"the {word} bound of {name}", column, side, limit))
                bounds[column] = 0.0 if side * bounds[column] > 0 else -side * np.inf
        return change

    def mix(self) -> list[Change]:
        """Find T with M(ξ) = M(reference) T(ξ), for the columns that are left."""
        if not self.moving:
            return []
        middle = np.zeros(len(self.chart.free))
        reference = middle if self.chart.polytope.contains(middle) else self.chart.inside
        for column, entries in self.moving.items():
            self.matrix[:, column] = entries[:, 0] + entries[:, 1:] @ reference
        # A bounded variable must keep its meaning, also if its bounds became rows. T has a unit row for it.
        declared = self.form.second_stage
        loose = np.flatnonzero(np.isinf(declared.lower) & np.isinf(declared.upper))
        matrix = Sparse.from_dense(self.matrix[:, loose])
        balance = Balance(*matrix.shape)
        balance.add(matrix.rows, matrix.columns, matrix.values, 1.0)
        rows, unit = balance.factors()
        scaled = matrix.scaled(rows, unit).dense()
        inverse = np.linalg.pinv(scaled, rcond=1e-11) if scaled.size else scaled.T
        slopes = {}
        for column, entries in self.moving.items():
            target = entries[:, 1:] * rows[:, None]
            fit = inverse @ target
            fit[np.abs(fit) <= 1e-12 * np.abs(fit).max(axis=0, initial=0.0)] = 0
            size = np.abs(scaled) @ np.abs(fit) + np.abs(target)
            misfit = np.abs(scaled @ fit - target) > 10 * _SAME * size
            if misfit.any():
                self._refuse(column, entries[:, 1:] != 0, misfit)
            slopes[column] = fit * unit[:, None]
        if self.faults:
            return []
        links = [(row, column) for column, fit in slopes.items() for row in loose[fit.any(axis=1)]]
        label = components(self.matrix.shape[1], *np.array(links).T)
        changes = []
        for group in np.unique(label[list(slopes)]):
            outputs = np.flatnonzero(label == group)
            change = np.zeros((len(outputs), len(outputs), 1 + len(reference)))
            for place, column in enumerate(outputs.tolist()):
                if column in slopes:
                    change[np.isin(outputs, loose), place, 1:] = slopes[column][np.isin(loose, outputs)]
            change[:, :, 0] = np.eye(len(outputs)) - change[:, :, 1:] @ reference
            changes.append(self._proven(outputs, change))
        return changes

    def _refuse(self, column: int, uncertain: np.ndarray, misfit: np.ndarray) -> None:
        row, coordinate = np.argwhere(uncertain & misfit if (uncertain & misfit).any() else uncertain)[0]
        place = (*self.form.second_rows.names, "the objective")[row]
        name = self.form.second_stage.names[column]
        self.faults.append(
            f"second_stage: the coefficient of {name} in {place} depends on "
            f"{self.form.support.variables.names[self.chart.free[coordinate]]}, and no change of variables "
            f"removes that. General random recourse is out of scope: give {name} the same uncertain factor "
            "wherever it appears, or none"
        )

    def _proven(self, outputs: Indices, local: Floats) -> Change:
        matrix = np.zeros((*local.shape[:2], 1 + self.support.size))
        matrix[..., np.append(0, 1 + self.chart.free)] = local
        names = listing(self.form.second_stage.names[column] for column in outputs)
        if singular := singular_point(local, self.chart, self.backend):
            point, certain = singular
            self.faults.append(
                f"second_stage: the uncertain coefficients of {names} "
                f"{'vanish or become dependent at' if certain else 'cannot be proven independent near'} "
                f"{self.describe(self.chart.lift(point))}, so no change of variables exists there. "
                "Narrow the support to leave that point out"
            )
        return Change(outputs, matrix)

    def fixed_form(self) -> MatrixForm:
        form, added = self.form, self.new_rows
        count, size = len(form.w) + len(added), self.support.size
        C = np.vstack([self.matrix[:-1], np.zeros((len(added), len(self.lower)))])
        sides = np.vstack([np.column_stack([form.w, form.W.dense()]), *(side for *_, side in added)])
        for place, (_, column, coefficient, _) in enumerate(added):
            C[len(form.w) + place, column] = coefficient
        B = form.B.values.copy()
        products = list(zip(form.B_xi.rows, form.B_xi.uncertain, form.B_xi.columns, form.B_xi.values))
        for row, factor in self.factors.items():
            sides[row] = form.w[row] * factor
            for entry in np.flatnonzero(form.B.rows == row):
                products += [
                    (row, uncertain, form.B.columns[entry], B[entry] * factor[1 + uncertain])
                    for uncertain in np.flatnonzero(factor[1:])
                ]
                B[entry] *= factor[0]
        equality = np.append(form.second_rows.equality, np.zeros(len(added), bool))
        return replace(
            form,
            second_stage=replace(form.second_stage, lower=self.lower, upper=self.upper),
            second_rows=Rows((*form.second_rows.names, *(name for name, *_ in added)), equality),
            b=self.matrix[-1],
            C=Sparse.from_dense(C),
            B=Sparse.of((count, form.B.shape[1]), form.B.rows, form.B.columns, B),
            W=Sparse.from_dense(sides[:, 1:]),
            w=sides[:, 0],
            B_xi=Tensor.of((count, size, form.B.shape[1]), *zip(*products)),
            C_xi=Tensor.of((count, size, len(self.lower))),
            b_xi=Sparse.of(form.b_xi.shape),
        )
