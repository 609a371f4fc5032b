"""Recursion without Python's limit on its depth, since a sum built in a loop nests once for each term."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any, TypeVar

_Result = TypeVar("_Result")
# Where a function would call itself, a walk yields another walk, and is sent its result.
Walk = Generator[Any, Any, _Result]


def walked(walk: Walk[_Result]) -> _Result:
    stack: list[Walk[Any]] = [walk]
    result: Any = None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as end:
            stack.pop()
            result = end.value
    return result
