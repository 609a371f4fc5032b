"""Recognises a second stage whose cost is supermodular in the uncertain values, once those have signs.

Rows with one variable and no uncertain value are bounds. Suppose that the other rows and the values can be
signed so that each variable has at most one entry of each sign, and no value has a negative one. Then the
duals form a lattice, on which the dual objective is supermodular, and so is its maximum. So is the least
violation of the rows: if a reaction exists at the lowest and at the highest corner of a box, one exists at
all of its points.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, components, grouped
from dro_spec.core.tolerances import PARALLEL_BITS
from dro_spec.model.polytope import Polytope
from dro_spec.model.recourse import Recourse


def network_signs(recourse: Recourse) -> Floats | None:
    """Return a sign for each uncertain value under which the cost is supermodular, or None."""
    C, terms, count = recourse.C, recourse.terms, len(recourse.rows)
    uncertain = (terms.rows < count) & (terms.uncertain > 0) & (terms.values != 0)
    pulls = (
        np.sign(terms.values[uncertain]) * np.append(1.0, recourse.linking_signs)[terms.columns[uncertain]]
    )
    if not pulls.all():
        return None
    real = (C.values != 0) & (recourse.lower < recourse.upper)[C.columns]
    C = C.only(real).by_column
    kept = (np.bincount(C.rows, minlength=count) > 1) | (
        np.bincount(terms.rows[uncertain], minlength=count) > 0
    )
    entries = np.bincount(C.columns, kept[C.rows]).max(initial=0)
    if entries > 4:
        return None
    if entries > 2:
        places = terms.uncertain[uncertain] * terms.shape[2] + terms.columns[uncertain] + C.shape[1]
        kept &= _first_of_its_kind(
            np.append(C.rows, terms.rows[uncertain]),
            np.append(C.columns, places),
            np.append(C.values, terms.values[uncertain]),
            count,
        )
    rows, columns, values = (axis[kept[C.rows]] for axis in (C.rows, C.columns, C.values))
    if np.bincount(columns).max(initial=0) > 2:
        return None
    (pairs,), pulling = (columns[1:] == columns[:-1]).nonzero(), kept[terms.rows[uncertain]]
    signs = _two_colours(
        count + len(recourse.inputs),
        np.append(rows[pairs], terms.rows[uncertain][pulling]),
        np.append(rows[pairs + 1], count + terms.uncertain[uncertain][pulling] - 1),
        np.append((values[pairs] > 0) == (values[pairs + 1] > 0), pulls[pulling] < 0),
    )
    return None if signs is None else signs[count:]


def extreme_corners(support: Polytope, signs: Floats) -> Floats:
    """Return the lowest and the highest corner of the box, in the order that the signs give."""
    return np.where([signs > 0, signs < 0], support.lower, support.upper)


def _first_of_its_kind(rows: Indices, places: Indices, values: Floats, count: int) -> Flags:
    """Flag the first of each set of parallel rows, such as the sides of a range. They share a multiplier."""
    order = np.argsort(places, kind="stable")
    rows, places, values = rows[order], places[order], values[order]
    first: dict[tuple[bytes, bytes], int] = {}
    for row, entries in enumerate(grouped(rows, np.arange(count))):
        digits, exponents = np.frexp(values[entries] / values[entries[:1]])
        shape = np.ldexp(np.rint(digits * 2.0**PARALLEL_BITS), exponents)
        first.setdefault((places[entries].tobytes(), shape.tobytes()), row)
    return np.isin(np.arange(count), list(first.values()))


def _two_colours(size: int, first: Indices, second: Indices, differ: Flags) -> Floats | None:
    """Return signs that differ along the flagged edges and agree along the others, or None if none do."""
    label = components(
        2 * size, np.append(2 * first, 2 * first + 1), np.append(2 * second + differ, 2 * second + ~differ)
    ).reshape(size, 2)
    signs = np.sign(label[:, 1] - label[:, 0]) + 0.0
    return signs if signs.all() and (signs[first] * signs[second] == 1 - 2 * differ).all() else None
