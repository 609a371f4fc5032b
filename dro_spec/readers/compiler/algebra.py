"""The algebra form, compiled to matrices."""

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Flags, Floats, Sparse, Tensor
from dro_spec.core.convex import Limits
from dro_spec.model.form import MatrixForm, Rows, Support, Variables
from dro_spec.model.notes import Notes
from dro_spec.readers.compiler.ambiguity import ambiguity_set, risk_of
from dro_spec.readers.compiler.declarations import (
    columns,
    declare_parameters,
    declare_sets,
    declare_variables,
    described,
)
from dro_spec.readers.compiler.faults import Faults
from dro_spec.readers.compiler.maxima import in_place, limits_of, with_helpers
from dro_spec.readers.compiler.rows import Entries, RowBuilder
from dro_spec.readers.compiler.scope import Scope, SectionName, Symbols
from dro_spec.readers.compiler.terms import FIRST_HELPER, SECOND_HELPER, Maxima
from dro_spec.readers.spec import Document
from dro_spec.readers.spec.schema import Block, Stage

_ONE = range(1)  # the column that stands for "no such factor"
# Every method takes a second stage to have a variable.
_IDLE = Variables(("(none)",), np.zeros(1), np.zeros(1), helpers=1)


def _tensor(entries: Entries, height: int, uncertain: range, decisions: range) -> Tensor:
    kept = (entries.uncertain >= uncertain.start) & (entries.uncertain < uncertain.stop)
    kept &= (entries.decisions >= decisions.start) & (entries.decisions < decisions.stop)
    places = (
        entries.rows[kept],
        entries.uncertain[kept] - uncertain.start,
        entries.decisions[kept] - decisions.start,
    )
    return Tensor.of((height, len(uncertain), len(decisions)), *places, entries.values[kept])


def _by_decision(entries: Entries, height: int, decisions: range) -> Sparse:
    part = _tensor(entries, height, _ONE, decisions)
    return Sparse.of((height, len(decisions)), part.rows, part.columns, part.values)


def _by_uncertain(entries: Entries, height: int, uncertain: range) -> Sparse:
    """As a right-hand side."""
    part = _tensor(entries, height, uncertain, _ONE)
    return Sparse.of((height, len(uncertain)), part.rows, part.uncertain, -part.values)


def _products(objective: Entries, uncertain: range, decisions: range) -> Sparse:
    part = _tensor(objective, 1, uncertain, decisions)
    return Sparse.of((len(uncertain), len(decisions)), part.uncertain, part.columns, part.values)


def _right_side(entries: Entries, height: int) -> Floats:
    return 0.0 - _by_decision(entries, height, _ONE).dense()[:, 0]


class _Stage:
    def __init__(
        self, name: SectionName, stage: Stage, lean: float, symbols: Symbols, faults: Faults
    ) -> None:
        self._name, self._faults = name, faults
        self._maxima = Maxima(FIRST_HELPER if name == "first_stage" else SECOND_HELPER, 1)
        scope = Scope(symbols, name, maxima=self._maxima)
        self._objective, self.constraints = RowBuilder(scope, 0.0), RowBuilder(scope)
        with faults.at((name, "objective"), stage.objective):
            self._objective.add_objective(stage.objective, lean)
        for constraint, text in stage.constraints.items():
            with faults.at((name, "constraints", constraint), text):
                self.constraints.add_constraint(constraint, text)

    def finish(self, declared: Variables) -> None:
        with self._faults.at((self._name, "objective")):
            self.cost = self._objective.entries()
        with self._faults.at((self._name, "constraints")):
            self.variables = with_helpers(declared, self._maxima, self.constraints)
            self.terms = self.constraints.entries()


