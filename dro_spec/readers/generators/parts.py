"""What the families share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dro_spec.errors import InputError

_MOST_NUMBERS = 2_000_000


def seeded(seed: int) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"the seed must be zero or more, not {seed}")
    return np.random.default_rng(seed)


def check_sizes(**sizes: int) -> None:
    """Check the dimensions of one table of numbers."""
    for name, size in sizes.items():
        if size < 1:
            raise InputError(f"{name.replace('_', ' ')} must be at least 1, not {size}")
    if math.prod(sizes.values()) > _MOST_NUMBERS:
        raise InputError(f"{' × '.join(sizes)} may be at most {_MOST_NUMBERS:,}")


def parameter(over: str | list[str], values: ArrayLike, digits: int) -> dict[str, Any]:
    return {"over": over, "values": (np.round(np.asarray(values), digits) + 0.0).tolist()}


def lines(*parts: str) -> str:
    """An expression that a TOML file shows on several lines."""
    return "\n".join(f"    {part}" for part in parts)
