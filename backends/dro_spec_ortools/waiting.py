"""Keeps Ctrl-C working during a long call into a solver."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Answer = TypeVar("Answer")


def interruptible(solve: Callable[[], Answer], stop: Callable[[], object]) -> Answer:
    """Python handles signals only between its own instructions, so `solve` runs on another thread."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(solve)
        try:
            while not running.done():
                wait([running], 0.1)
        finally:
            while not running.done():
                stop()
                wait([running], 0.02)
        return running.result()
