"""Carries dual vertices from one solve to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.epg.layout import Cut, by_part
from dro_spec.epg.objective import Search
from dro_spec.epg.part import Part
from dro_spec.reductions import Units

_CUTS_PER_LEVEL = 2


@dataclass(frozen=True, eq=False)
class _Remembered:
    part: Part
    scale: Floats  # of its multipliers
    cuts: list[Cut]
    groups: int
    blocks: bool


class Memory:
    """Pass one to several solves of related problems, and each starts from what the last one learnt.

    Whatever is recalled is checked against the new problem first, so a memory never changes an optimum.
    """

    def __init__(self) -> None:
        self._parts: dict[bytes, _Remembered] = {}

    def store(self, search: Search, cuts: list[Cut], units: Units) -> None:
        # The cuts that prove the bound keep the value but not the decision. The newest others mostly do.
        cuts = [
            *search.master.cuts[-_CUTS_PER_LEVEL * len(search.layout.groups) * len(search.parts) :],
            *cuts,
        ]
        self._parts = {
            part.recourse.rows.tobytes(): _Remembered(
                part, units.multipliers[part.recourse.rows], own, len(search.layout.groups), search.blocks
            )
            for part, own in zip(search.parts, by_part(search.layout, cuts))
        }

    def recall(self, search: Search, units: Units) -> list[Cut]:
        """Fill the pools, and return the cuts that still hold."""
        cuts: list[Cut] = []
        for part in search.parts:
            recourse = part.recourse
            if not (old := self._parts.get(recourse.rows.tobytes())):
                continue
            if recourse.has_duals_of(old.part.recourse):
                part.pool = old.part.pool
                if not _same_support(old.part, part):
                    part.pool.survey = None
                elif _same_levels(old, part, search):
                    cuts += old.cuts
            else:
                vertices = old.part.pool.vertices[:, :-2] * old.scale / units.multipliers[recourse.rows]
                duals, faults = recourse.duals(vertices, 1.0)
                part.pool.add(duals[faults < 1e-12])
        return cuts


def _same_support(old: Part, new: Part) -> bool:
    first, second = old.recourse.support, new.recourse.support
    same = all(np.array_equal(getattr(first, name), getattr(second, name)) for name in ("H", "h", "equality"))
    return same and np.array_equal(old.chart.free, new.chart.free)


def _same_levels(old: _Remembered, new: Part, search: Search) -> bool:
    """Whether the old cuts fit the new master. Under `empirical` they hold only at the same samples."""
    before = old.part.index, type(old.part.ambiguity), old.part.centres.shape, old.groups, old.blocks
    now = new.index, type(new.ambiguity), new.centres.shape, len(search.layout.groups), search.blocks
    return before == now and (new.ambiguity.reaches_support or np.array_equal(old.part.centres, new.centres))
