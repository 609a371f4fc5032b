"""Runs the methods that suit a problem with periods, and has their claims checked."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.certificate import Certificate
from dro_spec.certificate.periods import PeriodProof, PeriodRule
from dro_spec.checker import periods as checker
from dro_spec.checker.decision import check_decision
from dro_spec.checker.problem import Amount, require
from dro_spec.core.deadline import Deadline
from dro_spec.core.logs import logger, nested_solve
from dro_spec.core.stopping import Reason, Stopped, stoppable
from dro_spec.core.tolerances import COST_ERROR
from dro_spec.core.tuning import periods as tuning
from dro_spec.core.tuning.search import CHECKING_SECONDS
from dro_spec.driver.periods.stepping import PeriodSteps, tree_nodes
from dro_spec.driver.periods.steps import TwoStage, step_solver, worst_paths
from dro_spec.driver.refusals import no_decision
from dro_spec.driver.run import Answer, Sensitivity, claims_of
from dro_spec.driver.stepping.policy import all_variables, stepping_policy
from dro_spec.errors import DrospecError, LicenceError, ModelWarning, SolverError, UnboundedError
from dro_spec.methods.periods.bounds import Bounds
from dro_spec.methods.periods.dynamic import DynamicProgramming
from dro_spec.methods.periods.paths import WorstPaths
from dro_spec.methods.periods.rules import FoundRule, Rules
from dro_spec.methods.periods.samples import SampleTree
from dro_spec.methods.settings import Settings
from dro_spec.model import NoOptimum, Outcome
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.periods.approximation import Approximation
from dro_spec.model.periods.peaks import with_running_maxima
from dro_spec.model.periods.states import chain_of, later_terms
from dro_spec.model.periods.structure import (
    Dependence,
    dependence,
    holds_each_period,
    lone_share,
    rule_support,
)
from dro_spec.model.periods.timeline import Timeline
from dro_spec.model.periods.tree import NoDecision
from dro_spec.model.statement import Statement
from dro_spec.policy import Policy
from dro_spec.policy.parts import Stepping
from dro_spec.solvers.waiting import BackgroundTask

log = logger(__name__)

_BY_POINTS = "a bound on the cost from each period on, at the states that the policy can reach"
_BY_RULE = "a decision rule that sees only the past, and is feasible on every path"
_BY_TREE = "the decisions on every path of the scenario tree"


class PeriodRun:
    """One method raises the lower bound, and may lower the upper one. Decision rules may run beside it."""

    def __init__(self, statement: Statement, settings: Settings, two_stage: TwoStage) -> None:
        self.statement, self._two_stage = statement, two_stage
        self.settings = replace(settings, constant=statement.constant)
        self.timeline, self.bounds = Timeline.of(statement), Bounds(self.settings)
        self.dependence = dependence(self.timeline)
        self.dynamic: DynamicProgramming | None = None
        self.paths: WorstPaths | None = None
        self.samples: SampleTree | None = None
        self._rule: tuple[PeriodRule, float] | None = None  # the best, with its cost
        self._work: defaultdict[object, float] = defaultdict(float)  # of each method so far

    def solve(self) -> Answer:
        """Raises InfeasibleError, UnboundedError and SolverError."""
        try:
            with stoppable() as token:
                self._search()
        except NoDecision as conflict:
            raise self._infeasible(conflict) from None
        except NoOptimum:
            raise self._unbounded() from None
        return self._answer(token.reason)

    # The search

    def _search(self) -> None:
        timeline, bounds, deadline = self.timeline, self.bounds, self.settings.deadline
        self._choose_methods()
        rules = Rules(timeline, support) if (support := rule_support(timeline)) else None
        spent = 0.0  # on rules
        while not bounds.closed:
            if self.dynamic and self._best_rule and self.dynamic.add_mean_state_cuts():
                continue
            # Dynamic programming has an upper bound of its own, so only quick rules come before it is slow.
            is_patient = self.dependence is Dependence.NONE and not self._method_now.gave_up
            is_waiting = is_patient and deadline.work < tuning.FIRST_RULE_AFTER
            if rules and not is_waiting and (work := rules.expected_work()) < math.inf:
                share = 1.0 if bounds.upper < math.inf else tuning.URGENT_RULES
                share *= tuning.EARLY_RULES if is_patient and deadline.work < tuning.RULES_AFTER else 1.0
                if (
                    self._method_now.gave_up
                    or (bounds.upper == math.inf and not is_patient)
                    or spent + work <= share * deadline.work
                ):
                    spent += work
                    helps = self._try_rule(rules, work, beside=is_patient or bounds.upper < math.inf)
                    if is_patient and not helps:
                        rules = None
                    continue
            if self._method_now.gave_up:
                return
            self._round()

    def _choose_methods(self) -> None:
        timeline, by_period = self.timeline, self.dependence is Dependence.NONE
        if by_period or (self.dependence is Dependence.ANY and holds_each_period(timeline)):
            log.info(
                "Using dual dynamic programming, because the set %s.",
                "applies anew in each period" if by_period else "holds independent periods",
            )
            approximation = Approximation(
                with_running_maxima(timeline), step_solver(self.settings, self._two_stage)
            )
            self.dynamic = DynamicProgramming(approximation, self.bounds, lower_only=not by_period)
        if self.dependence is Dependence.ANY:
            log.info("Bounding by decision rules and a tree of paths, because the set holds whole paths.")
            self.paths = WorstPaths(timeline, self.bounds)
        if self.dependence is not Dependence.TREE:
            return
        log.info("Solving on a scenario tree, because the samples are whole paths.")
        self.samples = SampleTree(timeline, self.bounds)
        if lone_share(self.samples.tree) > 0.5:
            warnings.warn(
                "most samples share their first period with no other, so that period gives away the whole "
                "path, and the decisions have foresight again. Add `each_period = true` under [ambiguity], "
                "or give samples that branch",
                ModelWarning,
                stacklevel=2,
            )

    @property
    def _method_now(self) -> DynamicProgramming | SampleTree | WorstPaths:
        """The first that has not given up, or else the last. One that has stalled shares the work."""
        methods = [own for own in (self.dynamic, self.paths, self.samples) if own]
        if self.dynamic and self.dynamic.is_stalled:
            methods.sort(key=self._work.__getitem__)
        return next((own for own in methods if not own.gave_up), methods[-1])

    def _round(self) -> None:
        method, deadline = self._method_now, self.settings.deadline
        before = deadline.work
        try:
            method.round()
        except SolverError as error:
            if isinstance(error, LicenceError) or self.bounds.upper == math.inf:
                raise
            log.info("A method gives up and keeps the bounds that it has proven, because %s.", error)
            method.gave_up = True
        self._work[method] += deadline.work - before

    def _try_rule(self, rules: Rules, work: float, beside: bool) -> bool:
        """Returns False if the rule is worse than what the method itself has found."""
        settings, bounds, deadline = self.settings, self.bounds, self.settings.deadline
        find, due = partial(self._checked_rule, rules, Deadline(deadline.remaining)), deadline.work + work
        task = BackgroundTask(find) if beside and settings.usable_threads > 1 else None
        try:
            # Without a time limit the answer counts after a fixed amount of work, so threads change nothing.
            while beside and not (bounds.closed or self._method_now.gave_up):
                is_due = task.finished if task and deadline.remaining < math.inf else deadline.work >= due
                if is_due:
                    break
                self._round()
            if bounds.closed:
                return True
            found = (
                task.answer(partial(bounds.report_if_due, "optimising a decision rule")) if task else find()
            )
        except (Stopped, KeyboardInterrupt):
            if task and task.finished:
                self._take_rule(task.answer(lambda: None))
            raise
        finally:
            if task:
                task.cancel()
        return self._take_rule(found)

    def _checked_rule(self, rules: Rules, deadline: Deadline) -> tuple[FoundRule, Amount] | None:
        try:
            if (found := rules.solve(self.settings.backend, deadline)) is not None:
                return found, checker.cost_of_rule(self.timeline, found.rule, self.settings.backend, deadline)
        except LicenceError:
            rules.is_exhausted = True
        except SolverError as error:
            log.info("A decision rule is dropped, because %s.", error)
        return None

    def _take_rule(self, checked: tuple[FoundRule, Amount] | None) -> bool:
        bounds = self.bounds
        if checked is None:
            return True
        found, cost = checked
        if self.paths:
            self.paths.take(found)
        if cost.value < bounds.upper:
            self._rule, bounds.upper, bounds.size = (found.rule, cost.value), cost.value, cost.terms
            bounds.start = found.rule.coefficients.column(0)[self.timeline.variables_of_step[0]]
            bounds.report("rule", len(found.rule.coefficients.values))
        return self._best_rule is not None

    @property
    def _best_rule(self) -> PeriodRule | None:
        """The one that gives the upper bound, if any does."""
        return self._rule[0] if self._rule and self._rule[1] <= self.bounds.upper else None

    # No optimum

    def _infeasible(self, conflict: NoDecision) -> DrospecError:
        rows = (self.dynamic.approximation.timeline if self.dynamic else self.timeline).rows
        names = [rows.names[row] for row in np.unique(conflict.rows).tolist()]
        error = no_decision(
            [*names, *["the first stage's integers"] * conflict.by_integers, "the bounds of the variables"],
            [],
        )
        error.args = (
            f"{error}. With [periods] they must hold on every path, though no decision sees the future",
        )
        return error

    def _unbounded(self) -> DrospecError:
        """Having no decision outranks having no best one."""
        statement = self.statement
        if self.timeline.in_cost.any():
            costless = replace(statement, compiled=statement.compiled.with_costs_times(0.0), constant=0.0)
            with nested_solve(), warnings.catch_warnings():
                warnings.simplefilter("ignore", ModelWarning)
                outcome = PeriodRun(costless, self.settings.silent, self._two_stage).solve().outcome
            if outcome.upper_bound == math.inf:
                return SolverError("the problem is unbounded or infeasible: no feasible policy was found")
        return UnboundedError(
            "the problem is unbounded: the objective improves without limit over the periods. Add a bound, "
            "or check the signs of the costs; a variable without `lower` may be negative"
        )

    # The answer

    def _answer(self, reason: Reason | None) -> Answer:
        bounds, statement, count = self.bounds, self.statement, len(self.statement.form.c)
        lower, upper = bounds.lower, bounds.upper
        require(
            lower <= upper + COST_ERROR * bounds.size,
            "the bounds have crossed, since the numbers range too widely",
        )
        lower = upper if upper - lower <= COST_ERROR / 10 * bounds.size else lower
        outcome = Outcome(
            "optimal" if bounds.closed else "limit",
            lower,
            upper,
            stopped_by=None if bounds.closed else reason or "proof",
        )
        words: tuple[str, ...] = ()
        if upper < math.inf:
            check_decision(statement.form, bounds.start[:count])
            with stoppable() as token:
                if bounds.closed:
                    self._check(Deadline(self.settings.deadline.remaining + CHECKING_SECONDS))
            if token.reason:
                outcome = replace(outcome, status="limit", stopped_by=token.reason)
            with stoppable():
                outcome = replace(outcome, worst_case=self._worst_case())
            outcome = replace(outcome, first_stage=bounds.start[:count] + 0.0)
            words = (_BY_RULE if self._best_rule else _BY_TREE if self.samples else _BY_POINTS,)
        # The rows of the first stage lead those of step 0, in every method.
        rows = None if bounds.multipliers is None else bounds.multipliers[: len(statement.form.a)]

        def certificate() -> Certificate:
            return replace(
                claims_of(statement, replace(outcome, worst_case=None), self.settings.gap),
                periods=self._proof,
            )

        nothing = np.zeros((0, len(statement.support.variables)))
        return Answer(
            outcome,
            certificate,
            None,
            lambda: Sensitivity(rows),
            lambda: nothing,
            words,
            lambda: self._policy(certificate()),
        )

    def _check(self, deadline: Deadline) -> None:
        """Each cut and point was confirmed when it was made. This tests the points that are kept."""
        if self.dynamic and self._best_rule is None:
            solver = step_solver(replace(self.settings, deadline=deadline), self._two_stage)
            cost = checker.cost_of_points(
                Approximation(self.dynamic.approximation.timeline, solver),
                self._proof.steps,
                self.bounds.start,
            )
            require(
                cost.value <= self.bounds.upper + cost.doubt(COST_ERROR),
                "the kept points prove less than the search did",
            )

    @cached_property
    def _proof(self) -> PeriodProof:
        dynamic, tree, rule = self.dynamic, self.paths or self.samples, self._best_rule
        steps = (
            dynamic.approximation.proof(dynamic.best_lower, None if rule else dynamic.best_upper)
            if dynamic
            else ()
        )
        return PeriodProof(self.bounds.start, steps, rule, tree.proof if tree else None)

    def _worst_case(self) -> Distribution | None:
        if (samples := self.samples) and samples.values is not None:
            matrix, constants, _ = samples.tree.costs
            chances = samples.outcomes.worst(matrix @ samples.values + constants).chances
            return Distribution(samples.tree.paths[chances > 0], chances[chances > 0])
        if self.paths and self.paths.worst_case:
            return self.paths.worst_case
        if self.dynamic and self.dynamic.best_lower:
            with suppress(NoDecision):
                return worst_paths(self.dynamic.approximation, self.bounds.start)
        return None

    def _stepping(self) -> tuple[Timeline, Stepping]:
        timeline, proof = self.timeline, self._proof
        if self.dynamic and proof.rule is None:
            timeline, chains = self.dynamic.approximation.timeline, self.dynamic.approximation.chains
            return timeline, PeriodSteps(
                self.statement, timeline, chains, proof.start, points=proof.steps
            ).build()
        chain, nodes = chain_of(timeline, later_terms(timeline)), []
        if samples := self.samples:
            with stoppable():
                samples.tidy()
            assert samples.values is not None
            nodes = tree_nodes(samples.tree, samples.values, chain)
        return timeline, PeriodSteps(
            self.statement, timeline, [chain], proof.start, rule=proof.rule, nodes=nodes
        ).build()

    def _policy(self, certificate: Certificate) -> Policy:
        (timeline, steps), decision = self._stepping(), self.bounds.start[: len(self.statement.form.c)]
        policy = replace(stepping_policy(self.statement, decision, steps), certificate=certificate)
        if (worst := self._some_paths()) is not None:
            checker.check_reactions(timeline, worst, all_variables(policy, decision, worst))
        return policy

    def _some_paths(self) -> Floats | None:
        """Paths on which the policy must have a reaction."""
        if (samples := self.statement.form.ambiguity.samples) is not None:
            return samples[: tuning.CHECKED_PATHS]
        if self.dynamic:
            return self.dynamic.drawn_paths(tuning.CHECKED_PATHS)
        return self.paths.proof.paths[-tuning.CHECKED_PATHS :] if self.paths and self.paths.proof else None
