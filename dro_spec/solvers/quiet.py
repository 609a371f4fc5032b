"""Keeps a solver's complaints off the terminal. They come from C, past `sys.stdout` and `sys.stderr`."""

from __future__ import annotations

import ctypes
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import IO

# What SCIP, SoPlex and HiGHS print whatever they are told.
_COMPLAINT = re.compile(rb"(\[\w+\.\w+:\d+\] ERROR: |Cannot set \w+ tolerance |Highs\w*::).*\n?")

_lock = threading.Lock()
_users: set[object] = set()
_held: dict[int, tuple[int, IO[bytes]]] = {}  # by descriptor: a copy of it, and where its output waits


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if os.name == "nt" else None)


@contextmanager
def muted(descriptors: tuple[int, ...] = (1, 2)) -> Iterator[None]:
    """Holds back the output of the whole process, and afterwards passes on whatever is not a solver's."""
    from tempfile import TemporaryFile

    user = object()
    with _lock, suppress(OSError):
        _users.add(user)
        for descriptor in set(descriptors) - set(_held):
            _held[descriptor] = os.dup(descriptor), TemporaryFile(buffering=0)  # noqa: SIM115
            os.dup2(_held[descriptor][1].fileno(), descriptor)
    try:
        yield
    finally:
        with _lock:
            _users.discard(user)
            if not _users:
                _release()


def unmute() -> None:
    """Releases the output early, so that it does not wait for a solver that was left running."""
    with _lock:
        _users.clear()
        _release()


def _release() -> None:
    with suppress(OSError):
        _c_library().fflush(None)
    while _held:
        descriptor, (copy, waiting) = _held.popitem()
        os.dup2(copy, descriptor)
        os.close(copy)
        with waiting, suppress(OSError):
            waiting.seek(0)
            rest = _COMPLAINT.sub(b"", waiting.read())
            while rest:
                rest = rest[os.write(descriptor, rest) :]
