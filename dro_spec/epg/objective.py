"""EPG-O: grows the master until its candidate is proven optimal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.deadline import OutOfTime
from dro_spec.epg import discovery
from dro_spec.epg.compression import count_vertices, minimal_cuts, supporting_cuts
from dro_spec.epg.master import Atoms, Cut, Layout, Master
from dro_spec.epg.oracles import oracle_for
from dro_spec.epg.oracles.interface import Question
from dro_spec.epg.part import Assessment, Part
from dro_spec.epg.pool import dual_keys
from dro_spec.epg.worst_case import worst_case
from dro_spec.errors import SolverError
from dro_spec.model import Outcome, Round
from dro_spec.settings import Settings
from dro_spec.solvers import Solution, Status
from dro_spec.solvers.diagnosis import optimum


class NoMasterOptimum(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True, eq=False)
class Candidate:
    first_stage: Floats
    prices: Floats
    levels: Floats  # parts × groups
    cost: float  # of the first stage and the prices
    value: float  # in the master
    duals: Floats
    admissible: bool  # False while integer variables are relaxed


class Search:
    """The loop that every generation method shares. Subclasses change what is looked for, and what is added."""

    master_type = Master
    vertices_per_round = 3
    most_groups: int | None = 64
    allows_blocks = True
    lists_vertices = True  # where they are few, and no oracle was asked for by name
    assists_proof = True  # with more discovery and a rule's bound, while a proof drags on
    cuts_are_evidence = True

    def __init__(self, layout: Layout, settings: Settings, bound_by_rule: bool = True) -> None:
        self.layout, self.settings, self.deadline = layout, settings, settings.deadline
        self.ambiguity = layout.ambiguity
        self.parts = [
            Part(index, recourse, self.ambiguity, settings) for index, recourse in enumerate(layout.recourses)
        ]
        self.oracles = (
            [oracle_for(part, settings.oracle) for part in self.parts]
            if self.ambiguity.reaches_support
            else []
        )
        self.master = self.master_type(layout, settings.backend)
        self.integer_master: Master | None = None
        self.lower, self.upper = -math.inf, math.inf
        self.best: Floats | None = None  # the decision that is proven to achieve `upper`
        self.candidate: Candidate | None = None
        self.source = "start"
        self._integers = np.flatnonzero(layout.form.integer)
        self._first_cost = layout.first_cost
        self._round, self._reported, self._pieces = 0, 0.0, set[tuple[int, bytes]]()
        self._random = np.random.default_rng(0)
        self._rule_tried = not bound_by_rule

    @property
    def blocks(self) -> bool:
        return self.allows_blocks and self.ambiguity.block_prices(np.zeros(0, int)) is not None

    @property
    def closed(self) -> bool:
        gap = self.upper - self.lower
        return math.isfinite(gap) and gap <= self.settings.allowance(self.lower, self.upper)

    def run(self, prove: bool = True) -> None:
        """Until the gap is closed, or, without `prove`, until discovery finds no more.

        Raises NoMasterOptimum, or OutOfTime. It can be called again after cuts have been added.
        """
        while not self.closed:
            self.candidate = self._solve_master()
            if self.closed:
                self.source = "master"
                self.report()
                return
            self.aim(self.candidate.first_stage, self.candidate.prices)
            found = self._separate(self.candidate, prove)
            self._round += 1
            self.report()
            if found or self.closed:
                continue
            if not self.candidate.admissible:
                self.integer_master = self.master_type(self.layout, self.settings.backend, integer=True)
                self.integer_master.add(self.master.cuts)
            else:
                return

    def aim(self, first_stage: Floats, prices: Floats) -> None:
        for part in self.parts:
            part.aim(first_stage, prices)

    def add(self, cuts: list[Cut]) -> bool:
        fresh = self.master.add(cuts)
        if self.integer_master:
            self.integer_master.add(fresh)
        self._pieces.update(
            (cut.part, key) for cut in fresh if cut.kind != "ray" for key in dual_keys(cut.duals)
        )
        return bool(fresh)

    def start(self) -> None:
        """Give every level a first cut, from the pools."""
        form = self.layout.form
        self.aim(
            np.clip(0.0, form.first_stage.lower, form.first_stage.upper),
            np.zeros(len(self.ambiguity.price_cost)),
        )
        for part in self.parts:
            functions = part.pool.vertices @ part.sides
            duals = part.pool.vertices[(with_one(part.centres) @ functions.T).argmax(axis=1)]
            at_centres = Assessment(
                np.zeros((len(duals), 1)), duals[:, None], part.centres[:, None], duals[:0], duals[:0]
            )
            cuts += self.cuts(part, at_centres, np.full(len(self.layout.groups), -np.inf))
        self.add(cuts)

    def report(self) -> None:
        self._reported = self.deadline.elapsed
        lower = min(self.lower, self.upper)
        self.settings.on_round(
            Round(self._round, self._reported, lower, self.upper, len(self._pieces), self.source)
        )

    def offer(self, first_stage: Floats, upper: float) -> None:
        if upper < self.upper:
            self.best, self.upper = first_stage, upper

    def _solve_master(self) -> Candidate:
        master, integers = self.master, self._integers
        if self.integer_master:
            gap = self.settings.allowance(self.lower, self.lower) / 4
            values = self._checked(self.integer_master.solve(self.deadline, gap), bounds=True)
            # An integer program has no duals: they come from the linear one, with its integers fixed.
            master.fix(integers, np.round(values[integers]))
        solution = master.solve(self.deadline)
        if self.integer_master and solution.status is Status.INFEASIBLE:
            raise SolverError(
                "the integer solution is infeasible once rounded; tighten any big-M coefficients"
            )
        first_stage, prices, levels = master.split(self._checked(solution, bounds=not self.integer_master))
        cost = float(self._first_cost @ with_one(first_stage) + self.ambiguity.price_cost @ prices)
        admissible = bool(self.integer_master) or not len(integers)
        value = solution.objective + master.constant
        return Candidate(first_stage, prices, levels, cost, value, optimum(solution)[1], admissible)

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
        self._atoms: list[Atoms] | None = None
        unproven = [
            part for part in self.parts if self.ambiguity.reaches_support and not part.pool.exhaustive
        ]
        assessments = {part.index: self.assess(part) for part in self.parts if part not in unproven}
        allowance = self.settings.allowance(self.lower, self.lower)
        self.source = "vertex list" if self.ambiguity.reaches_support else "samples"
        for effort in self.efforts() if unproven else [None]:
            for part in unproven:
                self.source = "discovery"
                self.discover(part, effort or 0)
                assessments[part.index] = self.assess(part)
            estimate = self._value(
                candidate, {index: found.values[:, 0] for index, found in assessments.items()}
            )
            feasible = not any(len(found.rays) for found in assessments.values())
            if feasible and candidate.admissible and not unproven:
                self.offer(candidate.first_stage, estimate)
            # The part of the gap that is left unused here makes the proof cheaper.
            enough = allowance / 20 if candidate.admissible else max(allowance, 1e-3 * abs(estimate))
            if self.closed:
                return False
            urgent = (
                not feasible or estimate - candidate.value > enough or (candidate.admissible and not unproven)
            )
            if urgent and self._add_violated(candidate, assessments):
                return True
        if not (prove and candidate.admissible and unproven and feasible):
            return False

        slack = max(allowance - (estimate - self.lower), allowance / 100) / 2
        bounds = {index: found.values[:, 0] for index, found in assessments.items()}
        for part in unproven:
            bounds[part.index] = np.full(len(part.centres), np.inf)
        for part in unproven:
            self._prove(candidate, part, assessments[part.index], slack / len(unproven), bounds)
            assessments[part.index] = self.assess(part)
        return not self.closed and self._add_violated(candidate, assessments)

    def efforts(self) -> list[int]:
        """How hard to look before the proof: 0 is the pool alone, 1 climbs from the worst case, 2 restarts."""
        return [1, 2] if len(self.ambiguity.centres) == 1 else [0, 1]

    def atoms(self, part: Part) -> Atoms:
        assert self.candidate is not None
        self._atoms = self._atoms or self.master.atoms(self.candidate.duals)
        return self._atoms[part.index]

    def discover(self, part: Part, effort: int) -> None:
        if effort == 1:
            atoms = self.atoms(part)
            discovery.climb(part, atoms.points, atoms.centres)
        elif effort == 2:
            discovery.restart(part, self._leaders(part), 2 * part.recourse.support.size, self._random)

    def _leaders(self, part: Part) -> Floats:
        found = part.assess(places=1 + 2 * part.recourse.support.size // len(part.centres))
        return found.vertices[np.isfinite(found.values)]

    def assess(self, part: Part) -> Assessment:
        return part.assess(self.vertices_per_round if len(part.centres) == 1 else 1)

    def _value(self, candidate: Candidate, values: dict[int, Floats]) -> float:
        weights = self.ambiguity.weights
        if not all(np.isfinite(own).all() for own in values.values()):
            return math.inf
        return candidate.cost + float(sum(weights @ own for own in values.values()))

    def _prove(
        self, candidate: Candidate, part: Part, found: Assessment, slack: float, bounds: dict[int, Floats]
    ) -> None:
        """Run the part's oracle to the end, or until its findings make the end pointless."""
        oracle, known = self.oracles[part.index], found.values[:, 0]
        question = Question(known.copy(), slack, self.atoms(part).points)
        start, searched = self.deadline.work, 0.0
        for finding in oracle.search(question):
            self.source = oracle.name
            if finding.bounds is not None:
                bounds[part.index] = np.minimum(bounds[part.index], finding.bounds)
                self.offer(candidate.first_stage, self._value(candidate, bounds))
            spent = self.deadline.work - start
            # A short search is worth finishing for its upper bound, and for the other pieces it meets.
            refuted = self.ambiguity.weights @ (question.known - known) > 2 * slack and spent > 0.05
            if finding.infeasible or refuted or self.closed:
                return
            if self.assists_proof and spent > 0.2 and searched < spent / 10:
                searched += self._search_meanwhile(part, question)
            if self.assists_proof and spent > (0.2 if math.isfinite(self.deadline.remaining) else 2.0):
                self._bound_by_rule()
            if self.deadline.elapsed > self._reported + 0.5:
                self.report()

    def _search_meanwhile(self, part: Part, question: Question) -> float:
        """A long proof is wasted if it fails, so discovery gets a share of its time. Returns the work."""
        start = self.deadline.work
        self.discover(part, 2)
        question.known = np.maximum(question.known, part.assess(1).values[:, 0])
        return self.deadline.work - start + 1e-3

    def _bound_by_rule(self) -> None:
        """Once: an upper bound to show for a run that is stopped before its first proof."""
        if not self._rule_tried:
            from dro_spec.decision_rules import lifted_bound

            self._rule_tried = True
            quiet = replace(self.settings, on_round=lambda _: None)
            if (rule := lifted_bound(self.layout.form, quiet)) and rule.first_stage is not None:
                self.offer(rule.first_stage, rule.upper_bound)

    def _add_violated(self, candidate: Candidate, assessments: dict[int, Assessment]) -> bool:
        cuts = [self.cuts(part, assessments[part.index], candidate.levels[part.index]) for part in self.parts]
        return self.add([cut for own in cuts for cut in own])

    def cuts(self, part: Part, found: Assessment, levels: Floats) -> list[Cut]:
        cuts = [
            Cut("ray", part.index, ray[None], point[None]) for ray, point in zip(found.rays, found.ray_points)
        ]
        thresholds = np.where(
            np.isfinite(levels), levels + 1e-13 * np.abs(np.nan_to_num(levels)) + 1e-13, levels
        )
        if self.blocks:
            chosen = found.vertices[0, found.values[0] > thresholds[0]]
            return cuts + [Cut("block", part.index, vertex[None], part.centres) for vertex in chosen]
        return cuts + [
            Cut("points", part.index, found.vertices[members, place], found.points[members, place], group)
            for group, members in enumerate(self.layout.groups)
            for place in range(found.values.shape[1])
            if np.isfinite(found.values[members, place]).all()
            and self.layout.shares(group) @ found.values[members, place] > thresholds[group]
        ]

    def conclude(self) -> tuple[Outcome, list[Cut]]:
        """The outcome so far, and the cuts that prove its lower bound."""
        master, candidate = self.master, self.candidate
        if candidate is None:
            return Outcome("limit", self.lower, self.upper, self.best), list(master.cuts)
        duals, cuts = candidate.duals, list(master.cuts)
        if not self.integer_master:
            cuts = supporting_cuts(master, duals)
        elif self.best is not None and (self.best != candidate.first_stage)[self._integers].any():
            master.fix(self._integers, self.best[self._integers])
            duals = optimum(master.program.solve())[1]
        try:
            cuts = minimal_cuts(master, cuts, self.lower, self.settings) if self.closed else cuts
        except (OutOfTime, KeyboardInterrupt):
            pass
        if self.lower > self.upper + 10 * self.settings.allowance(self.upper, self.upper) + 1e-7:
            raise SolverError(
                "the lower bound passed the upper bound: the problem is too ill-conditioned to certify"
            )
        decision = candidate.first_stage if self.best is None and candidate.admissible else self.best
        distribution = worst_case(self.layout, master.atoms(duals))
        lower = min(self.lower, self.upper)
        status = "optimal" if self.closed else "limit"
        return Outcome(status, lower, self.upper, decision, distribution, count_vertices(cuts)), cuts
