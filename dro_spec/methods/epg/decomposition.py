"""A reduced problem, split into the first stage and the independent parts of the second."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, Indices, distinct
from dro_spec.core.tuning import search as tuning
from dro_spec.model import MatrixForm
from dro_spec.model.ambiguity import Dual
from dro_spec.model.parts import split_into_parts
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend
from dro_spec.solvers.diagnosis import System


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The master has a *level* for each part and group of centres: a variable that bounds their cost.

    Sharing levels keeps the master's size from growing faster than the number of samples.
    """

    form: MatrixForm
    recourses: Sequence[Recourse]  # none in a search by scenarios, whose cuts stand for all of the recourse
    dual: Dual
    groups: Sequence[Indices]
    price_reach: float = np.inf  # a limit on the size of each price

    @property
    def part_count(self) -> int:
        return max(len(self.recourses), 1)

    @property
    def first_stage(self) -> System:
        form = self.form
        return System(
            form.A, form.a, form.first_rows.equality, form.first_stage.lower, form.first_stage.upper
        )

    @property
    def wants_support_cuts(self) -> bool:
        """Unless prices or the first stage can move a vertex's worst point, a cut at that point will do."""
        offset = self.form.offset
        products = len(self.form.B_xi.values) or (offset.rows * offset.columns).any()
        # Branching pays too much for their many rows, where copies of the recourse can stand in for them.
        moves = len(self.dual.price_cost) or (products and not self.form.integer.any())
        return self.dual.has_support_cuts and bool(self.recourses and moves)

    @property
    def origin(self) -> Floats:
        """A first stage to start from before there is a candidate."""
        return np.clip(0.0, self.form.first_stage.lower, self.form.first_stage.upper)

    @cached_property
    def group_weights(self) -> Floats:
        return np.array([self.dual.weights[members].sum() for members in self.groups])

    @cached_property
    def whole(self) -> Recourse:
        """All parts as one."""
        return (
            self.recourses[0] if len(self.recourses) == 1 else split_into_parts(self.form, separate=False)[0]
        )

    @cached_property
    def shares(self) -> Floats:
        """Each centre's weight within its group."""
        weights = (self.dual.weights[members] for members in self.groups)
        return np.concatenate(
            [group / group.sum() if group.any() else group + 1 / len(group) for group in weights]
        )


def decompose(form: MatrixForm, backend: Backend, most_groups: int | None) -> Decomposition:
    dual = form.dual(backend)
    return in_groups(form, split_into_parts(form, dual.separable), dual, most_groups)


def in_groups(
    form: MatrixForm, recourses: Sequence[Recourse], dual: Dual, most_groups: int | None
) -> Decomposition:
    groups = count = len(dual.centres)
    if most_groups is not None:
        # Finer cuts save rounds, which is worth a larger master where the solves take long.
        if sum(len(recourse.C.values) for recourse in recourses) > tuning.LARGE_RECOURSE * len(recourses):
            most_groups *= 3
        # Many parts make many levels already.
        groups = min(count, most_groups, 1 + 20 * most_groups // len(recourses))
    heavy = heavy_centres(dual)
    starts = distinct(np.arange(groups + 1) * count // groups, heavy, heavy + 1)
    return Decomposition(form, recourses, dual, np.split(np.arange(count), starts[1:-1]))


def heavy_centres(dual: Dual) -> Indices:
    """The few that carry much of the weight. Each has a group to itself."""
    return np.flatnonzero(dual.weights > max(tuning.HEAVY_WEIGHT, 10 / len(dual.weights)))
