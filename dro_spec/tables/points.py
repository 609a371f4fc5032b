"""Samples and realisations: a row for each point, a column for each uncertain value."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.errors import InputError
from dro_spec.files import PathLike
from dro_spec.tables.grids import TableOptions
from dro_spec.tables.headers import Column, point_columns
from dro_spec.tables.table import CELLS, open_table
from dro_spec.tables.totals import TotalsGuard

# Rows are parsed in batches of about this many cells, whatever size of chunk the caller asks for,
# so that the caller's choice cannot change how a file is understood.
_BATCH_CELLS = 100_000


def _batches(
    source: PathLike, columns: Sequence[Column], options: TableOptions, allow_non_finite: bool
) -> Iterator[Floats]:
    with open_table(source, columns, options) as table:
        guard, rows = TotalsGuard(table), table.rows()
        size = max(_BATCH_CELLS // (len(table.header) + 3), 10)
        batch = list(itertools.islice(rows, size))
        while batch:
            following = list(itertools.islice(rows, 1))
            values = table.numbers(batch, table.positions, allow="any" if allow_non_finite else "finite")
            guard.check(batch, values, is_last=not following)
            yield values
            batch = following + list(itertools.islice(rows, size - 1))


def read_columns(source: PathLike, columns: Sequence[Column], options: TableOptions) -> Floats:
    batches: list[Floats] = [np.zeros((0, len(columns)))]
    count = 0
    for batch in _batches(source, columns, options, allow_non_finite=False):
        batches.append(batch)
        if (count := count + batch.size) > CELLS:
            raise InputError(f"{source} holds more than the limit of {CELLS:,} numbers")
    return np.concatenate(batches)


def read_points(
    source: PathLike,
    names: Sequence[str],
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: Sequence[int] = (),
) -> Floats:
    """All points of a file or of "-", standard input, with columns in the order of `names`."""
    return read_columns(source, point_columns(names), TableOptions(sheet, decimal, encoding, skip_rows))


def iter_points(
    source: PathLike,
    names: Sequence[str],
    *,
    chunk_rows: int = 10_000,
    allow_non_finite: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: Sequence[int] = (),
) -> Iterator[Floats]:
    """The points in chunks of at most `chunk_rows`, in bounded memory. A header alone gives no chunk."""
    options = TableOptions(sheet, decimal, encoding, skip_rows)
    for batch in _batches(source, point_columns(names), options, allow_non_finite):
        for start in range(0, len(batch), chunk_rows):
            yield batch[start : start + chunk_rows]
