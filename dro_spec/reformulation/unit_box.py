"""Moves every uncertain value into [−1, 1], and leaves out those that cannot vary.

Equalities among the rest stay rows of the support, because deviations and distances are measured in the
user's coordinates. Whatever needs an interior works in `Polytope.chart`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, Tensor, cancelled, renumbering
from dro_spec.core.tolerances import CANCELLATION
from dro_spec.model import MatrixForm, Support, Variables
from dro_spec.model.polytope import Polytope
from dro_spec.reformulation.chain import Chain, Step
from dro_spec.reformulation.units import Units


@dataclass(frozen=True, eq=False)
class UnitBox(Step[Units]):
    """ξ = middle + half × (reduced value), on the values that vary."""

    words = "map each uncertain value to [-1, 1]"

    middle: Floats
    varying: Indices
    half: Floats

    @staticmethod
    def apply(chain: Chain) -> tuple[MatrixForm, UnitBox]:
        return _in_unit_box(chain.form)

    def invert(self, units: Units) -> Units:
        return replace(units, uncertain=self.half, varying=self.varying, origin=self.middle)

    def reduce(self, points: Floats) -> Floats:
        return np.clip((points - self.middle)[..., self.varying] / self.half, -1.0, 1.0)

    def slopes(self, matrix: Sparse) -> Sparse:
        return matrix.take(columns=self.varying).scaled(columns=self.half)

    def at_middle(self, constant: Floats, matrix: Sparse) -> Floats:
        return cancelled(constant + matrix @ self.middle, np.abs(constant), CANCELLATION)

    def split(self, matrix: Sparse, products: Tensor) -> tuple[Sparse, Tensor]:
        """A matrix that depends on ξ, as one that depends on the reduced values."""
        position = renumbering(self.varying, len(self.middle))[products.uncertain]
        kept = position >= 0
        shape = (products.shape[0], len(self.varying), products.shape[2])
        values = products.values[kept] * self.half[position[kept]]
        reduced = Tensor(shape, products.rows[kept], position[kept], products.columns[kept], values)
        return (matrix.plus(products.at(self.middle)) if len(products.values) else matrix), reduced


def _in_unit_box(form: MatrixForm) -> tuple[MatrixForm, UnitBox]:
    bounds = form.support.variables
    varying = np.flatnonzero(bounds.upper > bounds.lower)
    box = UnitBox((bounds.lower + bounds.upper) / 2, varying, (bounds.upper - bounds.lower)[varying] / 2)
    support = _support(form.support, box)
    B, B_xi = box.split(form.B, form.B_xi)
    C, C_xi = box.split(form.C, form.C_xi)
    moving = form.offset.take(rows=np.arange(1, form.offset.shape[0])).T
    constant = box.at_middle(form.offset.row(0), moving)
    slopes = box.slopes(moving)
    offset = Sparse.of(
        (1 + len(varying), len(constant)),
        np.concatenate([np.zeros(len(constant), int), 1 + slopes.columns]),
        np.concatenate([np.arange(len(constant)), slopes.rows]),
        np.concatenate([constant, slopes.values]),
    )
    reduced = replace(
        form,
        support=support,
        ambiguity=form.ambiguity.scaled(_Frame(box, support.polytope())),
        B=B,
        B_xi=B_xi,
        C=C,
        C_xi=C_xi,
        W=box.slopes(form.W),
        w=box.at_middle(form.w, form.W),
        b=box.at_middle(form.b, form.b_xi.T),
        b_xi=box.slopes(form.b_xi.T).T,
        offset=offset,
    )
    return reduced, box


def _support(support: Support, box: UnitBox) -> Support:
    H, h = box.slopes(support.H), -box.at_middle(-support.h, support.H)
    reach = abs(H) @ np.ones(len(box.varying))
    ones, names = np.ones(len(box.varying)), tuple(support.variables.names[column] for column in box.varying)
    return Support(Variables(names, -ones, ones), support.rows, H.scaled(1 / reach), h / reach)


@dataclass(frozen=True, eq=False)
class _Frame:
    box: UnitBox
    shape: Polytope

    @property
    def varying(self) -> Indices:
        return self.box.varying

    @property
    def half(self) -> Floats:
        return self.box.half

    def points(self, points: Floats) -> Floats:
        return self.shape.pulled_inside(self.box.reduce(points))