def _support(variables: Variables, integer: Flags, limits: Limits) -> Support:
    functions, size = limits.convex.functions, len(variables)
    bent = np.bincount(functions.rows, functions.columns > size, len(limits.names)) > 0
    (plain,), (curved,) = (~bent).nonzero(), bent.nonzero()
    rest = Limits(
        replace(limits.convex, functions=functions.take(rows=curved)),
        tuple(limits.names[row] for row in curved),
        limits.equality[curved],
    )
    return Support(
        variables,
        Rows(tuple(limits.names[row] for row in plain), limits.equality[plain]),
        functions.take(plain, 1 + np.arange(size)),
        0.0 - functions.take(plain, np.zeros(1, int)).dense()[:, 0],
        rest if len(curved) else None,
        np.flatnonzero(integer),
    )


def compile_algebra(document: Document) -> MatrixForm:
    spec, symbols, faults = document.spec, Symbols(), Faults(document.origin)
    assert spec.uncertainty is not None and spec.second_stage is not None
    stages: dict[SectionName, Stage] = {
        "first_stage": spec.first_stage or Stage.model_construct(),
        "second_stage": spec.second_stage,
    }
    sections: dict[SectionName, Block] = {**stages, "uncertainty": spec.uncertainty}
    declare_sets(document, symbols, faults)
    symbols.values.update(dict.fromkeys(spec.parameters))
    declare_variables(sections, symbols, faults)
    declare_parameters(document, symbols, faults)
    declared = {name: columns(name, section.variables, symbols, faults) for name, section in sections.items()}
    (first, integer), (second, _), (uncertain, whole) = declared.values()
    if not uncertain and not faults.found:
        faults.add(("uncertainty", "variables"), "at least one variable is needed here")
    symbols.uncertain_bounds = list(zip(uncertain.lower.tolist(), uncertain.upper.tolist()))
    lean = 1.0 if spec.sense == "min" else -1.0
    now, later = (_Stage(name, stage, lean, symbols, faults) for name, stage in stages.items())
    limits = limits_of(
        "uncertainty",
        ("uncertainty", "constraints"),
        spec.uncertainty.constraints,
        len(uncertain),
        symbols,
        faults,
    )
    ambiguity, source = ambiguity_set(document, uncertain.names, symbols, faults)
    risk = risk_of(document, symbols, faults)
    faults.check()
    now.finish(first)
    later.finish(second)
    faults.check()
    assert ambiguity is not None and limits is not None

    first, second = now.variables, later.variables or _IDLE
    first_cost, first_terms, second_cost, second_terms = (
        in_place(entries, first, second) for entries in (now.cost, now.terms, later.cost, later.terms)
    )
    first_rows, second_rows = now.constraints.rows(), later.constraints.rows()
    x, xi = range(1, 1 + len(first)), range(1, 1 + len(uncertain))
    y = range(x.stop, x.stop + len(second))
    height = len(second_rows)
    return MatrixForm(
        name=document.name,
        description=spec.description,
        sense=spec.sense,
        first_stage=first,
        integer=np.append(integer, np.zeros(first.helpers, bool)),
        c=_by_decision(first_cost, 1, x).dense()[0],
        c0=float(np.sum(_by_decision(first_cost, 1, _ONE).values)),
        first_rows=first_rows,
        A=_by_decision(first_terms, len(first_rows), x),
        a=_right_side(first_terms, len(first_rows)),
        support=_support(uncertain, whole, limits),
        ambiguity=ambiguity,
        second_stage=second,
        b=_by_decision(second_cost, 1, y).dense()[0],
        second_rows=second_rows,
        B=_by_decision(second_terms, height, x),
        C=_by_decision(second_terms, height, y),
        W=_by_uncertain(second_terms, height, xi),
        w=_right_side(second_terms, height),
        B_xi=_tensor(second_terms, height, xi, x),
        C_xi=_tensor(second_terms, height, xi, y),
        b_xi=_products(second_cost, xi, y),
        offset=_products(second_cost, range(xi.stop), range(x.stop)),
        risk=risk,
        notes=Notes(spec.unit, described(sections, symbols), source, now.constraints.directions()),
    )
