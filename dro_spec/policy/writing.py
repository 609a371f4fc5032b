"""A policy as the text of its file."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.certificate import (
    Certificate,
    Evidence,
    ReformulatedProof,
    ScenarioCut,
    ScenarioProof,
    UpperBoundProof,
)
from dro_spec.errors import SolverError
from dro_spec.policy.parts import Block, Domain, Piece, PolicyData, SecondStage
from dro_spec.policy.schema import FORMAT, VERSION
from dro_spec.policy.selection import slices

_NUMBERS_AT_ONCE = 1_000_000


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


def _numbers(array: Any) -> Any:
    return (np.asarray(array, dtype=float) + 0.0).tolist()


def _positions(array: Any) -> list[int]:
    return np.asarray(array, dtype=np.intp).tolist()


def _sparse(matrix: Floats | Sparse) -> list[Any]:
    if isinstance(matrix, Sparse):
        own = Sparse.of(matrix.shape, matrix.rows, matrix.columns, matrix.values)
    elif matrix.size:
        own = Sparse.from_dense(matrix)
    else:
        return [((), ())] * len(matrix)
    positions, entries = tuple(own.columns.tolist()), tuple(_numbers(own.values))
    ends = np.searchsorted(own.rows, np.arange(own.shape[0] + 1)).tolist()
    return [(positions[start:end], entries[start:end]) for start, end in pairwise(ends)]


def _rows(matrix: Sparse) -> list[Any]:
    """As `_sparse`, with whole numbers written short."""
    own = Sparse.of(matrix.shape, matrix.rows, matrix.columns, matrix.values)
    positions, entries = own.columns.tolist(), _short(own.values)
    ends = np.searchsorted(own.rows, np.arange(own.shape[0] + 1)).tolist()
    return [(positions[start:end], entries[start:end]) for start, end in pairwise(ends)]


def _short(array: Floats) -> list[Any]:
    """Whole numbers without their point, and null for a missing bound."""
    return [
        None if math.isinf(number) else int(number) if number.is_integer() and abs(number) < 1e15 else number
        for number in _numbers(array)
    ]


def _program(program: SecondStage) -> dict[str, Any]:
    products = program.products
    return {
        "matrix": _rows(program.matrix),
        "equality": program.equality.tolist(),
        "sides": _rows(program.sides),
        **{
            key: _short(getattr(program, key))
            for key in ("lower", "upper", "cost", "tiebreak", "row_scale", "column_scale")
        },
        "cost_scale": _numbers(program.cost_scale),
        "tolerance": _numbers(program.tolerance),
        "unused": _positions(program.unused),
        "products": {
            "rows": _positions(products.rows),
            "inputs": _positions(products.uncertain),
            "columns": _positions(products.columns),
            "coefficients": _numbers(products.values),
        },
        "starts": [
            {
                "basic": _positions(own.basic),
                "tight": _positions(own.tight),
                "value": _sparse(own.value[None])[0],
            }
            for own in program.starts
        ],
    }


def _pieces(pieces: Sequence[Piece], table: FunctionTable) -> list[dict[str, Any]]:
    """Many at a time, since a call into NumPy for each would take longer than finding them did."""
    decisions = np.array([piece.decision.dense() for piece in pieces])
    owners, targets = np.nonzero(decisions.any(axis=2))
    tiebreaks = table.add(np.array([piece.tiebreak for piece in pieces]))
    regions = table.add(np.vstack([piece.region for piece in pieces]))
    sources = table.add(decisions[owners, targets])
    region_ends = pairwise(accumulate((len(piece.region) for piece in pieces), initial=0))
    decision_ends = pairwise(np.searchsorted(owners, np.arange(len(pieces) + 1)).tolist())
    outputs, duals = targets.tolist(), _sparse(np.array([piece.dual for piece in pieces]))
    return [
        {
            "value": int(piece.value),
            "tiebreak": tiebreak,
            "region": regions[slice(*region)],
            "decision": (outputs[slice(*decision)], sources[slice(*decision)]),
            "dual": dual,
        }
        for piece, tiebreak, region, decision, dual in zip(
            pieces, tiebreaks, region_ends, decision_ends, duals
        )
    ]


def _block(block: Block) -> dict[str, Any]:
    table = FunctionTable(1 + len(block.inputs))
    step = _NUMBERS_AT_ONCE // ((1 + len(block.outputs)) * (1 + len(block.inputs)))
    pieces = [own for part in slices(len(block.pieces), step) for own in _pieces(block.pieces[part], table)]
    for written, piece in zip(pieces, block.pieces):
        if piece.helpers is not None:
            written["helpers"] = table.add_nonzero(piece.helpers)
    return {
        "inputs": _positions(block.inputs),
        "outputs": _positions(block.outputs),
        **({"helpers": _positions(block.helpers)} if len(block.helpers) else {}),
        "rows": _positions(block.rows),
        "complete": bool(block.complete),
        "feasible": _sparse(block.feasible),
        "rays": _sparse(block.rays),
        "values": _sparse(block.values),
        "functions": _sparse(table.matrix()),
        "pieces": pieces,
    }


def _evidence(evidence: Evidence) -> dict[str, Any]:
    copies = [
        {"samples": _positions(copy.samples), "points": _numbers(copy.points)} for copy in evidence.copies
    ]
    return {
        "inputs": _positions(evidence.inputs),
        "rows": _positions(evidence.rows),
        "vertices": _sparse(evidence.vertices),
        "rays": _sparse(evidence.rays),
        "ray_points": _numbers(evidence.ray_points),
        "cut_samples": _positions(evidence.cut_samples),
        "cut_vertices": _positions(evidence.cut_vertices),
        "cut_points": _numbers(evidence.cut_points),
        **({"copies": copies} if copies else {}),
    }


def _cover(cover: UpperBoundProof) -> dict[str, Any]:
    grounds = [
        {"name": own.name, "inputs": _positions(own.inputs), "trends": _numbers(own.trends)}
        for own in cover.grounds
    ]
    content: dict[str, Any] = {"prices": _numbers(cover.prices), "grounds": grounds}
    if cover.rules:
        content["rule_of_sample"] = _positions(cover.rule_of_sample)
        content["rules"] = [
            {
                "anchor": _numbers(rule.anchor),
                "base": _sparse(rule.base[None])[0],
                "up": _rows(rule.up.T),
                "down": _rows(rule.down.T),
            }
            for rule in cover.rules
        ]
    if (directions := cover.directions) is not None:
        content["directions"] = {
            "values": _positions(directions.values),
            "downward": directions.downward.tolist(),
            "steps": _rows(directions.steps.T),
        }
    return content


def _choices(choices: ScenarioProof) -> dict[str, Any]:
    def written(own: ScenarioCut) -> dict[str, Any]:
        return {
            "centres": _positions(own.centres),
            "points": _sparse(own.points),
            "masses": _numbers(own.masses),
            "in_tail": own.in_tail.tolist(),
            "multipliers": _rows(own.multipliers),
        }

    return {
        "rows": max((own.multipliers.shape[1] for own in (*choices.cuts, *choices.rays)), default=0),
        "cuts": list(map(written, choices.cuts)),
        "rays": list(map(written, choices.rays)),
        "prices": _numbers(choices.prices),
        "sources": _rows(choices.sources),
        "multipliers": _numbers(choices.multipliers),
    }


def _rewritten(own: ReformulatedProof) -> dict[str, Any]:
    sizes = {"uncertain": own.uncertain, "decisions": own.decisions}
    return {**sizes, "added": _numbers(own.added), "certificate": _certificate(own.certificate)}


def _beyond_the_polytope(support: Domain) -> dict[str, Any]:
    content: dict[str, Any] = {"whole": _positions(support.whole)} if len(support.whole) else {}
    if (own := support.curved) is not None:
        content["curved"] = {
            "functions": _rows(own.functions),
            "pieces": _rows(own.pieces),
            "owners": _positions(own.owners),
        }
    return content


def _certificate(certificate: Certificate) -> dict[str, Any]:
    claims = {key: getattr(certificate, key) for key in ("objective", "lower_bound", "upper_bound")}
    return {
        "status": certificate.status,
        **{key: None if claim is None else _numbers(claim) for key, claim in claims.items()},
        **({} if certificate.asked_gap is None else {"asked_gap": _numbers(certificate.asked_gap)}),
        **({"fixed": _positions(certificate.fixed)} if len(certificate.fixed) else {}),
        **({"risk": dict(zip(("tail", "weight"), certificate.risk))} if certificate.risk else {}),
        "worst_points": _numbers(certificate.worst_points),
        "worst_probabilities": _numbers(certificate.worst_probabilities),
        "evidence": [_evidence(evidence) for evidence in certificate.evidence],
        **({} if certificate.cover is None else {"cover": _cover(certificate.cover)}),
        **({} if certificate.choices is None else {"choices": _choices(certificate.choices)}),
        **({} if certificate.rewritten is None else {"rewritten": _rewritten(certificate.rewritten)}),
    }


def _json(value: Any) -> str:
    try:
        return json.dumps(value, separators=(",", ":"), allow_nan=False, check_circular=False)
    except ValueError as error:
        raise SolverError("the policy holds a number that is not finite, so it was not written") from error


def policy_text(policy: PolicyData) -> str:
    """ASCII JSON, with a line for each key, function and piece."""
    support = policy.support
    head = {
        "format": FORMAT,
        "version": 1 if support.is_plain else VERSION,  # a reader of version 1 would not see what is outside
        "name": policy.name,
        "problem_hash": policy.problem_hash,
        "sense": policy.sense,
        "complete": bool(policy.complete),
        **({} if policy.coverage is None else {"coverage": _numbers(policy.coverage)}),
        "first_stage": {name: _numbers(value) for name, value in policy.first_stage.items()},
        "first_stage_cost": _numbers(policy.first_stage_cost),
        "uncertain_names": policy.uncertain_names,
        "decision_names": policy.decision_names,
    }
    body = {
        "support": {
            "lower": _numbers(support.lower),
            "upper": _numbers(support.upper),
            "tolerance": _numbers(support.tolerance),
            "H": _sparse(support.H),
            "h": _numbers(support.h),
            "equality": np.asarray(support.equality, dtype=bool).tolist(),
            **_beyond_the_polytope(support),
        },
        "offset": _sparse(policy.offset[None])[0],
        "blocks": [_block(block) for block in policy.blocks],
        "transforms": [
            {
                "inputs": _positions(transform.inputs),
                "outputs": _positions(transform.outputs),
                "matrix": _sparse(transform.matrix.reshape(-1, 1 + len(transform.inputs))),
            }
            for transform in policy.transforms
        ],
        **({} if policy.program is None else {"program": _program(policy.program)}),
        "certificate": _certificate(policy.certificate),
    }
    lines = [f'"{key}":{_json(value)}' for key, value in head.items()]
    # The body holds no user's text, so breaking its lines by substitution is safe.
    for key, value in body.items():
        lines.append(f'"{key}":' + _json(value).replace("]],[[", "]],\n[[").replace("},{", "},\n{"))
    return "{\n" + ",\n".join(lines) + "\n}\n"
