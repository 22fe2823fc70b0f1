"""One NMEA 0183 sentence as what it claims about an epoch.

pynmea2 checks the sentence and names its fields. The values are read here, because its own
conversions turn an empty latitude into 0, let `nan` through and call an estimated fix valid.
"""

import math
import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache

import pynmea2
from msgspec import Struct

from drivers.common.units import MPS_PER_KMH
from drivers.sentences import ESTIMATED, KNOT_MPS, MAX_SPEED_MPS

# Kinds of message, as bits: an epoch holds a set of them. PVT is a whole solution in one message,
# from UBX or gpsd.
GGA, GNS, RMC, GLL, GST, ZDA, VTG, PVT = (1 << bit for bit in range(8))
KINDS = {b"GGA": GGA, b"GNS": GNS, b"RMC": RMC, b"GLL": GLL, b"GST": GST, b"ZDA": ZDA, b"VTG": VTG}

# Manual and simulated: a position that nothing has measured.
MADE_UP_MODES = frozenset("MS")
MADE_UP_QUALITIES = (7, 8)
# Best first. C is Quectel's "caution". Any other letter, such as its U for "unsafe", is no fix.
QUALITY_OF_MODE = {"R": 4, "F": 5, "P": 3, "D": 2, "A": 1, "C": 1, "E": ESTIMATED}
# A stated error is cut to the Earth's girth, so that its square stays finite.
MAX_SIGMA_M = 4e7

CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
# Some receivers print a number with no leading zeros: 0° 4′ is then 4.000.
ANGLE = re.compile(r"(\d{0,3})((?:[0-5]\d|^\d)(?:\.\d*)?)")
NO_DEGREES = re.compile(r"\d\d?(?:\.\d*)?").fullmatch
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
    speed_sigma_mps: float | None = None


def parse_claim(sentence: bytes, kind: int) -> Claim | None:
    """None if the receiver does not know the time yet. `ValueError` if a value is impossible.

    VTG never says its time, and is given 0.
    """
    try:
        parsed = pynmea2.parse(sentence.decode("ascii"), check=True)
    except pynmea2.ChecksumError as error:
        raise ChecksumError from error
    fields = dict(zip(parsed.name_to_idx, parsed.data, strict=False))
    if not (clock := "000000" if kind == VTG else fields.get("timestamp")):
        return None
    claim = Claim(kind, _time_of_day_s(clock))
    try:
        READERS[kind](fields, claim)
    except KeyError as error:
        raise ValueError("too few fields") from error
    return claim


def checked_solution(claim: Claim) -> Claim:
    """Hold a position from another protocol to the same rules. Raises `ValueError`."""
    assert claim.lat is not None and claim.lon is not None
    if abs(claim.lat) > 90 or abs(claim.lon) > 180 or claim.lat == claim.lon == 0:
        raise ValueError("not on Earth, or a placeholder")
    if not 0 <= (claim.speed_mps or 0) <= MAX_SPEED_MPS:
        raise ValueError("impossible speed")
    return claim


def _read_rmc(fields: Fields, claim: Claim) -> None:
    if _read_status(fields["status"], fields.get("mode_indicator", ""), claim):
        _read_place(fields, claim)
        _read_motion(fields["spd_over_grnd"], KNOT_MPS, fields["true_course"], claim)
        stamp = fields["datestamp"]
        if len(stamp) == 6:
            # GPS began in 1980.
            century = "19" if stamp[4:] >= "80" else "20"
            claim.day = _day(century + stamp[4:], stamp[2:4], stamp[:2])


def _read_vtg(fields: Fields, claim: Claim) -> None:
    if "spd_over_grnd_kts_sym" not in fields:
        # Before NMEA 2.0 the four values had no letters between them.
        course, _, knots, *_ = fields.values()
        _read_motion(knots, KNOT_MPS, course, claim)
    elif (fields.get("faa_mode") or "A") in QUALITY_OF_MODE:
        kmh = fields.get("spd_over_grnd_kmph")
        speed, unit_mps = (kmh, MPS_PER_KMH) if kmh else (fields["spd_over_grnd_kts"], KNOT_MPS)
        _read_motion(speed, unit_mps, fields["true_track"], claim)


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
    major, north, east = (_optional(fields[name], 0, math.inf) or 0.0 for name in names)
    # Receivers differ on the ellipse's scale, so it counts only when the axes are not given.
    claim.sigma_m = min(max(north, east) or major, MAX_SIGMA_M) or None


def _read_zda(fields: Fields, claim: Claim) -> None:
    claim.day = _day(fields["year"], fields["month"], fields["day"])


READERS: dict[int, Callable[[Fields, Claim], None]] = {
    RMC: _read_rmc,
    GLL: _read_gll,
    GGA: _read_gga,
    GNS: _read_gns,
    GST: _read_gst,
    ZDA: _read_zda,
    VTG: _read_vtg,
}


def _read_status(status: str, mode: str, claim: Claim) -> bool:
    """Whether the sentence claims a position. The standard has an estimated one called void."""
    claim.made_up = mode in MADE_UP_MODES
    claim.quality = QUALITY_OF_MODE.get(mode)
    return mode == "E" or (status in ("A", "D") and (mode or "A") in QUALITY_OF_MODE)


def _read_motion(speed: str, unit_mps: float, course_text: str, claim: Claim) -> None:
    if speed:
        claim.speed_mps = float(speed) * unit_mps
        if not 0 <= claim.speed_mps <= MAX_SPEED_MPS:
            raise ValueError("impossible speed")
    course = _optional(course_text, 0, 360)
    claim.course_deg = None if course is None else course % 360


def _read_place(fields: Fields, claim: Claim) -> None:
    if not (fields["lat"] or fields["lon"]):
        return
    claim.lat = _degrees(fields["lat"], fields["lat_dir"], ("N", "S"), 90)
    claim.lon = _degrees(fields["lon"], fields["lon_dir"], ("E", "W"), 180)
    if claim.lat == claim.lon == 0:
        raise ValueError("0, 0 is a placeholder")
    if NO_DEGREES(fields["lat"]) and NO_DEGREES(fields["lon"]):
        raise ValueError("decimal degrees, or else a place at sea")


def _read_sky(satellites: str, hdop: str, altitude: str, claim: Claim) -> None:
    # With a fix, a count or a dilution of zero means that the receiver does not say.
    claim.satellites = int(_optional(satellites, 0, 999) or 0) or None
    claim.hdop = _optional(hdop, 0, 1e4) or None
    claim.altitude_m = _optional(altitude, -1e4, 1e5)


def _degrees(text: str, hemisphere: str, hemispheres: tuple[str, str], limit: float) -> float:
    parts = ANGLE.fullmatch(text)
    if parts is None or hemisphere not in hemispheres:
        raise ValueError("not an angle")
    degrees = int(parts[1] or 0) + float(parts[2]) / 60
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
