"""Finds few vertices that fix the optimal value. The decision stays the certified one."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.tolerances import SAME_BOUND, SMALL_OBJECTIVE
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.master.program import Master
from dro_spec.methods.settings import Settings
from dro_spec.solvers import Status

# Deleting vertices one by one takes a solve each. Past these counts it would rival the search itself.
_MOST_LINEAR, _MOST_INTEGER = 24, 12
_SMALL = 20_000  # entries


def supporting_cuts(master: Master, duals: Floats) -> list[Cut]:
    """The cuts with a positive multiplier, which keep the value of a linear master.

    The multipliers are basic, so there are no more of these than the master has shared variables.
    """
    kept = [cut for cut, _ in master.carrying(duals)]
    # A level whose weight is lost in the solver's tolerance still needs one cut to hold it up.
    held = {(cut.part, cut.group) for cut in kept if cut.kind != "ray"}
    spare = {(cut.part, cut.group): cut for cut in master.cuts if cut.kind in ("support", "points")}
    return kept + [cut for level, cut in spare.items() if level not in held]


def minimal_cuts(
    master: Master, cuts: list[Cut], lower_bound: float, settings: Settings, integer: bool
) -> list[Cut]:
    """Delete vertices for as long as the bound holds, where each has a single cut."""
    problem = master.problem
    count = sum(cut.kind != "ray" for cut in cuts) * (len(problem.dual.centres) == 1)
    if (
        master.entries > _SMALL
        or any(cut.kind == "copy" for cut in cuts)
        or not len(problem.recourses) < count <= (_MOST_INTEGER if integer else _MOST_LINEAR)
    ):
        return cuts
    trial = Master(problem, settings.backend, integer)
    trial.magnify(master.magnification)
    cuts = trial.add(cuts)
    rounding = SAME_BOUND * max(abs(lower_bound), SMALL_OBJECTIVE)
    kept = np.ones(len(cuts), bool)
    for index in (index for index, cut in enumerate(cuts) if cut.kind != "ray"):
        trial.switch([index], on=False)
        solution = trial.solve(settings.deadline, rounding)
        kept[index] = (
            solution.status is not Status.OPTIMAL or solution.bound + trial.constant < lower_bound - rounding
        )
        trial.switch([index], on=kept[index])
    return [cut for cut, needed in zip(cuts, kept) if needed]


def count_vertices(cuts: list[Cut]) -> int:
    return len({(cut.part, key) for cut in cuts if cut.kind != "ray" for key in cut.keys})
