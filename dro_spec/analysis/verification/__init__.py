"""Rechecks a policy against its problem, trusting nothing that the solve did."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dro_spec.analysis.verification import bounds
from dro_spec.analysis.verification.claims import TOLERANCE, Claims, Fault, require
from dro_spec.analysis.verification.pieces import BlockCheck, block_checks
from dro_spec.api import Overrides, Source, load
from dro_spec.arrays import Floats
from dro_spec.display import Displayed, Summary, Table, counted
from dro_spec.epg.policy.assembly import domain_of, offset_of, transforms_of
from dro_spec.errors import SolverError
from dro_spec.files import PathLike
from dro_spec.model.fingerprint import problem_hash
from dro_spec.policy import Policy, load_policy
from dro_spec.reductions import reduce
from dro_spec.settings import Settings
from dro_spec.solvers import load_backend
from dro_spec.wording import bound_names, listing, row_names


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


@dataclass(frozen=True, repr=False)
class Verification(Displayed):
    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return {"passed": self.passed, "checks": [asdict(check) for check in self.checks]}

    def summary(self) -> Summary:
        rows = [("passed" if check.passed else "FAILED", check.name, check.detail) for check in self.checks]
        return Summary(
            f"The policy {'passes every check' if self.passed else 'FAILS its checks'}", [Table(rows)]
        )


def verify(
    problem: Source, policy: Policy | PathLike, *, set: Overrides = None, backend: str = "ortools"
) -> Verification:
    """Check every claim of a policy. If the hash does not match, nothing else is checked."""
    form = load(problem, set=set).form
    policy = policy if isinstance(policy, Policy) else load_policy(policy)
    if policy.problem_hash != problem_hash(form):
        return Verification(
            (Check("hash", False, "the policy was made for another problem, or with other overrides"),)
        )
    settings = Settings(load_backend(backend))
    claims = Claims(reduce(form, settings.backend), policy, settings)
    checks = [_attempt("hash", lambda: _check_description(claims))]
    if not checks[0].passed:
        return Verification(tuple(checks))
    blocks: list[BlockCheck] = []

    def pieces() -> str:
        blocks.extend(block_checks(claims))
        for block in blocks:
            block.check_pieces()
        return f"{counted(policy.pieces, 'piece')}: each is dual feasible, and optimal on its region"

    def coverage() -> str:
        require(len(blocks) == len(policy.blocks), "the blocks could not be matched with the problem")
        for block in blocks:
            if block.block.complete:
                block.check_coverage()
        return "every realisation is covered" if policy.complete else "the policy says that it is incomplete"

    checks += [
        _attempt("first stage", lambda: _check_first_stage(claims)),
        _attempt("pieces", pieces),
        _attempt("coverage", coverage),
    ]
    covering = [block for block in blocks if block.block.complete and checks[-1].passed and checks[-2].passed]
    achieved, proven = ("upper bound", "lower bound")[:: 1 if form.sense == "min" else -1]
    checks += [
        _attempt(achieved, lambda: bounds.check_achieved(claims, covering)),
        _attempt(proven, lambda: bounds.check_proven(claims)),
        _attempt("worst case", lambda: bounds.check_worst_case(claims)),
    ]
    return Verification(tuple(checks))


def _attempt(name: str, check: Callable[[], str]) -> Check:
    try:
        return Check(name, True, check())
    except Fault as fault:
        return Check(name, False, str(fault))
    except SolverError as error:
        return Check(name, False, f"it could not be checked: {error}")


def _close(first: Floats, second: Floats, tolerance: Floats | float = 0.0) -> bool:
    return first.shape == second.shape and bool(
        (np.abs(first - second) <= 1e-9 * np.abs(second) + tolerance).all()
    )


def _check_description(claims: Claims) -> str:
    """The hash is only a label, so what the file repeats of the problem is compared too."""
    policy, form = claims.policy, claims.reduced.original
    require(
        (policy.sense, policy.uncertain_names, policy.decision_names, sorted(policy.first_stage))
        == (
            form.sense,
            form.support.variables.names,
            form.second_stage.names,
            sorted(form.first_stage.names),
        ),
        "the policy's names or sense are not the problem's",
    )
    stored, own = policy.support, domain_of(claims.reduced)
    require(
        _close(np.array([stored.lower, stored.upper]), np.array([own.lower, own.upper]), own.tolerance / 10)
        and _close(stored.tolerance, own.tolerance, own.tolerance / 10)
        and _close(np.column_stack([stored.H.dense(), stored.h]), np.column_stack([own.H.dense(), own.h]))
        and np.array_equal(stored.equality, own.equality),
        "the policy's support is not the problem's",
    )
    transforms = transforms_of(claims.reduced.units)
    require(
        len(transforms) == len(policy.transforms)
        and all(
            np.array_equal(stored.inputs, own.inputs)
            and np.array_equal(stored.outputs, own.outputs)
            and _close(stored.matrix, own.matrix, 1e-12 * np.abs(own.matrix).max())
            for stored, own in zip(policy.transforms, transforms)
        ),
        "the policy's change of variables is not the problem's",
    )
    return "the policy belongs to this problem"


def _check_first_stage(claims: Claims) -> str:
    form, original, decision = claims.reduced.form, claims.reduced.original, claims.first_stage
    slack = form.A @ decision - form.a
    allowed = TOLERANCE * (1 + abs(form.A) @ np.abs(decision))
    broken = row_names(
        form.first_rows, np.flatnonzero(np.where(form.first_rows.equality, np.abs(slack), -slack) > allowed)
    )
    margin = 1e-9 * (1 + np.abs(decision))
    low, high = decision < form.first_stage.lower - margin, decision > form.first_stage.upper + margin
    broken += bound_names(original.first_stage, np.flatnonzero(low), np.flatnonzero(high))
    fractional = np.flatnonzero(form.integer & (decision != np.round(decision)))
    broken += [f"{form.first_stage.names[column]} integer" for column in fractional]
    require(not broken, f"the decision breaks {listing(broken)}")
    values = decision * claims.reduced.units.first_stage
    size = np.abs(original.c) @ np.abs(values) + abs(original.c0)
    cost = float(original.c @ values + original.c0)
    require(
        math.isclose(claims.policy.first_stage_cost, cost, abs_tol=1e-9 * size),
        "its stated cost is not the decision's",
    )
    rounding = 1e-12 * (abs(original.offset) @ np.append(1, np.abs(values)))
    require(
        _close(claims.policy.offset, offset_of(original, values), rounding),
        "the offset is not the decision's",
    )
    return "the decision meets its constraints"
