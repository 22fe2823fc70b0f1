"""One NMEA 0183 sentence as what it claims about an epoch.

pynmea2 checks the sentence and names its fields. The values are read here, because its own
conversions turn an empty latitude into 0, let `nan` through and call an estimated fix valid.
"""

import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache

import pynmea2
from msgspec import Struct

from drivers.sentences import KNOT_MPS

# Kinds of sentence, as bits: an epoch holds a set of them.
GGA, GNS, RMC, GLL, GST, ZDA = (1 << bit for bit in range(6))
KINDS = {b"GGA": GGA, b"GNS": GNS, b"RMC": RMC, b"GLL": GLL, b"GST": GST, b"ZDA": ZDA}

# Estimated, manual and simulated: a position that no satellite vouches for.
MADE_UP_MODES = frozenset("EMS")
MADE_UP_QUALITIES = (6, 7, 8)
QUALITY_OF_MODE = {"R": 4, "F": 5, "P": 3, "D": 2, "A": 1}
# The rail speed record is 160 m/s, and 168 m/s with magnetic levitation.
MAX_SPEED_MPS = 200.0

CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)")
UNIX_DAY_ZERO = date(1970, 1, 1).toordinal()

Fields = dict[str, str]


class ChecksumError(ValueError):
    """The sentence was damaged on its way."""


class Claim(Struct, gc=False, array_like=True):
    """What one sentence says. With no `lat`, it gives no position."""

    kind: int
    time_of_day_s: float
    made_up: bool = False
    lat: float | None = None
    lon: float | None = None
    speed_mps: float | None = None
    course_deg: float | None = None
    day: int | None = None  # since 1970, as the receiver believes
    quality: int | None = None
    satellites: int | None = None
    hdop: float | None = None
    altitude_m: float | None = None
    sigma_m: float | None = None


def parse_claim(sentence: bytes, kind: int) -> Claim | None:
    """None if the receiver does not know the time yet. `ValueError` if a value is impossible."""
    try:
        parsed = pynmea2.parse(sentence.decode("ascii"), check=True)
    except pynmea2.ChecksumError as error:
        raise ChecksumError from error
    fields = dict(zip(parsed.name_to_idx, parsed.data, strict=False))
    if not (clock := fields.get("timestamp")):
        return None
    claim = Claim(kind, _time_of_day_s(clock))
    try:
        READERS[kind](fields, claim)
    except KeyError as error:
        raise ValueError("too few fields") from error
    return claim


def _read_rmc(fields: Fields, claim: Claim) -> None:
    if _read_status(fields["status"], fields.get("mode_indicator", ""), claim):
        _read_place(fields, claim)
        if knots := fields["spd_over_grnd"]:
            claim.speed_mps = float(knots) * KNOT_MPS
            if not 0 <= claim.speed_mps <= MAX_SPEED_MPS:
                raise ValueError("impossible speed")
        course = _optional(fields["true_course"], 0, 360)
        claim.course_deg = None if course is None else course % 360
        stamp = fields["datestamp"]
        if len(stamp) == 6:
            # GPS began in 1980.
            century = "19" if stamp[4:] >= "80" else "20"
            claim.day = _day(century + stamp[4:], stamp[2:4], stamp[:2])


def _read_gll(fields: Fields, claim: Claim) -> None:
    if _read_status(fields["status"], fields.get("faa_mode", ""), claim):
        _read_place(fields, claim)


def _read_gga(fields: Fields, claim: Claim) -> None:
    quality = int(fields["gps_qual"] or 0)
    claim.made_up = quality in MADE_UP_QUALITIES
    if 0 < quality <= 9 and not claim.made_up:
        claim.quality = quality
        _read_place(fields, claim)
        _read_sky(fields["num_sats"], fields["horizontal_dil"], fields["altitude"], claim)


def _read_gns(fields: Fields, claim: Claim) -> None:
    modes = fields["mode_indicator"]  # a letter for each constellation
    claim.quality = next((QUALITY_OF_MODE[mode] for mode in QUALITY_OF_MODE if mode in modes), None)
    if claim.quality is None:
        claim.made_up = not MADE_UP_MODES.isdisjoint(modes)
    else:
        _read_place(fields, claim)
        _read_sky(fields["num_sats"], fields["hdop"], fields["altitude"], claim)


def _read_gst(fields: Fields, claim: Claim) -> None:
    names = ("std_dev_major", "std_dev_latitude", "std_dev_longitude")
    major, north, east = (_optional(fields[name], 0, 1e5) or 0.0 for name in names)
    # Receivers differ on the ellipse's scale, so it counts only when the axes are not given.
    claim.sigma_m = max(north, east) or major or None


def _read_zda(fields: Fields, claim: Claim) -> None:
    claim.day = _day(fields["year"], fields["month"], fields["day"])


READERS: dict[int, Callable[[Fields, Claim], None]] = {
    RMC: _read_rmc,
    GLL: _read_gll,
    GGA: _read_gga,
    GNS: _read_gns,
    GST: _read_gst,
    ZDA: _read_zda,
}


def _read_status(status: str, mode: str, claim: Claim) -> bool:
    """Whether the sentence claims a satellite fix."""
    claim.made_up = mode in MADE_UP_MODES
    claim.quality = QUALITY_OF_MODE.get(mode)
    return status in ("A", "D") and mode != "N" and not claim.made_up


def _read_place(fields: Fields, claim: Claim) -> None:
    if not (fields["lat"] or fields["lon"]):
        return
    claim.lat = _degrees(fields["lat"], fields["lat_dir"], ("N", "S"), 90)
    claim.lon = _degrees(fields["lon"], fields["lon_dir"], ("E", "W"), 180)
    if claim.lat == claim.lon == 0:
        raise ValueError("0, 0 is a placeholder")


def _read_sky(satellites: str, hdop: str, altitude: str, claim: Claim) -> None:
    # With a fix, a count or a dilution of zero means that the receiver does not say.
    claim.satellites = int(_optional(satellites, 0, 999) or 0) or None
    claim.hdop = _optional(hdop, 0, 1e4) or None
    claim.altitude_m = _optional(altitude, -1e4, 1e5)


def _degrees(text: str, hemisphere: str, hemispheres: tuple[str, str], limit: float) -> float:
    parts = ANGLE.fullmatch(text)
    if parts is None or hemisphere not in hemispheres:
        raise ValueError("not an angle")
    degrees = int(parts[1]) + float(parts[2]) / 60
    if degrees > limit:
        raise ValueError("not on Earth")
    return degrees if hemisphere == hemispheres[0] else -degrees


def _time_of_day_s(text: str) -> float:
    parts = CLOCK.fullmatch(text)
    if parts is None:
        raise ValueError("not a time")
    return round(int(parts[1]) * 3600 + int(parts[2]) * 60 + float(parts[3]), 3)


@lru_cache(maxsize=4)
def _day(year: str, month: str, day: str) -> int | None:
    try:
        return date(int(year), int(month), int(day)).toordinal() - UNIX_DAY_ZERO
    except (ValueError, OverflowError):
        return None


def _optional(text: str, low: float, high: float) -> float | None:
    """A value that the fix can do without."""
    try:
        value = float(text)
    except ValueError:
        return None
    return value if low <= value <= high else None
