"""How a kind describes its keys in the `ambiguity` table of a problem file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Key:
    """Kinds that share the name of a key give it one form, since the schema has one entry for it."""

    # "values" is a number for each uncertain value. "samples" and "weights" go by those names, together.
    form: Literal["values", "number", "choice", "samples", "weights", "constraints"]
    description: str | None = None
    optional: bool = False
    nonnegative: bool = False
    choices: tuple[Any, ...] = ()
    spelling: Callable[[Any], Any] = lambda written: written  # turns what people write into a choice


SAMPLE_KEYS = {"samples": Key("samples"), "weights": Key("weights", "A list, or a column's name.", True)}
