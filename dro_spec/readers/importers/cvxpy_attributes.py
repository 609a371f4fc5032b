"""What the attributes of a CVXPY variable or parameter allow. One that is not named here is refused."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.errors import InputError, extra
from dro_spec.readers.importers.cvxpy_atoms import dense


@dataclass
class Attributes:
    """The bounds and integrality of a variable or parameter, as arrays of its shape."""

    lower: Floats
    upper: Floats
    integer: Flags
    constraints: list[tuple[str, Any]]  # named constraints, for what bounds cannot express

    def narrow(self, lower: Any = -np.inf, upper: Any = np.inf, where: Any = True) -> None:
        self.lower = np.where(where, np.maximum(self.lower, lower), self.lower)
        self.upper = np.where(where, np.minimum(self.upper, upper), self.upper)

    def ranges(self) -> list[tuple[float, float, bool]]:
        """Returns each entry's bounds and integrality, with the last index fastest."""
        return list(zip(*(np.ravel(array).tolist() for array in (self.lower, self.upper, self.integer))))


def attributes_of(leaf: Any, noun: str) -> Attributes:
    shape, name = leaf.shape, leaf.name()
    found = Attributes(np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(shape, bool), [])
    for key, given in leaf.attributes.items():
        if not (len(given) if isinstance(given, list | tuple | set) or np.ndim(given) else given):
            continue
        if key in ("nonneg", "pos"):
            found.narrow(lower=0)
        elif key in ("nonpos", "neg"):
            found.narrow(upper=0)
        elif key in ("integer", "boolean"):
            chosen = _chosen(leaf, key, given)
            found.integer |= chosen
            found.narrow(0, 1, chosen & (key == "boolean"))
        elif key == "sparsity":
            found.narrow(0, 0, ~_chosen(leaf, key, given))
        elif key == "diag":
            found.narrow(0, 0, ~np.eye(shape[-1], dtype=bool))
        elif key == "symmetric":
            *batch, rows, columns = np.nonzero(np.triu(np.ones(shape), 1))
            if len(rows):
                halves = leaf[(*batch, rows, columns)] == leaf[(*batch, columns, rows)]
                found.constraints.append((f"the symmetry of {name}", halves))
        elif key == "bounds":
            for side, bound in zip(("lower", "upper"), given):
                if isinstance(bound, extra("cvxpy").Expression):
                    comparison = leaf >= bound if side == "lower" else leaf <= bound
                    found.constraints.append((f"the bound of {name}", comparison))
                elif bound is not None:
                    found.narrow(**{side: dense(bound)})
        else:
            raise InputError(f"the {noun} {name} is {key}, which drospec does not solve")
    return found


def _chosen(leaf: Any, key: str, given: Any) -> Flags:
    """Flags the entries that an attribute lists.

    CVXPY reads a sequence for each axis. Where that cannot fit, a tuple is one entry, as its manual says.
    """
    if np.isscalar(given):
        return np.ones(leaf.shape, bool)
    flags = np.zeros(leaf.shape or (1,), bool)
    with suppress(IndexError, TypeError, ValueError):
        parts = [np.asarray(part) for part in given]
        axes = parts if len(parts) == flags.ndim else list(np.reshape(parts, (len(parts), flags.ndim)).T)
        if all(axis.dtype.kind in "iu" or not axis.size for axis in axes):
            flags[tuple(axis.astype(int) for axis in axes)] = True
            return flags.reshape(leaf.shape)
    raise InputError(
        f"`{key}` of {leaf.name()} must list entries of it, with a sequence of indices for each axis"
    )
