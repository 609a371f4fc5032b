"""Checking a document's keys against the schema, in the user's words rather than pydantic's."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from dro_spec.errors import InputError
from dro_spec.model.ambiguity import KINDS
from dro_spec.readers.spec import limits
from dro_spec.readers.spec.origin import Key, Origin
from dro_spec.readers.spec.schema import VERSION, ProblemSpec, problem_model
from dro_spec.tables import shown, suggestion

_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table, such as { lower = 0 }",
    "list_type": "a list",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}
_ALGEBRA = ("sets", "parameters", "first_stage", "uncertainty", "second_stage")
# What other modelling tools call these keys.
_SYNONYMS = {
    "lower": ("min", "minimum", "lb"),
    "upper": ("max", "maximum", "ub"),
    "over": ("index", "indices"),
    "radius": ("epsilon", "eps", "theta"),
    "samples": ("data", "scenarios", "file"),
    "weights": ("probabilities",),
    "kind": ("type",),
}
_SHAPES = ("budget", "budgeted", "box", "interval", "polyhedral")


def refusal(faults: list[str]) -> InputError:
    more = ["there are more faults; mend these first"] if faults[limits.FAULTS_SHOWN :] else []
    return InputError(*faults[: limits.FAULTS_SHOWN], *more)


def validated(data: dict[str, Any], origin: Origin) -> ProblemSpec:
    version = data.get("version")
    if isinstance(version, int | float) and version > VERSION:
        message = f"version {version} needs a newer drospec; this one reads version {VERSION}"
        raise InputError(origin.fault(("version",), message))
    faults = list(_form_faults(data))
    try:
        spec = problem_model().model_validate(data)
    except ValidationError as error:
        faults += [
            (tuple(fault["loc"]), _message(fault)) for fault in error.errors()[: limits.FAULTS_SHOWN + 1]
        ]
    if faults:
        raise refusal([origin.fault(key, message) for key, message in faults])
    return spec


def _form_faults(data: dict[str, Any]) -> Iterator[tuple[Key, str]]:
    if data.get("matrices") is not None:
        both = "a problem is written either in algebra or as matrices; remove this table or `matrices`"
        yield from (((key,), both) for key in _ALGEBRA if data.get(key))
    else:
        missing = "this table is missing; a problem needs `uncertainty` and `second_stage`, or `matrices`"
        yield from (((key,), missing) for key in _ALGEBRA[-2:] if data.get(key) is None)


def _message(fault: Mapping[str, Any]) -> str:
    if fault["type"] == "missing":
        *others, last = (f'"{kind}"' for kind in KINDS)
        kinds = f"; give kind = {', '.join(others)} or {last}"
        return "this key is required" + kinds * (fault["loc"][0] == "ambiguity")
    if fault["type"] == "extra_forbidden":
        return f"unknown key{_instead(str(fault['loc'][-1]), _known_keys(fault['loc'][:-1]))}"
    if fault["loc"] == ("ambiguity", "kind") and str(fault["input"]).lower() in _SHAPES:
        return (
            f"{shown(fault['input'])} describes the support: write it as bounds and constraints under "
            '[uncertainty], and give kind = "robust" to guard against its worst point'
        )
    expected = fault["ctx"]["expected"] if fault["type"] == "literal_error" else _EXPECTED.get(fault["type"])
    if fault["type"] == "model_type" and "variables" not in fault["loc"]:
        expected = "a table"
    return f"expected {expected}, not {shown(fault['input'])}" if expected else str(fault["msg"])


def _instead(word: str, known: list[str]) -> str:
    folded = word.casefold()
    for key, synonyms in _SYNONYMS.items():
        if key in known and folded in synonyms:
            return f"; did you mean {key!r}?"
    if "deviation" in known and folded in ("std", "sd", "stdev", "sigma", "variance"):
        return "; give `deviation`, the mean absolute deviation (0.8 standard deviations for normal data)"
    if "type" in known and folded in ("integer", "binary"):
        return f'; write type = "{folded}"'
    if "objective" in known and folded == "sense":
        return "; `sense` covers both stages, so put it at the top of the file, above every table"
    return suggestion(word, known)


def _known_keys(key: Key) -> list[str]:
    model: type[BaseModel] = problem_model()
    parts = iter(key)
    for part in parts:
        annotation = model.model_fields[str(part)].annotation
        if getattr(annotation, "__origin__", None) is dict:
            next(parts)
        model = next(_models_in(annotation))
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
