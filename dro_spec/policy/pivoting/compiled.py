"""The kernel in compiled code."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable

from dro_spec.arrays import Floats, Sparse, Tensor
from dro_spec.core.jit import compiled
from dro_spec.policy.parts import SecondStage
from dro_spec.policy.pivoting import factors, kernel
from dro_spec.policy.pivoting.tables import Tables, Workspace, new_workspace, tables_of

for module in (factors, kernel):
    for _, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__:
            register_jitable(_nrt=False, error_model="numpy")(function)


@intrinsic
def _as_pointers(_: Any, record: Any) -> Any:
    """An array is seven words and a pointer one, which makes the calls quick to compile and to make."""
    members = [types.CPointer(own.dtype) if isinstance(own, types.Array) else own for own in record]
    result = types.NamedTuple(members, record.instance_class)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(record, cgutils.unpack_tuple(builder, arguments[0]))
        ]
        return context.make_tuple(builder, result, values)

    return result(record), generate


as_pointers: Any = _as_pointers


@compiled
def react(program: Tables, work: Workspace, point: Floats, decision: Floats, most: int) -> int:
    return kernel.react(as_pointers(program), as_pointers(work), point, decision, most)


def warm() -> None:
    one, none = np.ones(1), np.zeros(0, int)
    matrix = Sparse.from_dense(one[None])
    program = SecondStage(
        matrix, one > 0, matrix, one, one, one, one, Tensor.of((3, 0, 1)), none, one, one, 1.0, 1e-9
    )
    scaled = tables_of(program, 1.0, 1, one[:0])
    react(scaled, new_workspace(scaled), np.zeros(0), np.zeros(2), 10)
