"""Dates and times in text. Every reader of them goes through `read_time`."""

from __future__ import annotations

import re
from datetime import datetime, timedelta, timezone
from functools import lru_cache

from dro_spec.core.tuning import readers as tuning

# A date stands for its midnight, and a time of day for the time since midnight.
Time = datetime | timedelta

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {word: place for place, name in enumerate(_MONTHS.split(), 1) for word in (name, name[:3])}
# 01/02/2024 is not among these, as it could be in January or in February.
_DATES = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})[- ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})",
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d{1,6}0{0,3})?))?)?"
    r"(?: ?(?P<half>[ap])m)?"
)
_ZONE = r" ?(?P<zone>z|utc|(?P<sign>[-+])(?P<hours>\d\d)(?::?(?P<minutes>[0-5]\d))?)"
_FORMS = (
    # An hour without minutes needs the T, or "2024-01-01 2" could be the second shift of that day.
    *(rf"{date}(?:(?:t| +(?=\d+:)){_CLOCK}(?:{_ZONE})?)?" for date in _DATES),
    rf"(?=\d+:){_CLOCK}",
)
DAY_OR_MONTH = re.compile(r"\d\d?([-/])\d\d?\1\d\d")  # the start of a date like 01/02/2024
SPELLING = "write times like 2026-01-31 or 2026-01-31 08:00"
_HINT = re.compile(r"\d:\d\d|\d[-/.]\w+[-/.]\d|[\w,] \d{4}")  # spares most text the patterns above


def read_time(text: str) -> Time | None:
    """Returns None unless the text is unambiguously a date, a date with a time, or a time of day."""
    return _parsed(text.strip().lower()) if _HINT.search(text) else None


@lru_cache(tuning.CACHED_TIMES)
def _parsed(text: str) -> Time | None:
    if not (found := next(filter(None, (re.fullmatch(form, text, re.ASCII) for form in _FORMS)), None)):
        return None
    parts = {name: part for name, part in found.groupdict().items() if part}
    hour, minute, second, hours, minutes = (
        float(parts.get(name, 0)) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    if "year" not in parts:
        return clock
    offset = timedelta(hours=hours, minutes=minutes) * (-1 if parts.get("sign") == "-" else 1)
    try:
        month = _MONTH_NUMBERS.get(parts["month"]) or int(parts["month"])
        time = datetime(int(parts["year"]), month, int(parts["day"])) + clock
        return (time - offset).replace(tzinfo=timezone.utc) if "zone" in parts else time
    except (ValueError, OverflowError):
        return None


def with_standard_times(name: str) -> str:
    """Gives each time in a member, a tuple or a flat name one spelling. This is for matching only."""
    if not _HINT.search(name):
        return name
    parts = re.split(r"([][,])", name) if read_time(name) is None else [name]
    return "".join(part if (time := read_time(part)) is None else str(time) for part in parts)
