"""Tables as people save them: one reader for samples, parameters, sets and points."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.errors import InputError
from dro_spec.files import PathLike
from dro_spec.tables.messages import shown, suggestion
from dro_spec.tables.writing import csv_line, text_cell

__all__ = ["csv_line", "iter_points", "read_points", "read_text", "shown", "suggestion", "text_cell"]


def read_text(path: PathLike, limit: int) -> str:
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_points(source: PathLike, names: Sequence[str], **options: Any) -> Floats:
    header, *rows = csv.reader(read_text("/dev/stdin" if source == "-" else source, 0).splitlines())
    wanted = [name if name in header else name.partition("[")[2][:-1] for name in names]
    if not set(wanted) <= set(header):
        raise InputError(f"{source}: the header must name {', '.join(names)}")
    return np.array([[float(row[header.index(name)]) for name in wanted] for row in rows])


def iter_points(source: PathLike, names: Sequence[str], **options: Any) -> Iterator[Floats]:
    yield read_points(source, names)
