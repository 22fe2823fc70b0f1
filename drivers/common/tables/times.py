"""A column of times, in the spellings of loggers and spreadsheets."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise
from statistics import median

from drivers.common.tables.numbers import convert, parse_number
from drivers.common.tables.vocabulary import UNITS, Unit

# From here on (1980), seconds are Unix time. No journey's own clock runs for ten years.
DATED_S = 315_532_800.0
DAY_S = 86_400.0
# Unix time stays below this until 2100, so a larger count is of milliseconds or finer.
LATEST_S = 4_102_444_800.0
# A spreadsheet counts days from 1899-12-30. These are its counts for 1970, 1980 and 2100.
SERIAL_1970, SERIAL_FIRST, SERIAL_LAST = 25_569, 29_221, 73_051
# No receiver gives fixes less than 2 ms apart, so a smaller step is in days (up to 170 s).
SERIAL_STEP = 0.002

_EPOCH = datetime(1970, 1, 1)
_DEFAULTS = (_EPOCH, datetime(1971, 3, 3))
_WORDS = re.compile(r"\d+|[A-Za-z]{3,}")
# No count of seconds, milliseconds or microseconds since 1980 has 14 digits.
_PACKED = re.compile(r"((?:19|20)\d{6})[ _]?(\d\d)(\d\d)(\d\d(?:[.,]\d+)?)")
_CLOCK = re.compile(
    r"(?P<day>.*?)[ T,_]*(?<![\d:])(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?",
    re.I,
)


class Clock:
    """Reads one column from top to bottom, since midnight and the order of a date carry over."""

    def __init__(self, sample: Sequence[str], unit: Unit | None, warn: Callable[[str], None]):
        self._warn = warn
        self._from_number = _number_reader(sample, unit)
        clocks = [parts for cell in sample if (parts := _CLOCK.fullmatch(cell))]
        self._order = _proven_order({parts["day"] for parts in clocks})
        if _lacks_seconds(clocks):
            warn(
                f"times such as {clocks[0][0]} are taken as hours and minutes, with no seconds. "
                "If a spreadsheet cut them short, save them in the format hh:mm:ss.00."
            )
        self._first_day: dict[str, date] | None = None
        self._last_s = self._midnights_s = 0.0

    def seconds(self, cell: str) -> float:
        """Unix seconds if the cell has a date, otherwise seconds from the file's own origin."""
        if (len(cell) > 14 and cell[10] in "T " and cell[4] == "-") or cell[8:9] == "T":
            with suppress(ValueError):
                moment = datetime.fromisoformat(cell)
                return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
        if packed := _PACKED.fullmatch(cell):
            cell = "{} {}:{}:{}".format(*packed.groups())
        if ":" not in cell:
            try:
                number = parse_number(cell, {".": True, ",": True})
            except ValueError:
                raise ValueError("is not a time. Write it as 2024-01-31T09:15:00.5") from None
            return self._past_midnight(*self._from_number(number))
        if not (parts := _CLOCK.fullmatch(cell)):
            raise ValueError("is not a time. Write it as 2024-01-31T09:15:00.5")
        if parts["day"]:
            return self._day_s(parts["day"]) + _of_day_s(parts)
        return self._past_midnight(_of_day_s(parts), True)

    def _past_midnight(self, seconds: float, wraps: bool) -> float:
        if not wraps:
            return seconds
        # A step of over half a day is a smaller one across midnight.
        if self._last_s - seconds > DAY_S / 2:
            self._midnights_s += DAY_S
        elif self._midnights_s and seconds - self._last_s > DAY_S / 2:
            self._midnights_s -= DAY_S
        self._last_s = seconds
        return seconds + self._midnights_s

    def _day_s(self, text: str) -> float:
        readings = _dates(text)
        if self._order in readings:
            readings = {"": readings[self._order]}
        elif not readings or (self._order and "" not in readings):
            raise ValueError("has no valid date. Write it as 2024-01-31")
        if self._first_day is None and len(set(readings.values())) == 1:
            return (next(iter(readings.values())) - _EPOCH.date()).days * DAY_S
        if self._first_day is None:
            self._first_day = readings
            self._warn(
                f"the date {text} may have its day or its month first, so only the time of day "
                "is used. Write dates as 2024-01-31."
            )
        first = self._first_day
        gaps = [(day - first[order]).days for order, day in readings.items() if order in first]
        if not gaps:
            raise ValueError("is not written like the dates above it")
        return min(gaps, key=abs) * DAY_S


