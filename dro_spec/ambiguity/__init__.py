"""The kinds of ambiguity set, behind one interface."""

from dro_spec.ambiguity.empirical import Empirical
from dro_spec.ambiguity.interface import Ambiguity
from dro_spec.ambiguity.mad import MeanAbsoluteDeviation
from dro_spec.ambiguity.robust import Robust
from dro_spec.ambiguity.wasserstein import Wasserstein
from dro_spec.model import MatrixForm
from dro_spec.solvers import Backend

__all__ = ["Ambiguity", "ambiguity_of"]

_KINDS: dict[str, type[Ambiguity]] = {
    "mad": MeanAbsoluteDeviation,
    "wasserstein": Wasserstein,
    "empirical": Empirical,
    "robust": Robust,
}


def ambiguity_of(form: MatrixForm, backend: Backend) -> Ambiguity:
    return _KINDS[form.ambiguity.kind](form, backend)
