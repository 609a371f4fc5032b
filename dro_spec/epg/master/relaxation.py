"""Which master to solve in each round: the linear one, the integer one, or one with a margin."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_spec.ambiguity import Atoms
from dro_spec.arrays import Floats, with_one
from dro_spec.deadline import OutOfTime
from dro_spec.epg.bracket import Bracket
from dro_spec.epg.decomposition import Decomposition
from dro_spec.epg.master.cuts import Cut
from dro_spec.epg.master.program import Master
from dro_spec.errors import SolverError
from dro_spec.settings import Settings
from dro_spec.solvers import Solution, Status
from dro_spec.solvers.diagnosis import optimum
from dro_spec.tolerances import FIRST_MARGIN, LAST_MARGIN

_MOST_ROUNDS_FIXED = 10


class NoMasterOptimum(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True, eq=False)
class Candidate:
    master: Master
    first_stage: Floats
    prices: Floats
    levels: Floats  # parts × groups
    cost: float  # of the first stage and the prices
    value: float  # in the master
    duals: Floats
    admissible: bool  # False while integer variables are relaxed
    provisional: bool  # its integers are left over from an earlier round, so it is not worth a proof

    @cached_property
    def atoms(self) -> list[Atoms]:
        return self.master.atoms(self.duals)

    def value_with(self, values: list[Floats]) -> float:
        """Its objective if the levels were these, for each part and centre."""
        if not all(np.isfinite(own).all() for own in values):
            return math.inf
        return self.cost + float(sum(self.master.problem.dual.weights @ own for own in values))


class Relaxation:
    """Integers are relaxed until the cuts stall. After that, each integer solve is followed by a few linear
    rounds with the integers fixed, which cost little and spare many integer solves."""

    def __init__(
        self, problem: Decomposition, settings: Settings, bracket: Bracket, master_type: type[Master]
    ) -> None:
        self._problem, self._settings, self._bracket = problem, settings, bracket
        self.linear = master_type(problem, settings.backend)
        self.integer: Master | None = None
        self.pieces: set[tuple[int, bytes]] = set()  # the vertices in the cuts
        self._rounds_fixed, self._margin = 0, 0.0

    def add(self, cuts: list[Cut]) -> bool:
        """Returns whether any was new."""
        fresh = self.linear.add(cuts)
        if self.integer:
            self.integer.add(fresh)
        self.pieces.update((cut.part, key) for cut in fresh if cut.kind != "ray" for key in cut.keys)
        return bool(fresh)

    def solve(self) -> Candidate:
        """Raises the bracket's lower bound where the solve proves one."""
        master, problem = self.linear, self._problem
        solution = self._with_fixed_integers() if self.integer else None
        if solution is None and self.integer and not self._margin:
            self._choose_integers(self.integer)
        solution = solution or master.solve(self._settings.deadline)
        if self.integer and solution.status is Status.INFEASIBLE:
            raise SolverError("the integer solution is infeasible once rounded")
        values = self._values(solution, bounds=not (self.integer or self._margin))
        first_stage, prices, levels = master.split(values)
        return Candidate(
            master,
            first_stage,
            prices,
            levels,
            float(problem.form.first_cost @ with_one(first_stage) + problem.dual.price_cost @ prices),
            solution.objective + master.constant,
            optimum(solution)[1],
            admissible=bool(self.integer) or not problem.form.integer.any(),
            provisional=self._rounds_fixed > 1,
        )

    def strengthen(self, candidate: Candidate, by_margin: bool) -> bool:
        """After a round that added no cut. Returns whether another round can still help."""
        if not candidate.admissible:
            self.integer = type(self.linear)(self._problem, self._settings.backend, integer=True)
            self.integer.add(self.linear.cuts)
            return True
        self._rounds_fixed = 0
        if candidate.provisional:
            return True
        if not by_margin or 10 * self._margin > LAST_MARGIN:
            return False
        # The solver meets a cut only to its tolerance, which under a steep penalty leaves the candidate far
        # dearer than the master says. A margin moves it to the safe side. The lower bound stays as it is.
        self._margin = 10 * self._margin or FIRST_MARGIN
        self.linear.tighten(self._margin)
        return True

    def _with_fixed_integers(self) -> Solution | None:
        if not 0 < self._rounds_fixed < _MOST_ROUNDS_FIXED:
            return None
        solution = self.linear.solve(self._settings.deadline)
        self._rounds_fixed += 1
        beaten = solution.objective + self.linear.constant > self._bracket.upper
        return None if solution.status is Status.INFEASIBLE or beaten else solution

    def _choose_integers(self, master: Master) -> None:
        """An integer program has no duals: they come from the linear one, with its integers fixed."""
        master.magnify(self.linear.magnification)
        values = self._values(master.solve(self._settings.deadline, self._bracket.allowance / 4), bounds=True)
        integers = np.flatnonzero(self._problem.form.integer)
        self.linear.fix(integers, np.round(values[integers]))
        self._rounds_fixed = 1

    def _values(self, solution: Solution, bounds: bool) -> Floats:
        if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            raise NoMasterOptimum(solution.status)
        if bounds:
            self._bracket.raise_lower(solution.bound + self.linear.constant)
        if solution.status is Status.LIMIT or solution.values is None:
            raise OutOfTime
        return solution.values
