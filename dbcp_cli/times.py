"""The time that a snapshot's name stands for, however a table spells it."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise

_CLOCK = re.compile(
    r"(?P<day>.{5,30}?)[ T]+(?:HE ?)?(?P<hour>[0-9]{1,2})"
    r"(?::(?P<minute>[0-9]{2})(?::[0-9.]+)?)? ?(?P<half>[AP]M)?"
    r"(?: ?(?:[+-][0-9:]{2,5}|\(?[A-Z]{1,5}\)?))?(?: - .*)?",
    re.IGNORECASE,
)
"""A day, an hour, perhaps a time zone, and perhaps the end of an interval."""
_OFFSET = re.compile(
    r":[0-9.]{2,} ?(?:Z|\(?UTC\)?|(?P<sign>[+-])(?P<hours>[0-9]{2}):?(?P<minutes>[0-9]{2})?)\Z"
)
_CLOCKS_GO_BACK = {3, 4, 9, 10, 11}, range(4)
"""The months, north and south, and the hours in which summer time ends."""


def times_of(names: Sequence[str]) -> list[datetime] | None:
    """The time on the clock for each name, or None unless all are times.

    `3/4/2024` is read with the month or the day first, whichever keeps the series closer together.

    >>> [str(time) for time in times_of(["1.2.2024 24:00", "2.2.2024 01:00", "2024 2 2 2"])]
    ['2024-02-02 00:00:00', '2024-02-02 01:00:00', '2024-02-02 02:00:00']
    """
    with suppress(ValueError):
        return [datetime.fromisoformat(name).replace(tzinfo=None) for name in names]
    readings = []
    for day_first in ("." in names[0][:6], "." not in names[0][:6]):
        if _time(names[0], day_first) is None:
            continue
        times = [time for name in names if (time := _time(name, day_first))]
        if len(times) == len(names):
            readings.append(times)

    def spread(times: list[datetime]) -> timedelta:
        return sum((abs(later - time) for time, later in pairwise(times)), timedelta())

    return min(readings, key=spread, default=None)


def instants_of(names: Sequence[str]) -> list[datetime] | None:
    """The time in UTC for each name, or None unless all are times that give their offset.

    >>> [str(time) for time in instants_of(["2024-01-01 01:00+01:00", "2024-01-01T01:00Z"])]
    ['2024-01-01 00:00:00', '2024-01-01 01:00:00']
    """
    offsets = [found for name in names if (found := _OFFSET.search(name))]
    if len(offsets) < len(names) or not (times := times_of(names)):
        return None
    ahead = (
        int(f"{one['sign'] or ''}1")
        * timedelta(hours=int(one["hours"] or 0), minutes=int(one["minutes"] or 0))
        for one in offsets
    )
    return [time - offset for time, offset in zip(times, ahead, strict=True)]


def is_sunday(name: str) -> bool:
    """Whether a name can be a time on a Sunday, the day on which nearly all clocks go back."""
    times = (_time(name, day_first) for day_first in (False, True))
    return any(time and time.isoweekday() == 7 for time in times)


def comes_twice(name: str) -> bool:
    """Whether a name can be a time in the hour that is repeated when the clocks go back."""
    months, hours = _CLOCKS_GO_BACK
    times = (_time(name, day_first) for day_first in (False, True))
    return any(time and time.month in months and time.hour in hours for time in times)


def _time(name: str, day_first: bool) -> datetime | None:
    found = _CLOCK.fullmatch(re.sub(r" \(2\)$", "", name))
    if found is None or (day := _day(found["day"], day_first)) is None:
        return None
    hour, half = int(found["hour"]), (found["half"] or "").upper()
    hour = hour % 12 + 12 * (half == "PM") if half else hour
    return day + timedelta(hours=hour, minutes=int(found["minute"] or 0)) if hour <= 24 else None


@lru_cache(maxsize=2048)
def _day(text: str, day_first: bool) -> datetime | None:
    from dateutil.parser import parse

    year_first = bool(re.match(r"[0-9]{4}", text))
    if not re.search(r"\w\W+\w|[0-9]{8}", text):
        return None  # One word or number is no date.
    try:
        with warnings.catch_warnings(action="ignore"):
            # Without a year, a leap year lets every day exist.
            day: datetime = parse(
                text,
                default=datetime(2000, 1, 1),
                dayfirst=day_first and not year_first,
                ignoretz=True,
            )
    except (ValueError, ArithmeticError):
        return None
    return day.replace(hour=0, minute=0, second=0) if day.year < datetime.max.year else None
