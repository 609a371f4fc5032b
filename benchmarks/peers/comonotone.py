"""The extensive form on the worst case of a network under `mad`, which Long, Qi and Zhang give."""

from __future__ import annotations

import numpy as np

from benchmarks.peers.extensive import over_points
from benchmarks.peers.shared import GaveUp, Progress, Stages
from dro_spec.model.coupling import comonotone_distribution
from dro_spec.model.network import network_signs
from dro_spec.model.parts import split_into_parts


def solve(stages: Stages, progress: Progress) -> None:
    recourse, ambiguity = split_into_parts(stages.form, separate=False)[0], stages.ambiguity
    signs = network_signs(recourse) if len(recourse.inputs) == len(stages.low) else None
    if signs is None or not recourse.support.is_box or not np.isfinite(stages.high - stages.low).all():
        raise GaveUp("the worst case is known only for a network on a box")
    known = comonotone_distribution(recourse.support, ambiguity.mean, ambiguity.deviation, signs)
    over_points(stages, progress, known.points, known.probabilities)
