"""The JSON Schema of policy files, written out so that it needs no validation library."""

from typing import Any

FORMAT = "drospec-policy"
VERSION = 2

Schema = dict[str, Any]


def _object(optional: Schema | None = None, /, **required: Schema) -> Schema:
    return {"type": "object", "properties": required | (optional or {}), "required": list(required)}


def _about(description: str, schema: Schema) -> Schema:
    return {"description": description, **schema}


def _list(items: Schema, **more: Any) -> Schema:
    return {"type": "array", "items": items, **more}


def _pair(first: Schema, second: Schema) -> Schema:
    return {"type": "array", "prefixItems": [first, second], "minItems": 2, "maxItems": 2}


def policy_schema() -> Schema:
    """The shape of a policy file. `load_policy` also checks that lengths and positions agree."""
    number, text, flag = {"type": "number"}, {"type": "string"}, {"type": "boolean"}
    position = {"type": "integer", "minimum": 0}
    row = {"$ref": "#/$defs/row"}
    rows, numbers, names = _list(row), _list(number), _list(text, uniqueItems=True)
    distinct = _list(position, uniqueItems=True)
    claim = {"type": ["number", "null"]}
    inputs = _about("Positions in uncertain_names.", distinct)
    outputs = _about("Positions in decision_names.", distinct)
    constraints = _about("Positions in the compiled problem's second-stage constraints.", distinct)
    piece = _object(
        {"helpers": _about("As decision, for the block's helpers.", _pair(distinct, _list(position)))},
        value=_about("A position in the block's values.", position),
        tiebreak=_about("A position in the block's functions.", position),
        region=_about("Positions in functions. None is negative where the piece applies.", _list(position)),
        decision=_about(
            "Positions in the block's outputs, and for each a position in functions. Other outputs are zero.",
            _pair(distinct, _list(position)),
        ),
        dual=_about("A multiplier for each of the block's rows.", row),
    )
    block = _object(
        {"helpers": _about("Positions in the program's variables, past the last decision.", distinct)},
        inputs=inputs,
        outputs=outputs,
        rows=constraints,
        complete=_about("Whether the regions cover every point that has a recourse.", flag),
        feasible=_about("Affine functions. No recourse exists where one is negative.", rows),
        rays=_about("The dual ray behind each function of feasible.", rows),
        values=_about("Affine functions: the objective values of the pieces.", rows),
        functions=_about("The affine functions that pieces refer to.", rows),
        pieces=_list(piece),
    )
    transform = _object(
        inputs=inputs,
        outputs={**outputs, "minItems": 1},
        matrix=_about("A square matrix of affine functions, row after row.", rows),
    )
    positive, bounds = {**number, "exclusiveMinimum": 0}, _list(claim)
    program = _object(
        matrix=_about("A row for each constraint: times the variables, it is at least its side.", rows),
        equality=_list(flag),
        sides=_about("Affine functions of all uncertain values.", rows),
        lower=bounds,
        upper=bounds,
        cost=numbers,
        tiebreak=_about("Of the optimal reactions, the one with the least of this is the answer.", numbers),
        products=_about(
            "What uncertain values add to the matrix and, in two more rows, to cost and tiebreak.",
            _object(
                rows=_list(position), inputs=_list(position), columns=_list(position), coefficients=numbers
            ),
        ),
        unused=_about("Variables that stay at zero.", distinct),
        row_scale=_list(positive),
        column_scale=_list(positive),
        cost_scale=positive,
        tolerance=positive,
        starts=_about("Bases to pivot from.", _list(_object(basic=distinct, tight=distinct, value=row))),
    )
    copy = _object(samples=_list(position), points=_list(numbers))
    rule = _object(
        anchor=numbers,
        base=_about("The reaction at the anchor.", row),
        up=_about("For each uncertain value, what a unit above the anchor adds to the reaction.", rows),
        down=_about("The same for a unit below.", rows),
    )
    directions = _object(
        values=_about("Positions in uncertain_names.", _list(position)),
        downward=_list(flag),
        steps=_about("The change of a reaction that meets a unit step of each of those values.", rows),
    )
    cover = _object(
        {"rules": _list(rule), "rule_of_sample": _list(position), "directions": directions},
        prices=_about("Those of the ambiguity set's dual.", numbers),
        grounds=_list(_object(name=text, inputs=inputs, trends=numbers)),
    )
    evidence = _object(
        {"copies": _about("Whole second stages, each at the weighted mean of its points.", _list(copy))},
        inputs=inputs,
        rows=constraints,
        vertices=rows,
        rays=rows,
        ray_points=_list(numbers),
        cut_samples=_list(position),
        cut_vertices=_list(position),
        cut_points=_list(numbers),
    )
    choice = _object(centres=distinct, points=rows, masses=numbers, in_tail=_list(flag), multipliers=rows)
    choices = _object(
        rows=position,
        cuts=_list(choice),
        rays=_list(choice),
        prices=numbers,
        sources=rows,
        multipliers=numbers,
    )
    rewritten = _object(
        uncertain=position, decisions=position, added=numbers, certificate={"$ref": "#/$defs/certificate"}
    )
    certificate = _object(
        {
            "asked_gap": _about("The relative gap within which the status is optimal.", number),
            "cover": _about("What the bound that the decision achieves rests on.", cover),
            "fixed": _about(
                "Positions of the first-stage variables that were held at given values.", distinct
            ),
            "risk": _about("The part of CVaR in the objective.", _object(tail=number, weight=number)),
            "choices": _about("The proof of a problem that was solved point by point.", choices),
            "rewritten": _about("The proof of the plain problem that stands in for this one.", rewritten),
        },
        status={"enum": ["optimal", "limit"]},
        objective=claim,
        lower_bound=claim,
        upper_bound=claim,
        worst_points=_list(numbers),
        worst_probabilities=numbers,
        evidence=_list(evidence),
    )
    document = _object(
        {
            "coverage": _about("The share of random points of the support that the pieces answer.", number),
            "program": _about("The second stage at first_stage, for points that no piece answers.", program),
        },
        format={"const": FORMAT},
        version={"enum": [1, VERSION]},
        name=text,
        problem_hash=_about("Identifies the compiled problem that was solved.", text),
        sense={"enum": ["min", "max"]},
        complete=_about("Whether every block is complete.", flag),
        first_stage={"type": "object", "additionalProperties": number},
        first_stage_cost=_about("The first-stage objective at first_stage.", number),
        uncertain_names=names,
        decision_names=names,
        support=_object(
            {
                "whole": _about("From version 2: the positions of the values that are integers.", distinct),
                "curved": _about(
                    "From version 2: functions of the values and of maxima that are at most zero.",
                    _object(functions=rows, pieces=rows, owners=_list(position)),
                ),
            },
            lower=numbers,
            upper=numbers,
            tolerance=_about("How far each uncertain value may be off.", _list({**number, "minimum": 0})),
            H=_about("Constraints: H times the point is at most h, or equal to it where flagged.", rows),
            h=numbers,
            equality=_list(flag),
        ),
        offset=_about("An affine function of all uncertain values, added to the value.", row),
        blocks=_list(block),
        transforms=_about("Changes of variables, applied in order after the blocks.", _list(transform)),
        certificate={"$ref": "#/$defs/certificate"},
    )
    sparse = (
        "A sparse vector: increasing positions, and the entry at each. In an affine function, position 0 is "
        "the constant and position k the coefficient of the k-th input."
    )
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"drospec policy, up to version {VERSION}",
        **document,
        "$defs": {"row": _about(sparse, _pair(distinct, numbers)), "certificate": certificate},
    }
