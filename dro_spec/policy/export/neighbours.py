"""Which piece lies across each condition of each region.

Exported code walks along these links instead of trying every piece. They are hints: a missing or wrong
one costs time, never correctness, as only a region check accepts a piece.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Indices, with_one
from dro_spec.core.tuning import policy as tuning
from dro_spec.policy.parts import Block


def _uneven(count: int, stride: float) -> Floats:
    """Numbers in [0, 1) with no simple relation between them, the same on every run."""
    return np.sqrt(np.arange(2, count + 2) * stride) % 1


def neighbours(block: Block, lower: Floats, upper: Floats) -> Indices:
    """For the conditions of all pieces in order, the piece on the other side, or -1.

    Decisions are continuous, so two neighbours agree on the whole plane between them. Each condition is
    therefore keyed by one point of its plane and by its piece's decision there. Equal keys on opposite
    sides are neighbours, and sorting finds them.
    """
    counts = [len(piece.region) for piece in block.pieces]
    links = np.full(sum(counts), -1)
    if len(block.pieces) < 2 or not len(links):
        return links
    width = upper - lower
    origin = with_one(lower + width * _uneven(len(width), np.pi))

    sizes = np.zeros(len(block.outputs))
    extent = np.append(1.0, np.maximum(np.abs(lower), np.abs(upper)))
    for piece in block.pieces:
        sizes = np.maximum(sizes, abs(piece.decision) @ extent)
    weights = (1 + _uneven(len(sizes), np.e)) / np.where(sizes > 0, sizes, 1.0)
    direction = 1 + _uneven(len(width), np.euler_gamma)

    keys, heights = [], []
    for piece in block.pieces:
        normals, height = piece.region[:, 1:] * width, piece.region @ origin
        steps = -normals * (height / (normals**2).sum(axis=1))[:, None]  # to the plane, in widths
        summary = piece.decision.T @ weights
        keys.append(summary @ origin + steps @ (summary[1:] * width + direction))
        heights.append(height)
    key, above = np.concatenate(keys), np.concatenate(heights) > 0
    owners = np.repeat(np.arange(len(counts)), counts)

    for side in (above, ~above):
        these, others = np.flatnonzero(side & np.isfinite(key)), np.flatnonzero(~side & np.isfinite(key))
        if len(others):
            others = others[np.argsort(key[others], kind="stable")]
            nearest = others[np.searchsorted((key[others[1:]] + key[others[:-1]]) / 2, key[these])]
            links[these] = np.where(
                np.abs(key[nearest] - key[these]) <= tuning.SAME_FACET_KEY, owners[nearest], -1
            )
    return np.where(links == owners, -1, links)
