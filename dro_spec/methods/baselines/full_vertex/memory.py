"""How many copies of the recourse fit in this machine."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from dro_spec.core.tuning import bounds as tuning
from dro_spec.model import MatrixForm


def _memory() -> int:
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):  # a container's share
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=8 << 30)


def capacity(form: MatrixForm) -> int:
    entries = len(form.C.values) + len(form.B.values) + len(form.B_xi.values) + len(form.b)
    entries += 2 * len(form.support.variables) + 1
    lines = len(form.w) + len(form.b) + 2
    copy = entries * tuning.BYTES_AN_ENTRY + lines * tuning.BYTES_A_LINE
    return int(tuning.MEMORY_SHARE * _memory()) // copy
