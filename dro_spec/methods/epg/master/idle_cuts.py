"""Drops the cuts that have long been idle, once they slow the master."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices
from dro_spec.core.tuning import search as tuning
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.master.program import Master


class IdleCuts:
    """A cut that comes back stays twice as long each time, so the search still ends."""

    def __init__(self, patience: int) -> None:
        self._patience = patience  # in solves
        self._idle: Indices = np.zeros(0, int)
        self._drops = Counter[tuple[object, ...]]()
        self._entries = 0  # when it last looked

    def note(self, master: Master, duals: Floats) -> None:
        if master.entries > tuning.DROPPING_ENTRIES / 4:
            active = master.active(duals)
            self._idle = (np.append(self._idle, np.zeros(len(active) - len(self._idle), int)) + 1) * ~active

    def recently_active(self, master: Master) -> list[Cut]:
        """For an integer master, which pays more for each cut."""
        if master.entries < tuning.DROPPING_ENTRIES:
            return master.cuts
        kept = self._kept(master, 2)
        self._drops.update(cut.identity for cut, stays in zip(master.cuts, kept) if not stays)
        # The latest copy at a point stands for the others.
        wanted = {cut.identity[:-1] for cut, stays in zip(master.cuts, kept) if stays}
        return list({key: cut for cut in master.cuts if (key := cut.identity[:-1]) in wanted}.values())

    def survivors(self, master: Master) -> list[Cut] | None:
        """None unless a new master with only these is worth its cold start. They keep their ages."""
        if master.entries < max(tuning.DROPPING_ENTRIES, 1.5 * self._entries):
            return None
        if (kept := self._kept(master, self._patience)).mean() > 0.6:
            self._entries = int(master.entries / 1.25)
            return None
        self._drops.update(cut.identity for cut, stays in zip(master.cuts, kept) if not stays)
        return [cut for cut, stays in zip(master.cuts, kept) if stays]

    def _kept(self, master: Master, patience: int) -> Flags:
        idle = np.append(self._idle, np.zeros(len(master.cuts) - len(self._idle), int))
        kept = idle <= patience * 2.0 ** np.array([self._drops[cut.identity] for cut in master.cuts])
        return kept | indispensable(master.cuts)

    def follow(self, old: Master, master: Master) -> None:
        ages = {cut.identity: age for cut, age in zip(old.cuts, self._idle)}
        self._idle = np.array([ages.get(cut.identity, 0) for cut in master.cuts], int)
        self._entries = master.entries


def indispensable(cuts: Sequence[Cut]) -> Flags:
    """The feasibility cuts, and those that keep the master bounded, such as the first of each level."""
    kept = np.array([cut.kind == "ray" or cut.lasting for cut in cuts], bool)
    first = {
        (cut.part, cut.group): place
        for place, cut in reversed(list(enumerate(cuts)))
        if cut.kind in ("support", "points")
    }
    kept[list(first.values())] = True
    return kept
