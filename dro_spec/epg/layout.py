"""The problem as a master sees it, and the cuts that it takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dro_spec.ambiguity import Ambiguity, ambiguity_of
from dro_spec.arrays import Floats, Indices
from dro_spec.epg.pool import dual_keys
from dro_spec.model import MatrixForm
from dro_spec.reductions import blocks
from dro_spec.reductions.blocks import Recourse
from dro_spec.solvers import Backend
from dro_spec.solvers.diagnosis import System


@dataclass(frozen=True, eq=False)
class Cut:
    """A `block` holds one vertex on all of Ξ, and a `ray` one ray at one point. `points` holds a vertex at a
    point for each centre of a group, and bounds their weighted mean."""

    kind: Literal["block", "points", "ray"]
    part: int
    duals: Floats
    points: Floats
    group: int = 0

    @cached_property
    def keys(self) -> list[bytes]:
        return dual_keys(self.duals)


@dataclass(frozen=True, eq=False)
class Atoms:
    """Where a part's worst case puts the mass of each centre. The masses of a centre add up to one."""

    centres: Indices
    points: Floats
    masses: Floats


@dataclass(frozen=True, eq=False)
class Layout:
    """The problem as a master sees it. Centres share a level in groups, which keeps the master's size, and
    so the time of a round, from growing faster than the number of samples."""

    form: MatrixForm
    recourses: Sequence[Recourse]
    ambiguity: Ambiguity
    groups: Sequence[Indices]

    @property
    def first_stage(self) -> System:
        form = self.form
        return System(
            form.A, form.a, form.first_rows.equality, form.first_stage.lower, form.first_stage.upper
        )

    @cached_property
    def first_cost(self) -> Floats:
        """Affine in the first stage, with the second-stage terms that involve nothing else."""
        return np.append(self.form.c0, self.form.c) + self.form.offset.take(rows=np.zeros(1, int)).dense()[0]

    @property
    def wants_blocks(self) -> bool:
        """If neither prices nor the first stage can move the worst point of a vertex, one row will do."""
        prices = self.ambiguity.block_prices(np.zeros(0, int))
        offset = self.form.offset
        products = len(self.form.B_xi.values) or (offset.rows * offset.columns).any()
        return prices is not None and bool(len(self.ambiguity.price_cost) or products)

    @property
    def origin(self) -> Floats:
        """A first stage to aim at before there is a candidate."""
        return np.clip(0.0, self.form.first_stage.lower, self.form.first_stage.upper)

    @cached_property
    def shares(self) -> Floats:
        """Each centre's weight within its group."""
        weights = (self.ambiguity.weights[members] for members in self.groups)
        return np.concatenate([own / own.sum() if own.any() else own + 1 / len(own) for own in weights])


def by_part(layout: Layout, cuts: Sequence[Cut]) -> list[list[Cut]]:
    own: list[list[Cut]] = [[] for _ in layout.recourses]
    for cut in cuts:
        own[cut.part].append(cut)
    return own


def lay_out(form: MatrixForm, backend: Backend, most_groups: int | None) -> Layout:
    ambiguity = ambiguity_of(form, backend)
    recourses = blocks.apply(form, ambiguity.separable)
    count = len(ambiguity.centres)
    # Many parts make many levels already.
    groups = count if most_groups is None else min(count, most_groups, 1 + 20 * most_groups // len(recourses))
    return Layout(form, recourses, ambiguity, np.array_split(np.arange(count), groups))