def _lacks_seconds(clocks: Sequence[re.Match[str]]) -> bool:
    """Whether rows come too thick for whole minutes, as a timetable's do not."""
    if len(clocks) < 2 or any(parts["s"] for parts in clocks):
        return False
    return median((int(b["m"]) - int(a["m"])) % 60 for a, b in pairwise(clocks)) <= 1


def _of_day_s(parts: re.Match[str]) -> float:
    hours, minutes = int(parts["h"]), int(parts["m"])
    seconds = float((parts["s"] or "0").replace(",", "."))
    if hours > (12 if parts["half"] else 24) or minutes > 59 or seconds >= 61:
        raise ValueError("is not a time of day")
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"].lower() == "pm")
    zone_s = int(parts["zh"] or 0) * 3600 + int(parts["zm"] or 0) * 60
    return hours * 3600 + minutes * 60 + (zone_s if parts["sign"] == "-" else -zone_s) + seconds


@lru_cache(maxsize=256)
def _dates(text: str) -> dict[str, date]:
    """Each valid reading of a date, by its order. The key is empty if the order is not in doubt."""
    numbers = re.findall(r"\d+", text)
    if text.isdigit() and len(text) != len("20240131"):
        return {}
    if len(numbers) != 3 or len(numbers[0]) == 4:
        return {"": day} if (day := _date(text, False)) else {}
    orders = {"": True} if "." in text else {"day first": True, "month first": False}
    # dateutil takes the other order where the one asked for gives no date.
    return {
        order: day
        for order, day_first in orders.items()
        if (day := _date(" ".join(numbers), day_first))
        and (day.day if day_first else day.month) == int(numbers[0])
    }


def _date(text: str, day_first: bool) -> date | None:
    from dateutil.parser import parse

    # Three letters name a month in more languages than English: `31. Januar 2024`.
    words = " ".join(word[:3] if word.isalpha() else word for word in _WORDS.findall(text))
    with suppress(ValueError, OverflowError):
        # What the text lacks is taken from the default, and then these two differ.
        one, other = (parse(words, default=it, fuzzy=True, dayfirst=day_first) for it in _DEFAULTS)
        return one.date() if one == other else None
    return None


def _proven_order(days: set[str]) -> str | None:
    orders = {next(iter(readings)) for day in days if len(readings := _dates(day)) == 1} - {""}
    return orders.pop() if len(orders) == 1 else None


def _number_reader(
    sample: Sequence[str], unit: Unit | None
) -> Callable[[float], tuple[float, bool]]:
    """How to turn this column's bare numbers into seconds, and whether they wrap at midnight."""
    if unit and unit != UNITS["s"]:
        return lambda number: (convert(number, unit, UNITS["s"]), False)
    numbers = []
    for cell in sample:
        with suppress(ValueError):
            numbers.append(parse_number(cell, {".": True, ",": True}))
    steps = [abs(after - before) for before, after in pairwise(numbers) if after != before]
    if not unit and steps and median(steps) < SERIAL_STEP:
        origin = SERIAL_1970 if SERIAL_FIRST < median(numbers) < SERIAL_LAST else 0
        return lambda days: (round((days - origin) * DAY_S, 3), not origin)
    if not unit and _is_hhmmss(numbers):
        return lambda packed: (_unpack_hhmmss(packed), True)
    wraps = bool(numbers) and min(numbers) >= 0 and max(numbers) <= DAY_S
    return lambda number: (_unix_s(number), wraps)


def _unix_s(count: float) -> float:
    for per_second in (1e3, 1e6, 1e9):
        if DATED_S <= count / per_second < LATEST_S:
            return count / per_second
    return count


def _is_hhmmss(numbers: Sequence[float]) -> bool:
    """Times copied from NMEA never show 60 to 99 seconds, and leap by 40 at every minute."""
    if not all(0 <= n < 240_000 and n % 100 < 60 and n // 100 % 100 < 60 for n in numbers):
        return False
    steps = [
        (_unpack_hhmmss(b) - _unpack_hhmmss(a), a // 100 != b // 100) for a, b in pairwise(numbers)
    ]
    within = [step for step, crosses in steps if not crosses]
    across = [step % DAY_S for step, crosses in steps if crosses]
    return bool(within and across) and median(across) < 2 * median(within)


def _unpack_hhmmss(packed: float) -> float:
    return round(packed // 10_000 * 3600 + packed // 100 % 100 * 60 + packed % 100, 6)
