"""Writes CVaR as the least of η + E max(cost − η, 0) / tail, after Rockafellar and Uryasev."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Sparse, Tensor
from dro_spec.model import MatrixForm, Outcome, Risk
from dro_spec.model.dualised import Dualised
from dro_spec.reformulation.chain import Chain, Step
from dro_spec.reformulation.widening import widened


@dataclass(frozen=True)
class RiskToRecourse(Step[Outcome]):
    words = "write the risk measure as a threshold in the first stage and an excess in the second"
    keeps_distributions = True

    width: int  # of the first stage without the threshold

    @staticmethod
    def accepts(form: MatrixForm) -> bool:
        return form.risk is not None

    @staticmethod
    def apply(chain: Chain) -> tuple[MatrixForm, RiskToRecourse]:
        form, risk = chain.form, Dualised(chain.form).risk
        return _with_threshold(form, risk) if risk.weight else replace(form, risk=None), RiskToRecourse(
            len(form.c)
        )

    def invert(self, found: Outcome) -> Outcome:
        return replace(
            found, first_stage=None if found.first_stage is None else found.first_stage[: self.width]
        )


def _with_row(products: Tensor, row: int, entries: Sparse) -> Tensor:
    """Less the `entries`, which are uncertain values × variables."""
    old = products.rows, products.uncertain, products.columns, products.values
    new = np.full(len(entries.rows), row), entries.rows, entries.columns, -entries.values
    return Tensor.of(products.shape, *map(np.append, old, new))


def _with_threshold(form: MatrixForm, risk: Risk) -> MatrixForm:
    (row, excess), threshold, size = form.C.shape, len(form.c), len(form.support.variables)
    wider = widened(
        form, ["(threshold of the tail)"], np.array([-np.inf]), ["(excess)"], np.zeros(1), ["the tail"]
    )
    values, rest = 1 + np.arange(size), 1 - risk.weight
    alone, moving = (
        wider.offset.take(values, columns) for columns in (np.zeros(1, int), 1 + np.arange(len(wider.c)))
    )
    return replace(
        wider,
        risk=None,
        c=np.append(form.c, risk.weight),
        b=np.append(rest * form.b, risk.weight / risk.tail),
        b_xi=wider.b_xi.scaled(np.full(size, rest)).placed(wider.b_xi.shape),
        offset=wider.offset.scaled(np.append(1.0, np.full(size, rest))).placed(wider.offset.shape),
        B=wider.B.placed(wider.B.shape, (row, threshold, 1.0)),
        C=wider.C.placed(wider.C.shape, (row, np.arange(excess + 1), np.append(-form.b, 1.0))),
        W=wider.W.placed(wider.W.shape, (row, alone.rows, alone.values)),
        B_xi=_with_row(wider.B_xi, row, moving),
        C_xi=_with_row(wider.C_xi, row, wider.b_xi),
    )
