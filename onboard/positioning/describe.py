"""The estimate in the words of a position frame."""

from functools import lru_cache
from typing import Any, Literal

from maps.picket import PICKET_M, kilometre_and_picket
from onboard.positioning.filter import estimate as e
from onboard.positioning.filter import state as s
from onboard.positioning.locator import Locator

Frame = dict[str, Any]

_UNKNOWN = """
    gnss_reason line track coordinate_m min_m max_m km picket along_m along_min_m along_max_m
    speed_mps speed_min_mps speed_max_mps accel_mps2 direction facing lat lon
"""
# The keys that positioning gives, as they are while nothing is known.
BLANK: Frame = {"utc": None, "mode": "init", "gnss": "none"} | dict.fromkeys(_UNKNOWN.split())
BLANK |= {"slip": False, "alternatives": [], "alarms": []}

WHEEL_ALARMS = {
    e.SLIPPING: "wheel_slip",
    e.UNFIT: "wheels_implausible",
    e.SILENT: "odometry_silent",
    e.RESTARTED: "odometry_restart",
}
WHEEL_FLAGS = sum(WHEEL_ALARMS)
# Fixes on probation after a tunnel are no cause for alarm.
HARMLESS = (None, "settling")


def describe(locator: Locator, now: float, frame: Frame) -> list[str]:
    """Fill a blank frame in, and return its list of alarms."""
    (
        flags, along, along_min, along_max, coordinate, least, most,
        speed, slowest, fastest, accel, direction, lat, lon,
    ) = locator.estimate(now)  # fmt: skip
    sky = locator.satellites.state
    alarms = frame["alarms"] = [*locator.watch.alarms]
    believed = False
    if now <= sky.fresh_until:
        reason = frame["gnss_reason"] = sky.reason
        believed = reason is None
        frame["gnss"] = "ok" if believed else "rejected"
        if reason not in HARMLESS:
            alarms.append("gnss_rejected")
    if sky.utc_offset_s is not None:
        frame["utc"] = now + sky.utc_offset_s
    if flags & e.HAS_SPEED:
        frame["speed_mps"], frame["speed_min_mps"], frame["speed_max_mps"] = speed, slowest, fastest
        frame["accel_mps2"] = accel
        frame["direction"] = direction if flags & e.ON_MAP or not speed else None
    if flags & e.PLACED:
        frame["mode"], frame["lat"], frame["lon"] = "gnss" if believed else "blind", lat, lon
    elif sky.finding.was_placed:
        frame["mode"] = "lost"
        alarms.append("position_lost")
    if flags & e.ON_MAP and locator.railmap is not None:
        bank = locator.bank
        track = locator.railmap.tracks[bank.track]
        frame["line"], frame["track"], frame["coordinate_m"] = track.line, track.id, coordinate
        frame["min_m"], frame["max_m"] = least, most
        frame["along_m"], frame["along_min_m"], frame["along_max_m"] = along, along_min, along_max
        frame["km"], frame["picket"] = _picket(coordinate // PICKET_M, locator.config.km_numbering)
        frame["facing"] = bank.facing
        if bank.rivals:
            _add_rivals(locator, now, frame)
    elif locator.railmap is not None and (flags & e.PLACED or frame["gnss_reason"] == "off_track"):
        alarms.append("off_map")
    if flags & WHEEL_FLAGS:
        frame["slip"] = bool(flags & e.SLIPPING)
        alarms += [name for flag, name in WHEEL_ALARMS.items() if flags & flag]
    return alarms


@lru_cache(maxsize=4)
def _picket(pickets: float, numbering: Literal["completed", "current"]) -> tuple[int, int]:
    return kilometre_and_picket(pickets * PICKET_M, numbering)


def _add_rivals(locator: Locator, now: float, frame: Frame) -> None:
    """Widen the intervals over every hypothesis in doubt, and list those on other tracks."""
    assert locator.railmap is not None
    bank = locator.bank
    others: dict[str, Frame] = {}
    for rank in bank.rivals:
        flags, along, low, high, _, least, most, _, slowest, fastest, _, way, _, _ = (
            locator.estimate(now, rank)
        )
        if not flags & e.PLACED:
            continue
        frame["min_m"], frame["max_m"] = min(frame["min_m"], least), max(frame["max_m"], most)
        if frame["speed_mps"] is not None:
            frame["speed_min_mps"] = min(frame["speed_min_mps"], slowest)
            frame["speed_max_mps"] = max(frame["speed_max_mps"], fastest)
        row = bank.rows[rank]
        track = locator.railmap.tracks[int(row.item(s.TRACK))]
        direction = way if flags & e.HAS_SPEED else None
        entry = frame if track.id == frame["track"] else others.get(track.id)
        if entry is None:
            others[track.id] = {
                "line": track.line,
                "track": track.id,
                "along_m": along,
                "along_min_m": low,
                "along_max_m": high,
                "direction": direction,
                "facing": bank.facing and int(row.item(s.FACING)),
            }
            continue
        entry["along_min_m"] = min(entry["along_min_m"], low)
        entry["along_max_m"] = max(entry["along_max_m"], high)
        if entry["direction"] != direction:
            entry["direction"] = None
    if others:
        frame["alternatives"] = list(others.values())
        frame["alarms"].append("track_ambiguous")
