"""Loads the compiled kernels, which only a long proof repays."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from dro_spec.deadline import Deadline

# The work after which an oracle turns to compiled code: about what it takes to load it from the cache.
WORTHWHILE = 0.7


def available(deadline: Deadline) -> bool:
    """Compile if need be, in a process of its own, so that a time limit or Ctrl-C can end the wait."""
    try:
        from dro_spec.parametric.compiled import kernels
    except ImportError:  # numba refuses a NumPy that is newer than it knows
        return False
    folder = kernels.expand.stats.cache_path
    if kernels.expand.signatures or (folder and _is_cached(Path(folder), Path(kernels.__file__))):
        return True
    if not folder:
        return deadline.remaining > 60

    import subprocess

    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", "from dro_spec.parametric.compiled.drivers import warm; warm()"]
    try:
        child = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:
        return False
    try:
        while True:
            deadline.check()
            try:
                return child.wait(timeout=0.05) == 0
            except subprocess.TimeoutExpired:
                continue
    finally:
        child.kill()
        child.wait()


def _is_cached(folder: Path, source: Path) -> bool:
    version = f"py{sys.version_info.major}{sys.version_info.minor}"
    return all(
        any(
            index.stat().st_mtime > source.stat().st_mtime
            for index in folder.glob(f"kernels.{name}-*.{version}*.nbi")
        )
        for name in ("expand", "insert", "sweep")
    )
