"""Lets OR-Tools share a process with highspy, which CVXPY and Pyomo may import.

highspy 1.15 ships HiGHS as a library of the same name as OR-Tools' own, and the loader would give whichever
comes second the other's. So highspy goes first, and OR-Tools' library is then put where the loader looks
before all else.
"""

from __future__ import annotations

import ctypes
import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path


def _libraries(package: str, pattern: str) -> list[Path]:
    spec = find_spec(package)
    homes = (spec and spec.submodule_search_locations) or ()
    return sorted(file for home in homes for file in Path(home).glob(pattern))


def _keep_apart() -> None:
    if sys.platform == "linux" and _libraries("highspy", "libhighs.so*"):
        with suppress(ImportError):
            import_module("highspy")
        for file in _libraries("ortools", ".libs/libhighs.so*"):
            ctypes.CDLL(str(file), ctypes.RTLD_GLOBAL)


_keep_apart()
