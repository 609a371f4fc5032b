"""Labels from Python: of a dict, a pandas table, or a level of one. They are matched as a file's header
is."""

from __future__ import annotations

from datetime import date, datetime, time
from typing import Any


def spelt(label: Any) -> str:
    """As in a flat name. A date is spelt as in ISO 8601, and midnight adds nothing to it."""
    if isinstance(label, tuple):
        return ",".join(map(spelt, label))
    if isinstance(label, datetime) and label == label and label.tzinfo is None and label.time() == time():
        label = label.date()
    return label.isoformat() if isinstance(label, date) else str(label)
