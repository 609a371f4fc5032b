"""Tries one way after another, until the checker accepts an answer."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from dro_spec.certificate import LowerBoundProof
from dro_spec.checker import CheckedProblem, CheckFailed, judge
from dro_spec.checker.outcome import Prover
from dro_spec.checker.upper_bound import UpperBound
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import stop_caller, stoppable
from dro_spec.driver import refusals
from dro_spec.driver.attempts import RULES, Found, NoFeasibleRule, Options, attempt
from dro_spec.driver.proving import Proofs, restricted
from dro_spec.driver.recovery import (
    PATIENT,
    PRECAUTION,
    checked_problem,
    in_fractions,
    last_resort,
    sizes_at,
)
from dro_spec.errors import InfeasibleError, LicenceError, ProofTooLong, SolverError
from dro_spec.kernels.precise.backend import PreciseBackend
from dro_spec.methods.settings import Settings
from dro_spec.model import MatrixForm, NoOptimum, Outcome, Round
from dro_spec.model.big_m import restrictions
from dro_spec.model.statement import Statement
from dro_spec.reformulation import Reduced, reduce

# Rather than lose an answer, the checker may overrun a time limit by these seconds and this share of the run.
_CHECKING_SECONDS, _CHECKING_SHARE = 1.0, 0.1


class Run:
    """`settings.on_round` hears provisional bounds, in the statement's units."""

    def __init__(self, statement: Statement, settings: Settings, options: Options) -> None:
        self.statement, self.options, self._on_round = statement, options, settings.on_round
        self.settings = replace(settings, on_round=self._numbered)
        self._earlier_rounds = self._rounds = 0
        self.reduced = reduce(statement, settings.backend)
        self.problem = checked_problem(self.reduced, settings)
        self._latest: Outcome | None = None  # of the last attempt that had a decision, checked or not
        self._trouble: SolverError | None = None

    def solve(self) -> Found:
        """Raises InfeasibleError, UnboundedError, or, when nothing helps, SolverError."""
        for way in self._ways():
            self._earlier_rounds = self._rounds
            try:
                with stoppable() as token:
                    if (found := self._tried(way)) is not None:
                        return found
            except LicenceError:
                raise
            except ProofTooLong as error:
                if not self.problem.wide:
                    raise
                self._trouble = error
            except SolverError as error:
                self._trouble = self._trouble if isinstance(self._trouble, CheckFailed) else error
            if token.reason or not self.settings.deadline.remaining:
                outcome = Outcome("limit", stopped_by=token.reason or "time")
                return Found(outcome, LowerBoundProof(lambda: ()), self.reduced)
        raise last_resort(self.statement, self._trouble)

    def _numbered(self, state: Round) -> None:
        self._rounds = self._earlier_rounds + state.number
        self._on_round(replace(state, number=self._rounds))

    def _ways(self) -> Iterator[Callable[[], Found | None]]:
        problem, settings, options = self.problem, self.settings, self.options
        careful = replace(settings, backend=PreciseBackend(settings.backend), structure=False)
        if problem.wide:
            settings = replace(
                settings, backend=PreciseBackend(settings.backend, linear=options.method in RULES)
            )
        for form in restrictions(problem.form) if problem.wide else ():
            yield partial(self._restricted, form, options)
            options = replace(options, memory=None)
        yield partial(self._in_floats, self.reduced, settings, options)
        options = replace(options, memory=None)
        if options.method not in RULES:
            yield lambda: self._in_fractions(PRECAUTION)
        for by_rows in (True, False):
            reduced = self.reduced.rescaled(sizes_at(problem, self._latest, by_rows))
            yield partial(self._in_floats, reduced, careful, options)
        if options.method not in RULES:
            yield lambda: self._in_fractions(PATIENT)

    def _tried(self, way: Callable[[], Found | None]) -> Found | None:
        try:
            return way()
        except NoOptimum as claim:
            raise refusals.confirmed(self._checker(), claim, self._solved) from None
        except NoFeasibleRule:
            raise InfeasibleError(
                f"no {self.options.method} rule is feasible on all of the support; "
                "the default method needs none"
            ) from None

    def _solved(self, form: MatrixForm) -> Outcome:
        """Of a problem derived from this one's statement."""
        derived = replace(self.statement, form=form, constant=0.0)
        outcome = Run(derived, replace(self.settings.silent, oracle="auto"), Options()).solve().outcome
        if outcome.status != "optimal":
            stop_caller(outcome.stopped_by)
        return outcome

    def _checker(self, stopped: bool = False) -> CheckedProblem:
        deadline = self.settings.deadline
        extra = _CHECKING_SECONDS + _CHECKING_SHARE * deadline.elapsed
        clock = Deadline(extra if stopped else deadline.remaining + extra)
        clock.work = deadline.work
        return self.problem.until(clock)

    def _judged(
        self,
        found: Found,
        prover: Callable[[CheckedProblem], Prover],
        restriction: CheckedProblem | None = None,
    ) -> Outcome:
        """`prover` is given the problem on which the upper bound was found."""
        outcome, gap = found.outcome, self.settings.gap

        def judged(claims: Outcome) -> Outcome:
            checker = self._checker(stopped=claims.status == "limit")
            own = restriction and restriction.until(checker.deadline)
            return judge(checker, claims, found.lower_proof, gap, prover(own or checker), own)

        if outcome.first_stage is not None:
            self._latest = outcome
        if outcome.status != "limit":
            with stoppable() as token:
                return judged(outcome)
            outcome = replace(outcome, status="limit", stopped_by=token.reason)
        return judged(outcome)

    def _in_floats(
        self,
        reduced: Reduced,
        settings: Settings,
        options: Options,
        restriction: CheckedProblem | None = None,
    ) -> Found:
        found = attempt(restriction or self.problem, reduced, settings, options)
        upper_proof, worst = found.outcome.upper_proof, found.outcome.worst_case
        outcome = self._judged(
            found,
            lambda problem: (
                Proofs(problem, reduced, upper_proof, worst.points if worst else None).after_search
            ),
            restriction,
        )
        return replace(found, outcome=outcome)

    def _restricted(self, form: MatrixForm, options: Options) -> Found | None:
        reduced, settings = restricted(self.reduced, form, self.problem), self.settings
        if reduced.wide:
            settings = replace(
                settings, backend=PreciseBackend(settings.backend, linear=options.method in RULES)
            )
        try:
            found = self._in_floats(reduced, settings, options, checked_problem(reduced, settings))
        except NoFeasibleRule:
            return None  # which says nothing of the problem as written
        # The policy is that of the problem as written, which also has the points between the extremes.
        return replace(found, reduced=self.reduced, decomposition=None)

    def _in_fractions(self, work: float) -> Found | None:
        found = in_fractions(self.problem, self.reduced, self.settings, work)
        if found is None:
            return None
        outcome = self._judged(
            found, lambda _: lambda _, claimed, met: UpperBound(replace(met, value=claimed))
        )
        pieces, seconds = outcome.objective_pieces or 0, self.settings.deadline.elapsed
        self.settings.on_round(
            Round(1, seconds, outcome.lower_bound, outcome.upper_bound, pieces, "fractions")
        )
        return replace(found, outcome=outcome)
