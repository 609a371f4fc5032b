"""Loads modules of numba kernels, which only long work repays."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from dro_spec.deadline import Deadline

# The work after which to turn to compiled code: about what it takes to load it from the cache.
WORTHWHILE = 0.7

_lock = threading.Lock()
_compilers: dict[str, Any] = {}  # the process for each module


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    from numba import njit

    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # no folder to cache in
        return njit(**options)(function)


def available(
    module: str, kernels: Sequence[str], warming: str, deadline: Deadline, wait: bool = True
) -> bool:
    """Compile if need be, by `warm` of the module `warming`.

    That runs in a process of its own, so that a time limit or Ctrl-C can end the wait. It fills the cache
    even then.
    """
    try:
        loaded = import_module(module)
    except ImportError:  # numba refuses a NumPy that is newer than it knows
        return False
    first = getattr(loaded, kernels[0])
    folder = first.stats.cache_path
    if first.signatures or (folder and _is_cached(Path(folder), Path(str(loaded.__file__)), kernels)):
        return True
    if not folder:
        return deadline.remaining > 60

    import subprocess

    with _lock:
        if module not in _compilers:
            command, nowhere = (
                [sys.executable, "-c", f"from {warming} import warm; warm()"],
                subprocess.DEVNULL,
            )
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
            try:
                _compilers[module] = subprocess.Popen(
                    command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
                )
            except OSError:
                return False
    while (code := _compilers[module].poll()) is None and wait:
        deadline.check()
        time.sleep(0.05)
    return bool(code == 0)


def _is_cached(folder: Path, source: Path, kernels: Sequence[str]) -> bool:
    version = f"py{sys.version_info.major}{sys.version_info.minor}"
    return all(
        any(
            index.stat().st_mtime > source.stat().st_mtime
            for index in folder.glob(f"{source.stem}.{name}-*.{version}*.nbi")
        )
        for name in kernels
    )
