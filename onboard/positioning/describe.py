"""The estimate in the words of a position frame."""

from functools import lru_cache
from typing import Any, Literal

from maps.picket import PICKET_M, kilometre_and_picket
from onboard.positioning import estimate as e
from onboard.positioning.locator import Locator
from onboard.positioning.satellites import HARMLESS

Frame = dict[str, Any]

_UNKNOWN = """
    gnss_reason line track coordinate_m min_m max_m km picket along_m along_min_m along_max_m
    speed_mps speed_min_mps speed_max_mps accel_mps2 direction facing lat lon
"""
# The keys that positioning gives, as they are while nothing is known.
BLANK: Frame = {"utc": None, "mode": "init", "gnss": "none"} | dict.fromkeys(_UNKNOWN.split())
BLANK |= {"slip": False, "alternatives": [], "alarms": [], "aiding": {}, "modes": {}}


def describe(locator: Locator, now: float, frame: Frame) -> list[str]:
    """Fill a blank frame in, and return its list of alarms."""
    (
        flags, along, along_min, along_max, coordinate, least, most,
        speed, slowest, fastest, accel, direction, lat, lon,
    ) = locator.estimate(now)  # fmt: skip
    sky, watch = locator.satellites.state, locator.watch
    alarms = frame["alarms"] = [*watch.alarms]
    frame["slip"], frame["aiding"], frame["modes"] = watch.slipping, watch.aiding, watch.modes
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
        frame["direction"] = (
            direction if (direction != e.EITHER and flags & e.ON_MAP) or not speed else None
        )
    if flags & e.PLACED:
        frame["mode"], frame["lat"], frame["lon"] = "gnss" if believed else "blind", lat, lon
    elif sky.was_placed:
        frame["mode"] = "lost"
        alarms.append("position_lost")
    if flags & e.ON_MAP and locator.railmap is not None:
        number, facing = locator.reports[0]
        track = locator.railmap.tracks[number]
        frame["line"], frame["track"], frame["coordinate_m"] = track.line, track.id, coordinate
        frame["min_m"], frame["max_m"] = least, most
        frame["along_m"], frame["along_min_m"], frame["along_max_m"] = along, along_min, along_max
        frame["km"], frame["picket"] = _picket(coordinate // PICKET_M, locator.config.km_numbering)
        frame["facing"] = facing or None
        if len(locator.reports) > 1:
            _add_rivals(locator, now, frame)
    elif locator.railmap is not None and (flags & e.PLACED or frame["gnss_reason"] == "off_track"):
        alarms.append("off_map")
    return alarms


@lru_cache(maxsize=4)
def _picket(pickets: float, numbering: Literal["completed", "current"]) -> tuple[int, int]:
    return kilometre_and_picket(pickets * PICKET_M, numbering)


def _add_rivals(locator: Locator, now: float, frame: Frame) -> None:
    """List the other tracks in doubt. Coordinates are widened over those of the same line only.

    A rival that is off the map, or has no bound, cannot be listed. It still raises the alarm.
    """
    assert locator.railmap is not None
    others = []
    for rank, (number, facing) in enumerate(locator.reports[1:], 1):
        flags, along, low, high, _, least, most, _, slowest, fastest, _, way, _, _ = (
            locator.estimate(now, rank)
        )
        frame["speed_min_mps"] = min(frame["speed_min_mps"], slowest)
        frame["speed_max_mps"] = max(frame["speed_max_mps"], fastest)
        if not flags & e.ON_MAP:
            continue
        track = locator.railmap.tracks[number]
        if track.line == frame["line"]:
            frame["min_m"], frame["max_m"] = min(frame["min_m"], least), max(frame["max_m"], most)
        others.append(
            {
                "line": track.line,
                "track": track.id,
                "along_m": along,
                "along_min_m": low,
                "along_max_m": high,
                "direction": None if way == e.EITHER else way,
                "facing": facing or None,
            }
        )
    frame["alternatives"] = others
    frame["alarms"].append("track_ambiguous")
