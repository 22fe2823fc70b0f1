"""A receiver's time of day and date as UTC, without the host's clock."""

from datetime import UTC, datetime

from msgspec import Struct

from drivers.sentences import DAY_S

# A receiver that has missed a week-number rollover is 19.6 years behind. This floor catches it
# until August 2034, and still dates old recordings.
EARLIEST_UTC = datetime(2015, 1, 1, tzinfo=UTC).timestamp()
LATEST_UTC = datetime(2070, 1, 1, tzinfo=UTC).timestamp()
# A date is carried to epochs that have none for this long.
CARRY_S = 3600.0
# Some receivers turn the date a moment before or after the time.
MIDNIGHT_S = 2.0


def trusted(utc: float) -> float | None:
    return utc if EARLIEST_UTC <= utc < LATEST_UTC else None


def seconds_between(earlier_of_day_s: float, later_of_day_s: float) -> float:
    """The shorter way round the clock, so across midnight too."""
    return (later_of_day_s - earlier_of_day_s + DAY_S / 2) % DAY_S - DAY_S / 2


class Calendar(Struct):
    latest_utc: float | None = None

    def utc(self, time_of_day_s: float, day: int | None) -> float | None:
        """Unix seconds. None while the date is unknown or doubtful, and in a leap second."""
        if time_of_day_s >= DAY_S:
            return None
        utc = self._carried(time_of_day_s)
        at_midnight = min(time_of_day_s, DAY_S - time_of_day_s) <= MIDNIGHT_S
        if day is not None and not (at_midnight and utc is not None):
            utc = trusted(day * DAY_S + time_of_day_s)
        self.latest_utc = utc
        return utc

    def _carried(self, time_of_day_s: float) -> float | None:
        if self.latest_utc is None:
            return None
        step_s = seconds_between(self.latest_utc % DAY_S, time_of_day_s)
        return round(self.latest_utc + step_s, 3) if abs(step_s) <= CARRY_S else None
