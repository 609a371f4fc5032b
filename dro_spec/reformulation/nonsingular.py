"""Proves that a matrix that is affine in ξ is invertible on all of the support."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import TINY, Floats, with_one
from dro_spec.model.polytope import Chart, lowest_point
from dro_spec.solvers import Backend, Status
from dro_spec.solvers.diagnosis import optimum

_MOST_BOXES = 20_000


def singular_point(matrix: Floats, chart: Chart, backend: Backend) -> tuple[Floats, bool] | None:
    """None if proven invertible. Otherwise a point, and whether it is singular there or only suspect."""
    groups = [[0]]
    if len(matrix) > 1:
        import networkx

        graph = networkx.from_numpy_array(matrix.any(axis=2), create_using=networkx.DiGraph)
        groups = sorted(sorted(group) for group in networkx.strongly_connected_components(graph))
    # The determinant is the product of those of the irreducible squares on the diagonal.
    for group in groups:
        square = matrix[np.ix_(group, group)]
        found = _root(square[0, 0], chart, backend) if len(group) == 1 else _subdivide(square, chart, backend)
        if found:
            return found
    return None


def _root(function: Floats, chart: Chart, backend: Backend) -> tuple[Floats, bool] | None:
    if not function[1:].any():
        return None if function[0] else (chart.inside, True)
    program = chart.polytope.program(backend)
    ends = np.array([lowest_point(program, function[1:]), lowest_point(program, -function[1:])])
    low, high = with_one(ends) @ function
    margin = 1e-9 * np.abs(function).max()
    if low > margin or high < -margin:
        return None
    share = np.clip(low / min(low - high, -TINY), 0.0, 1.0)
    return ends[0] + share * (ends[1] - ends[0]), True


def _subdivide(matrix: Floats, chart: Chart, backend: Backend) -> tuple[Floats, bool] | None:
    """T is invertible on a box if the spectral radius of Σ radius_k |T(centre)⁻¹ T_k| is below one."""
    shape = chart.polytope
    program = shape.program(backend)
    sign = np.linalg.slogdet(matrix @ with_one(chart.inside))[0]
    slopes = matrix[:, :, 1:].transpose(2, 0, 1)
    boxes = [(shape.lower, shape.upper)]
    point = chart.inside
    for _ in range(_MOST_BOXES):
        if not boxes:
            return None
        lower, upper = boxes.pop()
        point = centre = (lower + upper) / 2
        if not shape.contains(centre):
            program.set_variable_bounds(np.arange(shape.size), lower, upper)
            solution = program.solve()
            if solution.status is Status.INFEASIBLE:
                continue
            point = optimum(solution)[0]
        if np.linalg.slogdet(matrix @ with_one(point))[0] * sign <= 0:
            return _sign_change(matrix, chart.inside, point, sign), True
        influence = (upper - lower) * slopes.any(axis=(1, 2))
        if np.linalg.slogdet(matrix @ with_one(centre))[0]:
            spread = np.abs(np.linalg.inv(matrix @ with_one(centre)) @ slopes)
            bound = np.tensordot((upper - lower) / 2, spread, 1)
            if np.abs(np.linalg.eigvals(bound)).max() < 0.99:
                continue
        widest = influence.argmax()
        if influence[widest] < 1e-8:
            return point, True
        at_widest = np.arange(shape.size) == widest
        boxes += [(lower, np.where(at_widest, centre, upper)), (np.where(at_widest, centre, lower), upper)]
    return point, False


def _sign_change(matrix: Floats, good: Floats, bad: Floats, sign: float) -> Floats:
    for _ in range(60):
        middle = (good + bad) / 2
        same = np.linalg.slogdet(matrix @ with_one(middle))[0] * sign > 0
        good, bad = (middle, bad) if same else (good, middle)
    return bad
