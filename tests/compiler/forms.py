"""Small problems to vary, and plain views of a compiled form."""

import dataclasses

import numpy as np
import pytest

from dro_spec.errors import InputError
from dro_spec.readers.compiler import compile_document
from dro_spec.readers.spec import read_document

BASE = {
    "sets": {"weeks": 3, "sites": ["a", "b"], "arcs": [["a", 1], ["b", 1], ["b", 3]]},
    "parameters": {"rate": 2, "cost": {"over": "weeks", "values": [10, 20, 30]}},
    "first_stage": {"variables": {"x": {}}},
    "uncertainty": {"variables": {"d": {"lower": 0, "upper": 9}}},
    "second_stage": {"variables": {"y": {}, "z": {"over": "weeks"}, "ship": {"over": "arcs"}}},
    "ambiguity": {"kind": "robust"},
}


def compiled(source=BASE, overrides=None):
    return compile_document(read_document(source, overrides))


def refusal(source=BASE, overrides=None):
    with pytest.raises(InputError) as caught:
        compiled(source, overrides)
    return str(caught.value)


def second_stage_rows(form):
    """Each row as (name, {variable: coefficient}, sign, right-hand side)."""
    names = (*form.first_stage.names, *form.second_stage.names, *form.support.variables.names)
    matrix = np.hstack([form.B.dense(), form.C.dense(), -form.W.dense()])
    return [
        (name, {n: value for n, value in zip(names, row) if value}, "==" if equality else ">=", right)
        for name, row, equality, right in zip(
            form.second_rows.names, matrix, form.second_rows.equality, form.w
        )
    ]


def contents(value):
    """Everything in a form but its notes, down to the bits of its arrays."""
    if dataclasses.is_dataclass(value):
        return {
            field.name: contents(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if field.name != "notes"
        }
    return (value.shape, value.dtype.kind, value.tobytes()) if isinstance(value, np.ndarray) else value
