"""The optimum of an empirical problem from its extensive form, by SciPy's solver."""

import numpy as np
from scipy import optimize, sparse


def _csr(matrix):
    return sparse.csr_array((matrix.values, (matrix.rows, matrix.columns)), shape=matrix.shape)


def extensive_optimum(form):
    samples, weights = form.ambiguity.samples, form.ambiguity.weights
    count, first, second = len(samples), form.first_stage, form.second_stage
    technology = sparse.vstack([_csr(form.B) + _csr(form.B_xi.at(sample)) for sample in samples])
    matrix = sparse.bmat([[_csr(form.A), None], [technology, sparse.block_diag([_csr(form.C)] * count)]])
    right = np.concatenate([form.a, *(form.W @ sample + form.w for sample in samples)])
    equality = np.concatenate([form.first_rows.equality, *[form.second_rows.equality] * count])
    # Scaled up, so that scenarios of tiny probability still count for the solver.
    scale = (1e3 if weights.min() < 1e-6 else 1.0) * (-1 if form.sense == "max" else 1)
    result = optimize.milp(
        scale * np.concatenate([form.c, np.kron(weights, form.b)]),
        integrality=np.r_[form.integer, np.zeros(count * len(second))],
        bounds=(
            np.r_[first.lower, np.tile(second.lower, count)],
            np.r_[first.upper, np.tile(second.upper, count)],
        ),
        constraints=(matrix, right, np.where(equality, right, np.inf)),
        options={"mip_rel_gap": 1e-9},
    )
    assert result.success, result.message
    return result.fun / scale + form.c0
