"""When a temporary limit holds, from the dates and times in its row."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Struct

_OFFSET = re.compile(r"(?:utc|gmt|z)?\s*(?:([+-])(\d\d?):?(\d\d)?)?", re.I)
# Two defaults that differ in every part show which parts a cell lacks.
_DEFAULTS = (datetime(2000, 1, 1, 0), datetime(2004, 3, 3, 1))


class Period(Struct, frozen=True, array_like=True):
    """Unix seconds, and None for no bound. An unclear period has no bounds: it always holds."""

    from_utc: float | None = None
    to_utc: float | None = None
    unclear: bool = False

    def holds(self, utc: float) -> bool:
        begun = self.from_utc is None or self.from_utc <= utc
        return begun and (self.to_utc is None or utc < self.to_utc)


def read_period(start: str, end: str, zone: str | None) -> Period:
    """Raises `ValueError` with the cause. A day alone counts whole, and an hour that the clocks
    repeat or skip counts to the side that makes the period longer.
    """
    return Period(
        min(_moments(start, zone, False)) if start else None,
        max(_moments(end, zone, True)) if end else None,
    )


def _moments(text: str, zone: str | None, is_end: bool) -> list[float]:
    moment, has_time = _moment(text)
    if is_end and not has_time:
        moment += timedelta(days=1)
    if moment.tzinfo is None:
        if zone is None:
            raise ValueError(
                f"{text!r} has no time zone. Add one, as in +02:00, or a column time_zone"
            )
        moment = moment.replace(tzinfo=_zone(zone))
    return [moment.replace(fold=fold).timestamp() for fold in (0, 1)]


def _moment(text: str) -> tuple[datetime, bool]:
    from dateutil import parser

    # dateutil reads UTC+2 as POSIX does, which is two hours behind.
    plain = re.sub(r"(?i)\s*(?:utc|gmt)\s*(?=[+-]\d)", " ", text.replace("−", "-"))
    plain, at_midnight = re.subn(r"(?<![\d:+-])24:00", "00:00", plain)
    year_first, dotted = re.match(r"\d{4}", plain), re.match(r"\d\d?\.\d\d?\.", plain)
    orders = (False,) if year_first else (True,) if dotted else (True, False)
    try:
        readings = [
            [
                parser.parse(plain, default=day, dayfirst=order, tzinfos=_named_zone)
                for day in _DEFAULTS
            ]
            for order in orders
        ]
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is no date. Write it as 2026-01-31 09:15+02:00") from None
    one, other = readings[0]
    if one.date() != other.date() or not 1970 < one.year < 9999:
        raise ValueError(f"{text!r} has no whole date. Write it as 2026-01-31 09:15+02:00")
    if one != readings[-1][0]:
        raise ValueError(f"{text!r} may have its day or its month first. Write it as 2026-01-31")
    return one + timedelta(days=at_midnight), one == other


def _named_zone(name: str | None, offset_s: int | None) -> tzinfo | None:
    """Letters such as CST mean several zones, and are never taken from this machine's own."""
    if offset_s is None and name is not None:
        raise ValueError(name)
    return None if offset_s is None else timezone(timedelta(seconds=offset_s))


def _zone(text: str) -> tzinfo:
    try:
        if offset := _OFFSET.fullmatch(text.replace("−", "-")):
            sign, hours, minutes = offset.groups("0")
            shift = timedelta(hours=int(hours), minutes=int(minutes))
            return timezone(-shift if sign == "-" else shift) if shift else UTC
        # The likes of CET and EST leave open whether summer time is meant.
        if "/" in text:
            return ZoneInfo(text if text != text.lower() else text.title())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        pass
    raise ValueError(f"{text!r} is no time zone. Write it as Europe/Kyiv or +02:00")
