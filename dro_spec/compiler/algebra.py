"""The algebra form, compiled to matrices."""

import numpy as np

from dro_spec.arrays import Floats, Sparse, Tensor
from dro_spec.compiler.ambiguity import ambiguity_set
from dro_spec.compiler.declarations import columns, declare_parameters, declare_sets, declare_variables
from dro_spec.compiler.faults import Faults
from dro_spec.compiler.rows import Entries, RowBuilder
from dro_spec.compiler.scope import Scope, SectionName, Symbols
from dro_spec.model.form import MatrixForm, Support
from dro_spec.spec import Document
from dro_spec.spec.schema import Block, Stage

_ONE = range(1)  # the column that stands for "no such factor"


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


def _by_uncertain(entries: Entries, height: int, uncertain: range, sign: float) -> Sparse:
    part = _tensor(entries, height, uncertain, _ONE)
    return Sparse.of((height, len(uncertain)), part.rows, part.uncertain, sign * part.values)


def _products(objective: Entries, uncertain: range, decisions: range) -> Sparse:
    part = _tensor(objective, 1, uncertain, decisions)
    return Sparse.of((len(uncertain), len(decisions)), part.uncertain, part.columns, part.values)


def _right_side(entries: Entries, height: int) -> Floats:
    return 0.0 - _by_decision(entries, height, _ONE).dense()[:, 0]


def _constraints(name: SectionName, section: Block, symbols: Symbols, faults: Faults) -> RowBuilder:
    builder = RowBuilder(Scope(symbols, name), -1.0 if name == "uncertainty" else 1.0)
    for constraint, text in section.constraints.items():
        with faults.at((name, "constraints", constraint), text):
            builder.add_constraint(constraint, text)
    return builder


def _objective(name: SectionName, stage: Stage, symbols: Symbols, faults: Faults) -> RowBuilder:
    builder = RowBuilder(Scope(symbols, name))
    with faults.at((name, "objective"), stage.objective):
        builder.add_objective(stage.objective)
    return builder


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
    (first, integer), (second, _), (uncertain, _) = declared.values()
    for name in ("uncertainty", "second_stage"):
        if not declared[name][0] and not faults.found:
            faults.add((name, "variables"), "at least one variable is needed here")
    builders = {
        (name, "objective"): _objective(name, stage, symbols, faults) for name, stage in stages.items()
    }
    builders |= {
        (name, "constraints"): _constraints(name, section, symbols, faults)
        for name, section in sections.items()
    }
    ambiguity = ambiguity_set(document, uncertain.names, symbols, faults)
    faults.check()
    entries = []
    for key, builder in builders.items():
        with faults.at(key):
            entries.append(builder.entries())
    faults.check()
    assert ambiguity is not None

    first_cost, second_cost, first_terms, second_terms, support_terms = entries
    first_rows, second_rows, support_rows = (builders[name, "constraints"].rows() for name in sections)
    x, xi = range(1, 1 + len(first)), range(1, 1 + len(uncertain))
    y = range(x.stop, x.stop + len(second))
    height = len(second_rows)
    return MatrixForm(
        name=document.name,
        description=spec.description,
        sense=spec.sense,
        first_stage=first,
        integer=integer,
        c=_by_decision(first_cost, 1, x).dense()[0],
        c0=float(np.sum(_by_decision(first_cost, 1, _ONE).values)),
        first_rows=first_rows,
        A=_by_decision(first_terms, len(first_rows), x),
        a=_right_side(first_terms, len(first_rows)),
        support=Support(
            uncertain,
            support_rows,
            _by_uncertain(support_terms, len(support_rows), xi, 1.0),
            _right_side(support_terms, len(support_rows)),
        ),
        ambiguity=ambiguity,
        second_stage=second,
        b=_by_decision(second_cost, 1, y).dense()[0],
        second_rows=second_rows,
        B=_by_decision(second_terms, height, x),
        C=_by_decision(second_terms, height, y),
        W=_by_uncertain(second_terms, height, xi, -1.0),
        w=_right_side(second_terms, height),
        B_xi=_tensor(second_terms, height, xi, x),
        C_xi=_tensor(second_terms, height, xi, y),
        b_xi=_products(second_cost, xi, y),
        offset=_products(second_cost, range(xi.stop), range(x.stop)),
    )
