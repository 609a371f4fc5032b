"""Collects a linear model in any order, and sorts it into two stages."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from dro_spec.arrays import Flags, Indices, Sparse, Tensor, renumbering
from dro_spec.core.convex import Convex, Limits
from dro_spec.errors import InputError, ModelWarning
from dro_spec.model import MatrixForm, Rows, Support, Variables
from dro_spec.model.ambiguity import Robust
from dro_spec.model.notes import Notes
from dro_spec.model.wording import listing
from dro_spec.readers.compiler import matrices_document
from dro_spec.readers.importers.parameters import Parameter, flat_ambiguity
from dro_spec.readers.importers.terms import Terms
from dro_spec.readers.problem import Problem, load


@dataclass
class _Column:
    name: str
    lower: float
    upper: float
    integer: bool = False
    first: bool = False
    helper: bool = False
    maximum: bool = False


@dataclass
class Stages:
    """Variables, and rows that are at least zero."""

    # The first column is the constant.
    columns: list[_Column] = field(default_factory=lambda: [_Column("", 1.0, 1.0, first=True)])
    rows: list[Terms] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    equality: list[bool] = field(default_factory=list)
    directions: list[int] = field(default_factory=list)  # as in `Notes`
    owners: list[int] = field(default_factory=list)  # of the rows that are pieces of a maximum; else 0
    place: str = ""  # what is being read, for messages

    def variable(self, name: str, lower: float, upper: float, integer: bool, first: bool) -> int:
        if integer and not first and (lower < upper or lower % 1):
            raise InputError(
                f"{name} is an integer, which a reaction cannot be; list it in first_stage, or relax it"
            )
        self.columns.append(_Column(name, lower, upper, integer and first, first))
        return len(self.columns) - 1

    def require(self, names: Sequence[str], terms: Terms, equality: bool, direction: int) -> None:
        self.rows.append(terms)
        self.names += names
        self.equality += [equality] * len(names)
        self.directions += [direction] * len(names)
        self.owners += [0] * len(names)

    def maxima(self, pieces: Terms, owners: Indices) -> Terms:
        """For each owner, counted from 0, a helper that is at least its pieces."""
        count, start = int(owners.max()) + 1, len(self.columns)
        reacts = np.array([not self.columns[own].first for own in pieces.variables], bool)
        later = reacts | (pieces.uncertain > 0)
        for is_later in np.bincount(owners[pieces.entries], later, count) > 0:
            name = f"max #{len(self.columns)} in {self.place}"
            self.columns.append(_Column(name, -np.inf, np.inf, first=not is_later, helper=True, maximum=True))
        helpers = Terms.of(np.ones(count), variables=start + np.arange(count))
        self.require([self.place] * pieces.size, helpers[owners] + -pieces, False, 0)
        self.owners[len(self.owners) - pieces.size :] = (start + owners).tolist()
        return helpers

    def largest(self, parts: Sequence[Terms]) -> Terms:
        """Entry by entry."""
        return self.maxima(Terms.stacked(parts), np.tile(np.arange(parts[0].size), len(parts)))

    def thresholds(self, count: int) -> Terms:
        """Free helpers. They react, since a first-stage helper must follow from the decision as a maximum."""
        codes = len(self.columns) + np.arange(count)
        self.columns += [
            _Column(f"threshold #{code} in {self.place}", -np.inf, np.inf, helper=True) for code in codes
        ]
        return Terms.of(np.ones(count), variables=codes)

    def flags(self, key: str) -> Flags:
        return np.array([getattr(own, key) for own in self.columns], bool)


class Model:
    def __init__(self) -> None:
        self.stages, self.support = Stages(), Stages()
        self.sets: dict[str, Sequence[str]] = {}  # their names, by variable
        self._uncertain = [_Column("", 1.0, 1.0)]
        self._parameters: list[Parameter] = []

    def uncertain(self, parameter: Parameter, ranges: Iterable[tuple[float, float, bool]]) -> Indices:
        """The codes of its entries, from the bounds of each and whether it is an integer."""
        start = len(self._uncertain)
        self._parameters.append(parameter)
        self._uncertain += [_Column(name, *own) for name, own in zip(parameter.names, ranges)]
        return np.arange(start, len(self._uncertain))

    def _checked(
        self,
        stages: Stages,
        terms: Terms,
        names: Sequence[str],
        owners: Sequence[int],
        equality: Sequence[bool],
    ) -> Flags:
        """Which rows stay, as an infinite side lets one fall away. None may gain from another's maximum."""
        odd, equations = ~np.isfinite(terms.values), np.array(equality, bool)[terms.entries]
        harmless = (terms.values > 0) & (terms.variables == 0) & (terms.uncertain == 0) & ~equations
        for row in terms.entries[odd & ~harmless][:1]:
            raise InputError(f"{names[row]} holds a number that is not finite")
        is_foreign = terms.variables != np.array(owners, int)[terms.entries]
        used = stages.flags("maximum")[terms.variables] & is_foreign
        own, ends = terms.where(used), np.array([(each.lower, each.upper) for each in self._uncertain])
        most = own.values * np.where(own.values > 0, ends[own.uncertain, 1], ends[own.uncertain, 0])
        summed = Sparse.of((len(names), len(stages.columns)), own.entries, own.variables, most)
        for row in [*summed.rows[~(summed.values <= 0)], *own.entries[equations[used]]][:1]:
            raise InputError(
                f"{names[row]} is not convex: a maximum or an absolute value may only be bounded from "
                "above, or add to a cost"
            )
        return np.bincount(terms.entries[odd], minlength=len(names)) == 0

    def _support(self) -> Support:
        own, size = self.support, len(self._uncertain) - 1
        terms, owners = Terms.stacked(own.rows), np.array(own.owners, int)
        kept = self._checked(own, terms, own.names, own.owners, own.equality)
        if ((terms.variables > 0) & (terms.uncertain > 0)).any():
            raise InputError(
                "the support must be a polyhedron, but multiplies a maximum by an uncertain value"
            )
        terms = terms.where(terms.variables != np.where(owners > 0, owners, -1)[terms.entries])
        columns = np.where(terms.variables > 0, size + terms.variables, terms.uncertain)
        matrix = Sparse.of((len(owners), size + len(own.columns)), terms.entries, columns, -terms.values)
        bent = np.bincount(terms.entries, terms.variables, len(owners)) > 0
        plain, curved = (np.flatnonzero(kept & (owners == 0) & (bent == flag)) for flag in (False, True))
        pieces = np.argsort(owners, kind="stable")[np.count_nonzero(owners == 0) :]
        convex = Convex(matrix.take(curved), matrix.take(pieces), owners[pieces] - 1)
        equality = np.array(own.equality, bool)
        limits = Limits(convex, tuple(own.names[row] for row in curved), equality[curved])
        return Support(
            _variables(self._uncertain[1:]),
            Rows(tuple(own.names[row] for row in plain), equality[plain]),
            matrix.take(plain, 1 + np.arange(size)),
            0.0 - matrix.take(plain, np.zeros(1, int)).dense()[:, 0],
            limits if len(curved) else None,
            np.flatnonzero([each.integer for each in self._uncertain[1:]]),
        )

    def problem(
        self,
        name: str,
        sense: Literal["min", "max"],
        objective: Terms,
        ambiguity: Mapping[str, Any],
        risk: Mapping[str, Any] | None,
    ) -> Problem:
        own, size = self.stages, len(self._uncertain) - 1
        if not size:
            raise InputError("`uncertain` must list at least one parameter")
        if own.flags("first").all():  # every method takes a second stage to have a variable
            own.columns.append(_Column("(none)", 0.0, 0.0, helper=True))
        terms, first, helper = Terms.stacked(own.rows), own.flags("first"), own.flags("helper")
        self._checked(own, -objective if sense == "min" else objective, ["the objective"], [0], [False])
        kept = self._checked(own, terms, own.names, own.owners, own.equality)
        later = np.bincount(terms.entries, ~first[terms.variables] | (terms.uncertain > 0), len(kept)) > 0
        early_rows, late_rows = np.flatnonzero(kept & ~later), np.flatnonzero(kept & later)
        each = np.arange(len(first))
        x, y = (
            np.append(each[flags & ~helper], each[flags & helper]) for flags in (first & (each > 0), ~first)
        )
        one, values, equality = np.zeros(1, int), 1 + np.arange(size), np.array(own.equality, bool)
        if len(unused := np.setdiff1d(values, np.append(terms.uncertain, objective.uncertain))):
            words = listing(self._uncertain[place].name for place in unused)
            message = (
                f"the model does not use the uncertain {words}; "
                "a number that was computed from one does not follow it"
            )
            warnings.warn(message, ModelWarning, stacklevel=3)

        def products(source: Terms, rows: Indices, uncertain: Indices, columns: Indices) -> Tensor:
            axes = zip(
                (rows, uncertain, columns),
                (source.size, 1 + size, len(first)),
                (source.entries, source.uncertain, source.variables),
            )
            places = np.array([renumbering(chosen, count)[axis] for chosen, count, axis in axes])
            inside, shape = (places >= 0).all(axis=0), (len(rows), len(uncertain), len(columns))
            return Tensor.of(
                shape, places[0, inside], places[1, inside], places[2, inside], source.values[inside]
            )

        def matrix(rows: Indices, columns: Indices) -> Sparse:
            found = products(terms, rows, one, columns)
            return Sparse((len(rows), len(columns)), found.rows, found.columns, found.values)

        def costs(uncertain: Indices, columns: Indices, source: Terms = objective) -> Sparse:
            found = products(source, one, uncertain, columns)
            return Sparse(found.shape[1:], found.uncertain, found.columns, found.values)

        right = products(terms, late_rows, values, one)
        form = MatrixForm(
            name=name,
            description="",
            sense=sense,
            first_stage=_variables([own.columns[place] for place in x]),
            integer=own.flags("integer")[x],
            c=costs(one, x).dense()[0],
            c0=float(costs(one, one).dense()[0, 0]),
            first_rows=Rows(tuple(own.names[row] for row in early_rows), equality[early_rows]),
            A=matrix(early_rows, x),
            a=0.0 - matrix(early_rows, one).dense()[:, 0],
            support=self._support(),
            ambiguity=Robust(),
            second_stage=_variables([own.columns[place] for place in y]),
            b=costs(one, y).dense()[0],
            second_rows=Rows(tuple(own.names[row] for row in late_rows), equality[late_rows]),
            B=matrix(late_rows, x),
            C=matrix(late_rows, y),
            W=Sparse(right.shape[:2], right.rows, right.uncertain, -right.values),
            w=0.0 - matrix(late_rows, one).dense()[:, 0],
            B_xi=products(terms, late_rows, values, x),
            C_xi=products(terms, late_rows, values, y),
            b_xi=costs(values, y),
            offset=costs(np.append(0, values), np.append(0, x), objective.where(objective.uncertain > 0)),
            notes=Notes(directions=tuple(own.directions[row] for row in early_rows)),
        )
        sections = {"ambiguity": flat_ambiguity(ambiguity, self._parameters), "risk": risk}
        document: dict[str, Any] = matrices_document(form) | {
            key: section for key, section in sections.items() if section is not None
        }
        document["matrices"]["words"] = {
            variable: {"sets": list(sets)} for variable, sets in self.sets.items()
        }
        return load(document)


def _variables(columns: Sequence[_Column]) -> Variables:
    lower, upper = np.array([(own.lower, own.upper) for own in columns], float).reshape(-1, 2).T
    return Variables(tuple(own.name for own in columns), lower, upper, sum(own.helper for own in columns))


def as_list(given: Any) -> list[Any]:
    """One component is not gone through, though it may be iterable."""
    return list(given) if isinstance(given, list | tuple | set | Iterator | ValuesView) else [given]
