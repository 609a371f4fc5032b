"""Matrices as a document gives them: nested lists, or a sparse table."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dro_spec.errors import InputError
from dro_spec.readers.compiler.sets import first_repeat
from dro_spec.readers.compiler.values import numbers
from dro_spec.readers.spec import limits
from dro_spec.tables import prefixed

INDEX_KEYS = {2: ("rows", "columns"), 3: ("rows", "uncertain", "columns")}


def indices_below(value: Any, key: str, stop: float) -> Any:
    with prefixed(f"`{key}`"):
        found = numbers(value, 1)
    if len(wrong := found[(found != np.floor(found)) | (found < 0) | (found >= stop)]):
        raise InputError(f"`{key}` holds {wrong[0]:g}; expected whole numbers from 0 to {stop - 1:.0f}")
    return found.astype(np.intp)


def triplets(value: Any, dimensions: int) -> tuple[Any, ...]:
    """Returns the shape, the indices along each axis and the values of nested lists or a sparse table."""
    if not isinstance(value, dict):
        dense = numbers(value, dimensions)
        return dense.shape, *np.nonzero(dense), dense[dense != 0]
    keys = INDEX_KEYS[dimensions]
    if value.keys() != {"shape", "values", *keys}:
        raise InputError(
            f"a sparse matrix has the keys shape, {', '.join(keys)} and values, not {', '.join(value)}"
        )
    shape = tuple(indices_below(value["shape"], "shape", limits.STEPS // limits.STEPS_PER_ENTRY + 1).tolist())
    if len(shape) != dimensions or math.prod(shape) >= 2**62:
        raise InputError(f"`shape` must hold {dimensions} sizes of a workable product, not {list(shape)}")
    indices = [indices_below(value[key], key, size) for key, size in zip(keys, shape)]
    values = numbers(value["values"], 1)
    if any(len(axis) != len(values) for axis in indices):
        raise InputError(f"{', '.join(keys)} and values must be equally long")
    if repeated := first_repeat(zip(*(axis.tolist() for axis in indices))):
        raise InputError(f"the entry at {list(repeated)} is given twice; remove one")
    return shape, *indices, values
