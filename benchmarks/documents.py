"""Pieces of problem documents that the families share."""

from __future__ import annotations

from typing import Any

import numpy as np

Document = dict[str, Any]


def nonnegative(**sets: str | list[str]) -> Document:
    return {name: {"over": over, "lower": 0} for name, over in sets.items()}


def sampled(samples: np.ndarray, radius: float | None = None) -> Document:
    """The samples alone, or a Wasserstein ball around them."""
    kind = {"kind": "empirical"} if radius is None else {"kind": "wasserstein", "radius": radius}
    return kind | {"samples": samples.round(3).tolist()}


def around(
    random: np.random.Generator, mean: np.ndarray, count: int, spread: float, low: float, high: float
) -> np.ndarray:
    """Samples with a common factor. They stay strictly between two multiples of the mean."""
    noise = 0.5 * random.normal(size=(count, 1)) + random.normal(size=(count, mean.size))
    return mean.ravel() * (1 + spread * noise).clip(low + 0.01, high - 0.01)
