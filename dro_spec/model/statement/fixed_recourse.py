"""A statement with fixed recourse, with its support, dual and parts, all in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from dro_spec.model import MatrixForm
from dro_spec.model.ambiguity import Dual
from dro_spec.model.parts import split_into_parts
from dro_spec.model.polytope import Polytope
from dro_spec.model.recourse import Recourse
from dro_spec.model.statement import Statement, Substitution
from dro_spec.solvers import Backend


@dataclass(frozen=True, eq=False)
class FixedRecourseProblem:
    statement: Statement
    substitution: Substitution
    backend: Backend

    @property
    def form(self) -> MatrixForm:
        return self.substitution.form

    @cached_property
    def support(self) -> Polytope:
        return self.statement.support.polytope()

    @cached_property
    def dual(self) -> Dual:
        return self.form.ambiguity.dual(lambda: self.support.normalised().inner_point(self.backend))

    @cached_property
    def parts(self) -> list[Recourse]:
        return split_into_parts(self.form, self.dual.separable)
