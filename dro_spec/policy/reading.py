"""Reading a policy file, and refusing one that is damaged, inconsistent or too new."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from typing import Any

import numpy as np

from dro_spec.arrays import Floats, Sparse, Tensor
from dro_spec.core.convex import Convex, fault_in
from dro_spec.core.files import PathLike
from dro_spec.errors import InputError
from dro_spec.policy.certificate_reading import read_certificate
from dro_spec.policy.document import REMEDY, Node
from dro_spec.policy.parts import Block, Domain, Piece, SecondStage, Start, Transform
from dro_spec.policy.policy import Policy
from dro_spec.policy.schema import FORMAT, VERSION


def load_policy(path: PathLike) -> Policy:
    """Read a policy file. Raises InputError if it is unreadable, inconsistent or from a newer drospec."""
    file = os.fspath(path)
    document = _parse(file)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f'{file}: not a policy file, as it lacks "format": "{FORMAT}"; `drospec solve` writes one'
        )
    root = Node(document, file)
    version = root["version"]
    version.expect(version.number() >= 1 and version.value % 1 == 0, "a whole number from 1")
    if version.value > VERSION:
        raise InputError(
            f"{file}: the policy has version {version.value}, and this drospec reads up to version "
            f"{VERSION}; a newer drospec is needed"
        )
    return _policy(root)


def _parse(file: str) -> Any:
    try:
        with open(file, "rb") as stream:
            return json.loads(stream.read())
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from error
    except json.JSONDecodeError as error:
        text = error.doc.strip()
        where = f"{file}, line {error.lineno}, column {error.colno}"
        if not text:
            raise InputError(f"{file}: the policy file is empty; {REMEDY}") from error
        if not text.startswith("{"):
            raise InputError(
                f"{where}: not a policy file, which is JSON; `drospec solve` writes one"
            ) from error
        raise InputError(
            f"{where}: the policy is truncated or damaged, and not valid JSON ({error.msg}); {REMEDY}"
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: not a policy file, as it is not readable JSON text; {REMEDY}") from error


def _names(node: Node) -> tuple[str, ...]:
    names = tuple(item.text() for item in node.items())
    node.expect(len(set(names)) == len(names), "free of repeats")
    return names


def _policy(root: Node) -> Policy:
    uncertain, decisions = _names(root["uncertain_names"]), _names(root["decision_names"])
    blocks = tuple(_block(node, len(uncertain), len(decisions)) for node in root["blocks"].items())
    owners = np.zeros(len(decisions), dtype=int)
    for block in blocks:
        owners[block.outputs] += 1
    for name, count in zip(decisions, owners):
        if count != 1:
            root["blocks"].fail(f"must set each decision once, but {count} of them set {name!r}")
    complete = all(block.complete for block in blocks)
    root["complete"].expect(
        root["complete"].flag() == complete, f"{str(complete).lower()}, as its blocks say"
    )
    first_stage = root["first_stage"]
    program = _program(root["program"], len(uncertain), len(decisions)) if "program" in root.value else None
    variables = len(decisions) if program is None else len(program.cost)
    return Policy(
        name=root["name"].text(),
        problem_hash=root["problem_hash"].text(),
        sense=root["sense"].choice("min", "max"),
        first_stage={name: first_stage[name].number() for name in first_stage.names()},
        first_stage_cost=root["first_stage_cost"].number(),
        uncertain_names=uncertain,
        decision_names=decisions,
        support=_support(root["support"], len(uncertain)),
        offset=root["offset"].sparse_row(1 + len(uncertain)),
        blocks=blocks,
        transforms=tuple(
            _transform(node, len(uncertain), len(decisions)) for node in root["transforms"].items()
        ),
        certificate=read_certificate(root["certificate"], len(uncertain), variables),
        program=program,
        coverage=root["coverage"].number() if "coverage" in root.value else None,
    )


def _program(node: Node, uncertain: int, decisions: int) -> SecondStage:
    cost = node["cost"].numbers()
    node["cost"].expect(len(cost) >= decisions, f"a list of at least {decisions} numbers")
    width, matrix = len(cost), node["matrix"].matrix(len(cost))
    height, terms = matrix.shape[0], node["products"]
    coefficients = terms["coefficients"].numbers()
    shape, axes = (height + 2, uncertain, width), ("rows", "inputs", "columns")
    rows, inputs, columns = (terms[key].positions(size, len(coefficients)) for key, size in zip(axes, shape))
    lower, upper = node["lower"].bounds(width, -np.inf), node["upper"].bounds(width, np.inf)
    node["upper"].expect(bool((lower <= upper + 1e-9 * np.abs(upper)).all()), "at or above `lower`")
    cost_scale, tolerance = node["cost_scale"].number(), node["tolerance"].number()
    node["cost_scale"].expect(1e-150 < cost_scale < 1e150, "positive")
    node["tolerance"].expect(0 < tolerance <= 1e-6, "positive, and at most 1e-6")
    starts = []
    for item in node["starts"].items():
        basic = item["basic"].positions(width, distinct=True)
        tight = item["tight"].positions(height, len(basic), distinct=True)
        starts.append(Start(basic, tight, item["value"].sparse_row(1 + uncertain)))
    return SecondStage(
        matrix=matrix,
        equality=node["equality"].flags(height),
        sides=node["sides"].matrix(1 + uncertain, height),
        lower=lower,
        upper=upper,
        cost=cost,
        tiebreak=node["tiebreak"].numbers(width),
        products=Tensor(shape, rows, inputs, columns, coefficients),
        unused=node["unused"].positions(width, distinct=True),
        row_scale=node["row_scale"].scales(height),
        column_scale=node["column_scale"].scales(width),
        cost_scale=cost_scale,
        tolerance=tolerance,
        starts=tuple(starts),
    )


def _support(node: Node, size: int) -> Domain:
    lower, upper, tolerance = (node[key].numbers(size) for key in ("lower", "upper", "tolerance"))
    node["tolerance"].expect(bool(np.all(tolerance >= 0)), "zero or more")
    with np.errstate(over="ignore"):
        ordered = (lower - tolerance <= upper + tolerance) & np.isfinite(upper - lower + 2 * tolerance)
    node["upper"].expect(bool(ordered.all()), "at or above `lower`, by a finite amount")
    matrix = node["H"].sparse_rows(size)
    equality = node["equality"].flags(len(matrix))
    whole = node["whole"].positions(size, distinct=True) if "whole" in node.value else np.zeros(0, int)
    curved = _curved(node["curved"], size) if "curved" in node.value else None
    sides = node["h"].numbers(len(matrix))
    return Domain(lower, upper, Sparse.from_dense(matrix), sides, equality, tolerance, curved, whole)


def _curved(node: Node, size: int) -> Convex:
    owners = node["owners"].positions(len(node["owners"].items()))
    width = 2 + size + int(owners.max(initial=-1))
    convex = Convex(node["functions"].matrix(width), node["pieces"].matrix(width, len(owners)), owners)
    if fault := fault_in(convex, size):
        node.fail(f"is inconsistent: {fault}")
    return convex


def _block(node: Node, uncertain: int, decisions: int) -> Block:
    inputs = node["inputs"].positions(uncertain, distinct=True)
    outputs = node["outputs"].positions(decisions, distinct=True)
    rows = node["rows"].positions(distinct=True)
    values, feasible, functions = (
        node[key].sparse_rows(1 + len(inputs)) for key in ("values", "feasible", "functions")
    )
    duals = node["pieces"].sparse_column("dual", len(rows))
    pieces = tuple(
        _piece(item, functions, len(values), len(outputs), dual)
        for item, dual in zip(node["pieces"].items(), duals)
    )
    helpers = node["helpers"].positions(distinct=True) if "helpers" in node.value else rows[:0]
    if len(helpers):
        pieces = tuple(
            replace(own, helpers=_formulas(item["helpers"], functions, len(helpers)))
            for own, item in zip(pieces, node["pieces"].items())
        )
    rays = node["rays"].sparse_rows(len(rows), len(feasible))
    return Block(inputs, outputs, rows, values, pieces, feasible, rays, node["complete"].flag(), helpers)


def _formulas(node: Node, functions: Floats, count: int) -> Sparse:
    targets, sources = node.items(2)
    used = targets.positions(count, distinct=True)
    matrix = functions[sources.positions(len(functions), len(used))]
    rows, columns = np.nonzero(matrix)
    return Sparse((count, functions.shape[1]), used[rows], columns, matrix[rows, columns])


def _piece(node: Node, functions: Floats, values: int, outputs: int, dual: Floats) -> Piece:
    return Piece(
        value=node["value"].position(values),
        tiebreak=functions[node["tiebreak"].position(len(functions))].copy(),
        region=functions[node["region"].positions(len(functions))],
        decision=_formulas(node["decision"], functions, outputs),
        dual=dual,
    )


def _transform(node: Node, uncertain: int, decisions: int) -> Transform:
    inputs = node["inputs"].positions(uncertain, distinct=True)
    outputs = node["outputs"].positions(decisions, distinct=True)
    size = len(outputs)
    node["outputs"].expect(size > 0, "a list of at least one position")
    return Transform(
        inputs, outputs, node["matrix"].sparse_rows(1 + len(inputs), size**2).reshape(size, size, -1)
    )
