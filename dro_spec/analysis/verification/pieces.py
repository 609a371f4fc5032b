"""Checks that each piece is optimal on its region, and that the regions cover the support."""

from __future__ import annotations

import numpy as np

from dro_spec.analysis.verification.claims import RAY_STRICTNESS, TOLERANCE, Claims, Fault, require, same
from dro_spec.arrays import Floats, Indices, cancelled
from dro_spec.model.duals import right_hand_sides
from dro_spec.model.recourse import Recourse
from dro_spec.parametric.audit import Cells
from dro_spec.policy.parts import Block, Piece
from dro_spec.tolerances import AUDIT, DUAL_FEASIBLE, STEADY
from dro_spec.wording import realisation


class BlockCheck:
    """Functions are compared on the affine hull of the realisations that have a recourse."""

    def __init__(self, claims: Claims, number: int, block: Block, part: Recourse) -> None:
        self.claims, self.block, self.part, self.name = claims, block, part, f"block {number + 1}"
        self.units = claims.reduced.units
        self.recourse = part.restricted(
            np.searchsorted(part.rows, block.rows), np.searchsorted(part.outputs, block.outputs)
        )
        touched = np.isin(part.rows[part.C.rows], block.rows) | np.isin(
            part.outputs[part.C.columns], block.outputs
        )
        require(touched.sum() == len(self.recourse.C.values), f"{self.name} shares a constraint with another")
        require(
            np.isin(block.inputs, self.units.varying[part.inputs]).all(),
            f"{self.name} reads an uncertain value that has no bearing on it",
        )
        sides = self.recourse.terms_at(claims.first_stage)
        self.chart = part.support.cut(self._infeasible_beyond(sides)).chart(claims.settings.backend)
        self.sides = sides @ self.chart.embedding
        self.values = self._local(block.values) / self.units.cost
        multipliers = np.array([piece.dual for piece in block.pieces]).reshape(
            len(block.pieces), len(block.rows)
        )
        self.duals, self._faults = self.recourse.duals(multipliers / self.units.multipliers[block.rows], 1.0)

    def _reduced(self, functions: Floats) -> Floats:
        block, units = self.block, self.units
        places: Indices = np.searchsorted(units.varying[self.part.inputs], block.inputs)
        wide = np.zeros((len(functions), 1 + len(self.part.inputs)))
        wide[:, 0] = functions[:, 0] + functions[:, 1:] @ units.origin[block.inputs]
        wide[:, 1 + places] = functions[:, 1:] * units.uncertain[self.part.inputs[places]]
        return wide

    def _local(self, functions: Floats) -> Floats:
        return self._reduced(functions) @ self.chart.embedding

    def _infeasible_beyond(self, sides: Floats) -> Floats:
        block, conditions = self.block, self._reduced(self.block.feasible)
        if len(conditions):
            require(
                not self.claims.layout.dual.reaches_support,
                f"{self.name} admits to having no recourse somewhere",
            )
            rays, faults = self.recourse.rays(block.rays / self.units.multipliers[block.rows])
            require(
                (RAY_STRICTNESS * faults <= DUAL_FEASIBLE).all(),
                f"a ray of {self.name} is not dual feasible",
            )
            require(
                same(_scaled(conditions), _scaled(-rays.functions(sides))),
                f"a ray of {self.name} does not prove its condition",
            )
        return conditions

    def check_pieces(self) -> None:
        """A feasible dual and a feasible decision with one value are both optimal."""
        for number, piece in enumerate(self.block.pieces):
            name, value = f"piece {number + 1} of {self.name}", self.values[piece.value]
            require(self._faults[number] <= DUAL_FEASIBLE, f"the multipliers of {name} are not dual feasible")
            require(
                same(value, self.duals[number].functions(self.sides)),
                f"the value of {name} is not that of its multipliers",
            )
            decision = self._local(piece.decision.dense()) / self.units.second_stage[self.block.outputs, None]
            size = 1 + (np.abs(self.recourse.b) @ np.abs(decision)).max()
            cost_error = np.abs(self.recourse.b @ decision - value).max()
            require(cost_error <= TOLERANCE * size, f"the decision of {name} does not cost its value")
            self._check_feasible(piece, decision, name)

    def _check_feasible(self, piece: Piece, decision: Floats, name: str) -> None:
        recourse, form = self.recourse, self.claims.reduced.form
        sides, constant = right_hand_sides(self.sides), np.eye(1, decision.shape[1])
        slack = cancelled(recourse.C @ decision - sides, abs(recourse.C) @ np.abs(decision), 1e-10)
        lower, upper = (
            np.flatnonzero(np.isfinite(recourse.lower)),
            np.flatnonzero(np.isfinite(recourse.upper)),
        )
        slacks = np.vstack(
            [
                slack,
                -slack[recourse.equality],
                decision[lower] - recourse.lower[lower, None] * constant,
                recourse.upper[upper, None] * constant - decision[upper],
            ]
        )
        region = Cells.of_region(self.chart.polytope, self._local(piece.region), self.claims.settings.backend)
        scaled = slacks / np.maximum(2 * np.abs(slacks[:, 1:]).sum(axis=1, keepdims=True), 1.0)
        violation, witness = region.audit(0, scaled, self.claims.settings.deadline)
        if violation > AUDIT:
            names = [
                form.second_rows.names[row]
                for row in np.append(recourse.rows, recourse.rows[recourse.equality])
            ]
            names += [
                f"a bound of {form.second_stage.names[column]}"
                for column in recourse.outputs[np.append(lower, upper)]
            ]
            broken = names[(scaled @ np.append(1, witness)).argmin()]
            raise Fault(f"the decision of {name} breaks {broken} within its region")

    def check_coverage(self) -> None:
        block = self.block
        require(bool(block.pieces), f"{self.name} claims to be complete but has no pieces")
        used, groups = np.unique([piece.value for piece in block.pieces], return_inverse=True)
        require(len(used) == len(block.values), f"{self.name} has a value function that no piece serves")
        tiebreaks = self._local(np.array([piece.tiebreak for piece in block.pieces]))
        cells = Cells(self.chart.polytope, self.values, groups, tiebreaks, self.claims.settings.backend)
        for number, piece in enumerate(block.pieces):
            violation, witness = cells.audit(
                number, _scaled(self._local(piece.region)), self.claims.settings.deadline
            )
            if violation > AUDIT:
                inputs = self.part.inputs
                point = self.units.local_points(self.chart.lift(witness), inputs)
                names = [self.claims.reduced.form.support.variables.names[index] for index in inputs]
                raise Fault(f"{self.name} selects a piece that does not apply at {realisation(names, point)}")


