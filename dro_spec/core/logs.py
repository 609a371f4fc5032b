"""The library's loggers. They report each choice of algorithm, with its reason."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_nested = ContextVar("nested", default=False)


def logger(name: str) -> logging.Logger:
    log = logging.getLogger(name)
    log.addFilter(lambda _: not _nested.get() or log.isEnabledFor(logging.DEBUG))
    return log


@contextmanager
def nested_solve() -> Iterator[None]:
    """A solve may contain thousands of smaller ones, so their choices are logged only at the level DEBUG."""
    previous = _nested.set(True)
    try:
        yield
    finally:
        _nested.reset(previous)
