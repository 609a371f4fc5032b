"""Drops the cuts that have long been idle, once they slow the master."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.epg.master.cuts import Cut
from dro_spec.epg.master.program import Master

_LARGE = 40_000  # entries


class Ageing:
    """A cut that comes back stays twice as long each time, so the search still ends."""

    def __init__(self, patience: int) -> None:
        self._patience = patience  # in solves
        self._idle: Indices = np.zeros(0, int)
        self._drops: dict[tuple[object, ...], int] = {}
        self._entries = 0  # when it last looked

    def note(self, master: Master, duals: Floats) -> None:
        if master.entries > _LARGE / 4:
            pressing = master.pressing(duals)
            self._idle = (
                np.append(self._idle, np.zeros(len(pressing) - len(self._idle), int)) + 1
            ) * ~pressing

    def survivors(self, master: Master, patience: int | None = None) -> list[Cut] | None:
        """None unless a new master with only these is worth its cold start. They keep their ages."""
        if master.entries < max(_LARGE, 0 if patience else 1.5 * self._entries):
            return None
        idle = np.append(self._idle, np.zeros(len(master.cuts) - len(self._idle), int))
        drops = np.array([self._drops.get(cut.identity, 0) for cut in master.cuts])
        # The first cut of each level keeps the master bounded.
        first = {
            (cut.part, cut.group): place
            for place, cut in reversed(list(enumerate(master.cuts)))
            if cut.kind in ("support", "points")
        }
        kept = (idle <= (patience or self._patience) * 2.0**drops) | np.array(
            [cut.kind == "ray" for cut in master.cuts]
        )
        kept[list(first.values())] = True
        if not patience and kept.mean() > 0.6:
            self._entries = int(master.entries / 1.25)
            return None
        self._drops.update(
            (cut.identity, count + 1) for cut, count, stays in zip(master.cuts, drops, kept) if not stays
        )
        self._ages = {cut.identity: age for cut, age in zip(master.cuts, idle)}
        return [cut for cut, stays in zip(master.cuts, kept) if stays]

    def follow(self, master: Master) -> None:
        """A new master, made of the survivors."""
        self._idle, self._entries = (
            np.array([self._ages[cut.identity] for cut in master.cuts], int),
            master.entries,
        )