def _scaled(conditions: Floats) -> Floats:
    reach = np.abs(conditions[:, 1:]).sum(axis=1, keepdims=True)
    return conditions / np.where(reach > STEADY, 2 * reach, 1.0)


def block_checks(claims: Claims) -> list[BlockCheck]:
    form, blocks, parts = claims.reduced.form, claims.policy.blocks, claims.layout.recourses
    for items, count, word in (
        ([block.rows for block in blocks], len(form.w), "constraints"),
        ([block.outputs for block in blocks], len(form.b), "variables"),
    ):
        ordered = all((np.diff(own) > 0).all() for own in items)
        every = np.array_equal(np.sort(np.concatenate([np.zeros(0, int), *items])), np.arange(count))
        require(ordered and every, f"the blocks do not list each of the second-stage {word} once, in order")
    owner = np.zeros(len(form.w) + len(form.b), int)
    for index, part in enumerate(parts):
        owner[np.append(part.rows, len(form.w) + part.outputs)] = index
    checks = []
    for number, block in enumerate(blocks):
        owners = np.unique(owner[np.append(block.rows, len(form.w) + block.outputs)])
        require(len(owners) == 1, f"block {number + 1} is not within one independent part of the problem")
        checks.append(BlockCheck(claims, number, block, parts[owners[0]]))
    return checks
