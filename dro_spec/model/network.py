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
    """For each uncertain value; None if there are no such signs."""
    C, terms, count = recourse.C, recourse.terms, len(recourse.rows)
    own = (terms.rows < count) & (terms.uncertain > 0) & (terms.values != 0)
    pulls = np.sign(terms.values[own]) * np.append(1.0, recourse.linking_signs)[terms.columns[own]]
    if not pulls.all():
        return None
    real = (C.values != 0) & (recourse.lower < recourse.upper)[C.columns]
    C = C.only(real).by_column
    kept = (np.bincount(C.rows, minlength=count) > 1) | (np.bincount(terms.rows[own], minlength=count) > 0)
    entries = np.bincount(C.columns, kept[C.rows]).max(initial=0)
    if entries > 4:
        return None
    if entries > 2:
        places = terms.uncertain[own] * terms.shape[2] + terms.columns[own] + C.shape[1]
        kept &= _first_of_its_kind(
            np.append(C.rows, terms.rows[own]),
            np.append(C.columns, places),
            np.append(C.values, terms.values[own]),
            count,
        )
    rows, columns, values = (axis[kept[C.rows]] for axis in (C.rows, C.columns, C.values))
    if np.bincount(columns).max(initial=0) > 2:
        return None
    (pairs,), pulling = (columns[1:] == columns[:-1]).nonzero(), kept[terms.rows[own]]
    signs = _two_colours(
        count + len(recourse.inputs),
        np.append(rows[pairs], terms.rows[own][pulling]),
        np.append(rows[pairs + 1], count + terms.uncertain[own][pulling] - 1),
        np.append((values[pairs] > 0) == (values[pairs + 1] > 0), pulls[pulling] < 0),
    )
    return None if signs is None else signs[count:]


def extreme_corners(support: Polytope, signs: Floats) -> Floats:
    """The lowest and the highest."""
    return np.where([signs > 0, signs < 0], support.lower, support.upper)


def _first_of_its_kind(rows: Indices, places: Indices, values: Floats, count: int) -> Flags:
    """Rows that are multiples of each other, such as the two sides of a range, share one multiplier."""
    order = np.argsort(places, kind="stable")
    rows, places, values = rows[order], places[order], values[order]
    first: dict[tuple[bytes, bytes], int] = {}
    for row, own in enumerate(grouped(rows, np.arange(count))):
        digits, exponents = np.frexp(values[own] / values[own[:1]])
        shape = np.ldexp(np.rint(digits * 2.0**PARALLEL_BITS), exponents)
        first.setdefault((places[own].tobytes(), shape.tobytes()), row)
    return np.isin(np.arange(count), list(first.values()))


def _two_colours(size: int, first: Indices, second: Indices, differ: Flags) -> Floats | None:
    """Each node stands twice, once for each colour. No colouring exists if edges connect the two."""
    label = components(
        2 * size, np.append(2 * first, 2 * first + 1), np.append(2 * second + differ, 2 * second + ~differ)
    ).reshape(size, 2)
    signs = np.sign(label[:, 1] - label[:, 0]) + 0.0
    return signs if signs.all() and (signs[first] * signs[second] == 1 - 2 * differ).all() else None
