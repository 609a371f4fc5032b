"""EPG-O: grows the master until its candidate is proven optimal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.deadline import OutOfTime
from dro_spec.epg import discovery, extensive
from dro_spec.epg.cuts import first_cuts, violated_cuts
from dro_spec.epg.layout import Atoms, Cut, Layout
from dro_spec.epg.master import Master
from dro_spec.epg.oracles import oracle_for
from dro_spec.epg.oracles.interface import Question
from dro_spec.epg.part import Assessment, Part
from dro_spec.errors import SolverError
from dro_spec.model import Round
from dro_spec.settings import Settings
from dro_spec.solvers import Solution, Status
from dro_spec.solvers.diagnosis import optimum

# How hard discovery looks: at the pool alone, by climbing from the worst case, or from random restarts.
POOL, CLIMB, RESTART = range(3)
_FIRST_MARGIN, _LAST_MARGIN = 2e-9, 3e-7
_MOST_ROUNDS_FIXED = 10
_MANY_SAMPLES = 100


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

    @cached_property
    def atoms(self) -> list[Atoms]:
        return self.master.atoms(self.duals)

    def value_with(self, values: list[Floats]) -> float:
        """Its objective if the levels were these, for each part and centre."""
        if not all(np.isfinite(own).all() for own in values):
            return math.inf
        return self.cost + float(sum(self.master.layout.ambiguity.weights @ own for own in values))


class Search:
    """The loop that all generation methods share. Subclasses change what is looked for, and what is added."""

    master_type = Master
    vertices_per_round = 5
    most_groups: int | None = 64
    allows_blocks = True
    lists_vertices = True  # where they are few, and no oracle was asked for by name
    assists_proof = True  # with more discovery, a rule's bound or the extensive form, when it drags on
    cuts_are_evidence = True

    def __init__(self, layout: Layout, settings: Settings, shortcuts: bool = True) -> None:
        self.layout, self.settings, self.deadline = layout, settings, settings.deadline
        self.ambiguity = ambiguity = layout.ambiguity
        self.blocks = self.allows_blocks and layout.wants_blocks
        self.parts = [Part(*numbered, ambiguity, settings) for numbered in enumerate(layout.recourses)]
        self.oracles = [oracle_for(part, settings.oracle) for part in self.parts if ambiguity.reaches_support]
        self.master = self.master_type(layout, settings.backend)
        self.integer_master: Master | None = None
        self.lower, self.upper = -math.inf, math.inf
        self.best: Floats | None = None  # the decision that is proven to achieve `upper`
        self.candidate: Candidate | None = None
        self._source, self._round, self._reported = "start", 0, 0.0
        self._margin, self._oracle_gave_up, self._slow_proofs = 0.0, False, False
        self._rounds_fixed = 0  # since the integer master was solved
        self._pieces: set[tuple[int, bytes]] = set()
        # Both shortcuts work on the form, which a search over other recourses does not match.
        self._rule_tried = self._extensive_tried = not shortcuts

    @property
    def closed(self) -> bool:
        gap = self.upper - self.lower
        return math.isfinite(gap) and gap <= self.settings.allowance(self.lower, self.upper)

    def start(self) -> None:
        """Give every level a first cut. Each pool must hold a vertex."""
        self.aim(self.layout.origin, np.zeros(len(self.ambiguity.price_cost)))
        self.add([cut for part in self.parts for cut in first_cuts(self.layout, part, self.blocks)])

    def run(self, prove: bool = True) -> None:
        """Until the gap is closed, or, without `prove`, until discovery finds no more.

        Raises NoMasterOptimum or OutOfTime. It can be called again after cuts have been added.
        """
        while True:
            self.candidate = candidate = self._solve_master()
            self._source, self._round = "master", self._round + 1
            found = not self.closed and self._separate(candidate, prove and self._rounds_fixed <= 1)
            if found and self._extensive_is_due():
                self._try_extensive()
            if found and prove and self._rule_is_due(0.0):
                self._bound_by_rule()
            self._report()
            if self.closed or not (found or self._go_on(candidate, prove)):
                return

    def _go_on(self, candidate: Candidate, prove: bool) -> bool:
        """Change the master, if that can still help after a round that added nothing."""
        if not candidate.admissible:
            self.integer_master = self.master_type(self.layout, self.settings.backend, integer=True)
            self.integer_master.add(self.master.cuts)
            return True
        fixed_for, self._rounds_fixed = self._rounds_fixed, 0
        if fixed_for > 1:
            return True
        if not prove or self._oracle_gave_up or 10 * self._margin > _LAST_MARGIN:
            return False
        # The solver meets a cut only to its tolerance, which under a steep penalty leaves the candidate far
        # dearer than the master says. A margin moves it to the safe side. The lower bound stays as it is.
        self._margin = 10 * self._margin or _FIRST_MARGIN
        self.master.tighten(self._margin)
        return True

    def aim(self, first_stage: Floats, prices: Floats) -> None:
        for part in self.parts:
            part.aim(first_stage, prices)

    def add(self, cuts: list[Cut]) -> bool:
        fresh = self.master.add(cuts)
        if self.integer_master:
            self.integer_master.add(fresh)
        self._pieces.update((cut.part, key) for cut in fresh if cut.kind != "ray" for key in cut.keys)
        return bool(fresh)

    def offer(self, first_stage: Floats, upper: float) -> None:
        if upper < self.upper:
            self.best, self.upper = first_stage, upper

    def efforts(self) -> list[int]:
        count, size = self.ambiguity.centres.shape
        # While proofs are quick, a failed one costs less than the restarts that might spare it.
        return [POOL] * (count > 1) + [CLIMB] + [RESTART] * (self._slow_proofs or (count == 1 and size >= 10))

    def discover(self, candidate: Candidate, part: Part, effort: int) -> None:
        if effort == CLIMB:
            atoms = candidate.atoms[part.index]
            discovery.climb(part, atoms.points, atoms.centres, steps=1 + part.recourse.support.size // 10)
        elif effort == RESTART:
            discovery.restart(part, self._round + int(1000 * self.deadline.work))

    def cuts(self, candidate: Candidate, part: Part, found: Assessment) -> list[Cut]:
        return violated_cuts(self.layout, part, found, candidate.levels[part.index], self.blocks)

    def _assess(self, part: Part) -> Assessment:
        return part.assess(self.vertices_per_round if len(part.centres) == 1 else 1)

    def _report(self) -> None:
        self._reported, lower = self.deadline.elapsed, min(self.lower, self.upper)
        self.settings.on_round(
            Round(self._round, self._reported, lower, self.upper, len(self._pieces), self._source)
        )

    def _solve_master(self) -> Candidate:
        master, integers = self.master, np.flatnonzero(self.layout.form.integer)
        solution = None
        if self.integer_master and 0 < self._rounds_fixed < _MOST_ROUNDS_FIXED:
            # Rounds with the integers as they are cost little, and spare many integer solves.
            solution = master.solve(self.deadline)
            self._rounds_fixed += 1
            if solution.status is Status.INFEASIBLE or solution.objective + master.constant > self.upper:
                solution = None
        if solution is None and self.integer_master and not self._margin:
            gap = self.settings.allowance(self.lower, self.lower) / 4
            self.integer_master.magnify(master.magnification)
            values = self._checked(self.integer_master.solve(self.deadline, gap), bounds=True)
            # An integer program has no duals: they come from the linear one, with its integers fixed.
            master.fix(integers, np.round(values[integers]))
            self._rounds_fixed = 1
        solution = solution or master.solve(self.deadline)
        if self.integer_master and solution.status is Status.INFEASIBLE:
            raise SolverError("the integer solution is infeasible once rounded; use a smaller big M")
        first_stage, prices, levels = master.split(
            self._checked(solution, bounds=not (self.integer_master or self._margin))
        )
        cost = float(self.layout.first_cost @ with_one(first_stage) + self.ambiguity.price_cost @ prices)
        value, admissible = (
            solution.objective + master.constant,
            bool(self.integer_master) or not len(integers),
        )
        return Candidate(master, first_stage, prices, levels, cost, value, optimum(solution)[1], admissible)

    def _checked(self, solution: Solution, bounds: bool) -> Floats:
        if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            raise NoMasterOptimum(solution.status)
        if bounds:
            self.lower = max(self.lower, solution.bound + self.master.constant)
        if solution.status is Status.LIMIT or solution.values is None:
            raise OutOfTime
        return solution.values

    def _separate(self, candidate: Candidate, prove: bool) -> bool:
        """Add violated cuts, looking harder until some turn up. Returns whether any did."""
        self.aim(candidate.first_stage, candidate.prices)
        allowance = self.settings.allowance(self.lower, self.lower)
        if not self.ambiguity.reaches_support and len(self.ambiguity.centres) >= _MANY_SAMPLES:
            # Many samples share few vertices, so the pool usually refutes a candidate without a solve.
            found, self._source = [part.estimate(1) for part in self.parts], "discovery"
            excess = candidate.value_with([own.values[:, 0] for own in found]) - candidate.value
            if excess > allowance and self._add_violated(candidate, found):
                return True
        exact = {part: self._assess(part) for part in self.parts if part.needs_no_oracle}
        unproven = [part for part in self.parts if part not in exact]
        self._source = "discovery" if unproven else "list" if self.ambiguity.reaches_support else "samples"
        for effort in self.efforts() if unproven else [POOL]:
            for part in unproven:
                self.discover(candidate, part, effort)
            found = [exact.get(part) or self._assess(part) for part in self.parts]
            estimate = candidate.value_with([own.values[:, 0] for own in found])
            feasible = not any(len(own.rays) for own in found)
            if feasible and candidate.admissible and not unproven:
                self.offer(candidate.first_stage, estimate)
                return not self.closed and self._add_violated(candidate, found)
            # Whatever part of the gap is left unused here makes the proof cheaper.
            enough = allowance / 20 if candidate.admissible else max(allowance, 1e-3 * abs(estimate))
            if (not feasible or estimate - candidate.value > enough) and self._add_violated(candidate, found):
                return True
        if not (prove and candidate.admissible and feasible):
            return False

        slack = max(allowance - (estimate - self.lower), allowance / 100) / 2 / len(unproven)
        bounds = [own.values[:, 0] + (0 if part in exact else np.inf) for part, own in zip(self.parts, found)]
        for part in unproven:
            question = Question(found[part.index].values[:, 0], slack, candidate.atoms[part.index].points)
            self._prove(candidate, part, question, bounds)
            if self.closed:
                return False
            found[part.index] = self._assess(part)
        return self._add_violated(candidate, found)

    def _add_violated(self, candidate: Candidate, found: list[Assessment]) -> bool:
        return self.add(
            [cut for part, own in zip(self.parts, found) for cut in self.cuts(candidate, part, own)]
        )

    def _prove(self, candidate: Candidate, part: Part, question: Question, bounds: list[Floats]) -> None:
        """Run the part's oracle to the end, or until its findings make the end pointless."""
        oracle, known = self.oracles[part.index], question.known
        start, searched = self.deadline.work, 0.0
        for finding in oracle.search(question):
            self._source = oracle.name
            if finding.bounds is not None:
                bounds[part.index] = np.minimum(bounds[part.index], finding.bounds)
                self.offer(candidate.first_stage, candidate.value_with(bounds))
            spent = self.deadline.work - start
            self._slow_proofs |= bool(spent > 0.05)
            # A short search is worth finishing for its upper bound, and for the other pieces that it meets.
            refuted = self.ambiguity.weights @ (question.known - known) > 2 * question.slack and spent > 0.05
            if finding.final or finding.infeasible or refuted or self.closed:
                return
            if self.assists_proof and spent > 0.1 and searched < spent / 20:
                # A long proof is wasted if it fails, so discovery gets a share of its time.
                before = self.deadline.work
                self.discover(candidate, part, RESTART)
                question.known = np.maximum(question.known, part.assess(1).values[:, 0])
                searched += self.deadline.work - before + 1e-3
            if self._rule_is_due(spent):
                self._bound_by_rule()
            if self.deadline.elapsed > self._reported + 0.5:
                self._report()
        self._oracle_gave_up = True

    def _extensive_is_due(self) -> bool:
        if self._extensive_tried or self.ambiguity.reaches_support or self.integer_master:
            return False
        return self.assists_proof and self._round >= 8 and self.deadline.work > extensive.work(self.layout)

    def _try_extensive(self) -> None:
        """Once cuts have cost as much as the extensive form would, take its decision and its duals."""
        self._extensive_tried = True
        if solved := extensive.solve(self.layout, self.settings):
            first_stage, cuts = solved
            self.add(cuts)
            self.aim(first_stage, np.zeros(0))
            found = [part.assess(1) for part in self.parts]
            if not self.layout.form.integer.any() and not any(len(own.rays) for own in found):
                recourse = sum(self.ambiguity.weights @ own.values[:, 0] for own in found)
                self.offer(first_stage, float(self.layout.first_cost @ with_one(first_stage) + recourse))

    def _rule_is_due(self, spent: float) -> bool:
        """The rule takes about a second: worth it in a long proof, or in a run that has no bound to show."""
        if self._rule_tried or not (self.assists_proof and self.ambiguity.reaches_support):
            return False
        pressed = math.isinf(self.upper) and (self.deadline.used > 0.2 or self.deadline.work > 2.0)
        return pressed or spent > (0.5 if self.settings.gap >= 1e-2 else 3.0)

    def _bound_by_rule(self) -> None:
        """An upper bound to show for a run that is stopped before its first proof."""
        from dro_spec.decision_rules import lifted_bound

        self._rule_tried = True
        rule = lifted_bound(self.layout.form, self.settings.silent)
        if rule and rule.first_stage is not None:
            self.offer(rule.first_stage, rule.upper_bound)
            self._report()
