"""The walk in compiled code."""

from __future__ import annotations

from dro_spec.core import jit
from dro_spec.core.deadline import Deadline


def available(deadline: Deadline) -> bool:
    return jit.available(f"{__name__}.kernels", ("expand", "insert"), f"{__name__}.drivers", deadline)
