"""The pieces of a block in a policy file, where they refer to one table of distinct affine functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.policy.document import Node
from dro_spec.policy.fields import Scope, sparse_rows
from dro_spec.policy.parts import Block, Piece


class FunctionTable:
    """Numbers the distinct affine functions in order of first use: neighbouring pieces share most."""

    def __init__(self, width: int, first: int = 0) -> None:
        self._width, self._first = width, first
        self._numbers: dict[bytes, int] = {}

    def add(self, functions: Floats) -> list[int]:
        rows = np.ascontiguousarray(functions + 0.0, dtype=float).reshape(-1, self._width)  # no -0.0
        keys = rows.view(f"V{8 * self._width}")[:, 0].tolist()
        return [self._numbers.setdefault(key, self._first + len(self._numbers)) for key in keys]

    def add_nonzero(self, functions: Sparse) -> tuple[list[int], list[int]]:
        """The rows that are not zero, and their numbers."""
        matrix = functions.dense()
        used = np.flatnonzero(matrix.any(axis=1))
        return used.tolist(), self.add(matrix[used])

    def matrix(self) -> Floats:
        return np.frombuffer(b"".join(self._numbers)).reshape(-1, self._width)


def written_pieces(block: Block) -> dict[str, Any]:
    """The block's `pieces` as JSON, and the matrix of its `functions`."""
    table = FunctionTable(1 + len(block.inputs))
    columns = {
        "value": [int(piece.value) for piece in block.pieces],
        "tiebreak": table.add(np.array([piece.tiebreak for piece in block.pieces])),
        "region": [table.add(piece.region) for piece in block.pieces],
        "decision": [table.add_nonzero(piece.decision) for piece in block.pieces],
        "dual": sparse_rows(np.array([piece.dual for piece in block.pieces])),
    }
    if helpers := [table.add_nonzero(piece.helpers) for piece in block.pieces if piece.helpers is not None]:
        columns["helpers"] = helpers
    pieces = [dict(zip(columns, row)) for row in zip(*columns.values(), strict=True)]
    return {"functions": table.matrix(), "pieces": pieces}


def _formulas(node: Node, functions: Floats, count: int) -> Sparse:
    targets, sources = node.items(2)
    used = targets.positions(count, distinct=True)
    matrix = functions[sources.positions(len(functions), len(used))]
    rows, columns = np.nonzero(matrix)
    return Sparse((count, functions.shape[1]), used[rows], columns, matrix[rows, columns])


def read_pieces(node: Node, block: Scope) -> tuple[Piece, ...]:
    functions = block["functions"]
    values, outputs, helpers, rows = map(block.size, ("values", "outputs", "helpers", "rows"))
    return tuple(
        Piece(
            value=item["value"].position(values),
            tiebreak=functions[item["tiebreak"].position(len(functions))].copy(),
            region=functions[item["region"].positions(len(functions))],
            decision=_formulas(item["decision"], functions, outputs),
            dual=dual,
            helpers=_formulas(item["helpers"], functions, helpers) if helpers else None,
        )
        for item, dual in zip(node.items(), node.sparse_column("dual", rows))
    )
