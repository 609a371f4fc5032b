"""Solves one model through the public API, and holds every claim against exact arithmetic.

A claim is true if it holds for the data as given, or for data within 1e-8 of itself. In full:

- The decision meets its bounds and integrality exactly. A row of either stage, or a reaction's bound, may
  miss by 1e-8 of the sum of the sizes of its own terms.
- A piece may be chosen just outside its region, so a reaction may also pass a bound by what moving the point
  by 1e-8 of itself would undo. Put back on that bound, it must still meet every row and have the best cost.
- A cost may be as low as the exact one with every number of the rows and costs moved by 1e-8 of itself in
  its favour, and as high as with every number moved against it (see `moved`). So the decision's loosened
  worst-case cost must not exceed the objective or the upper bound, and neither the lower bound nor the
  objective less the asked gap may exceed the tightened optimum. The gap counts both with and without the
  objective's constant, which never moves. A maximisation is judged as the minimisation of its negative.
- `InfeasibleError` needs the given or a tightened problem to be infeasible, and `UnboundedError` the given or
  a loosened one to be unbounded. A move that leaves nothing feasible excuses no cost. Where only loosened
  data is feasible, a cost has no upper limit.
- A reported objective or bound may be off by four units in its last place. A policy's value or reaction may
  be off by four units in the last place of the terms of its stored affine function.
- The reported gap is (upper - lower) / max(|upper|, |lower|), or zero for two zeros, to 1e-8 of itself plus
  eight units in the last place of one.

Each claim may use a move of its own. There is no absolute tolerance. Output during the solve, other than a
`ModelWarning`, does not change the outcome, but the verdict has `failed`.
"""

from dataclasses import dataclass, replace

import dro_spec
from tests.numerics.capture import captured_output
from tests.numerics.claims import result_faults
from tests.numerics.reactions import Answers
from tests.numerics.reference import NoReferenceError
from tests.numerics.truth import Truth

OUTCOMES = ("right", "unsolved", "false", "crashed", "no reference")


@dataclass(frozen=True)
class Verdict:
    outcome: str
    faults: tuple = ()  # pairs of a kind and the details, one for each kind
    complete: bool | None = None  # None without a policy
    verified: bool | None = None  # None if `verify` was not asked
    failure: str = ""  # of `verify`
    gap_open: bool = False  # called optimal with a reported gap above the one asked for
    output: str = ""  # what the solve wrote to the terminal

    @property
    def failed(self):
        return self.outcome in ("false", "crashed") or bool(self.output)

    @property
    def reason(self):
        return "; ".join(f"{kind}: {details}" for kind, details in self.faults)


def judge(document, *, cache=None, verify=True, gap=1e-6, backend="ortools", **options):
    """The verdict on `dro_spec.solve` for a dict in the `matrices` form. `options` go to it unchanged."""
    with captured_output(dro_spec.ModelWarning) as output:
        try:
            answer = dro_spec.solve(document, gap=gap, backend=backend, **{"threads": 1, **options})
        except Exception as error:
            answer = error
    try:
        verdict = assess(Truth(document, cache), answer, gap)
    except NoReferenceError as error:
        verdict = Verdict("no reference", (("no reference", str(error)),))
    verdict = replace(verdict, output=output.getvalue())
    if verify and verdict.complete is not None:
        verdict = _with_verification(verdict, document, answer.policy, backend)
    return verdict


def assess(truth, answer, gap=1e-6):
    """The verdict on what a solve returned or raised."""
    if isinstance(answer, Exception):
        return _assess_error(truth, answer)
    faults, policy = list(result_faults(truth, answer, gap)), answer.policy
    if policy is not None:
        if dict(policy.first_stage) != dict(answer.first_stage):
            faults.append(("policy is for another decision", str(policy.first_stage)))
        faults += Answers(truth, policy).faults()
    complete = None if policy is None else bool(policy.complete)
    gap_open = answer.status == "optimal" and (answer.gap or 0) > gap
    if faults:
        first_of_each_kind = tuple(reversed(dict(reversed(faults)).items()))
        return Verdict("false", first_of_each_kind, complete, gap_open=gap_open)
    if answer.status != "optimal":
        return Verdict("unsolved", ((f"status {answer.status}", f"the gap is {answer.gap}"),), complete)
    return Verdict("right", (), complete, gap_open=gap_open)


def _assess_error(truth, error):
    for kind, is_true in (
        (dro_spec.InfeasibleError, truth.can_be_infeasible),
        (dro_spec.UnboundedError, truth.can_be_unbounded),
    ):
        if isinstance(error, kind):
            fault = (f"wrong {kind.__name__}", f"the optimum is {truth.shown(truth.cost)}")
            return Verdict("right") if is_true() else Verdict("false", (fault,))
    refused = isinstance(error, dro_spec.SolverError | dro_spec.InputError)
    return Verdict("unsolved" if refused else "crashed", ((type(error).__name__, _one_line(error)),))


def _with_verification(verdict, document, policy, backend):
    try:
        with captured_output(dro_spec.ModelWarning):
            verification = dro_spec.verify(document, policy, backend=backend)
    except dro_spec.DrospecError as error:
        return replace(verdict, verified=False, failure=_one_line(error))
    except Exception as error:
        fault = (f"{type(error).__name__} in verify", _one_line(error))
        return replace(verdict, outcome="crashed", faults=(*verdict.faults, fault), verified=False)
    failed = [f"{check.name}: {check.detail}" for check in verification.checks if not check.passed]
    return replace(verdict, verified=bool(verification.passed), failure=_one_line("; ".join(failed)))


def _one_line(message):
    return " ".join(str(message).split())[:400]
