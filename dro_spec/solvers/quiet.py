"""Keeps a solver's complaints off the terminal. They come from C, past `sys.stdout` and `sys.stderr`."""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_lock = threading.Lock()
_users = 0
_saved: dict[int, int] = {}


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


@contextmanager
def muted() -> Iterator[None]:
    """It silences the whole process, so it is only for solves that are likely to run into trouble."""
    global _users
    with _lock:
        _users += 1
        if _users == 1:
            _flush()
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                for descriptor in (1, 2):
                    _saved[descriptor] = os.dup(descriptor)
                    os.dup2(nowhere.fileno(), descriptor)
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _flush()
                while _saved:
                    descriptor, copy = _saved.popitem()
                    os.dup2(copy, descriptor)
                    os.close(copy)
