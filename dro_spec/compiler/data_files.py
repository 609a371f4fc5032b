"""Sets, parameters and samples that a problem keeps in CSV files or workbooks."""

from typing import Any

from dro_spec.errors import InputError
from dro_spec.tables import read_points


def check_source(spec: Any, key: str) -> None:
    if (spec.file is None) == (getattr(spec, key) is None):
        raise InputError(f"give either `{key}` or `file`")


def members(*arguments: Any) -> Any:
    raise InputError("sets cannot be read from files yet")


def parameter(*arguments: Any) -> Any:
    raise InputError("parameters cannot be read from files yet")


def samples(document: Any, spec: Any, names: tuple[str, ...], column: str | None) -> Any:
    path = document.data_file(("ambiguity", "samples"), spec.samples.file)
    return read_points(path, [*names, column] if column else names)
