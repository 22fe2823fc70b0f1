"""Readings as a u-blox receiver, gpsd and a CAN bus send them, for simulations and the bench."""

import json
import struct
from datetime import UTC, datetime

from drivers import ubx
from drivers.readings import Fix, OdometryReading, Reading

# The bus of a made-up vehicle: its two axles' counts, and its inertial sensors.
AXLES_ID, INERTIAL_ID = 0x100, 0x101
DBC = f"""VERSION ""

BU_: Unit

BO_ {AXLES_ID} Axles: 8 Unit
 SG_ CountA : 0|32@1+ (1,0) [0|0] "" Unit
 SG_ CountB : 32|32@1+ (1,0) [0|0] "" Unit

BO_ {INERTIAL_ID} Inertial: 8 Unit
 SG_ Accel : 0|32@1- (0.001,0) [0|0] "m/s2" Unit
 SG_ Yaw : 32|32@1- (0.001,0) [0|0] "deg/s" Unit
"""
# The date of a fix that has none, and the errors that are stated for one that states none.
SOME_DAY_S, SIGMA_M, SPEED_SIGMA_MPS = 1_767_225_600, 1.5, 0.05


def _moment(fix: Fix) -> datetime:
    return datetime.fromtimestamp(fix.utc or SOME_DAY_S + fix.time_of_day_s, UTC)


def as_ubx(fix: Fix) -> bytes:
    """NAV-PVT."""
    at, valid = _moment(fix), 0b111 if fix.utc else 0b110
    kind = ubx.DEAD_RECKONING if fix.estimated else ubx.FIX_3D
    clock = at.year, at.month, at.day, at.hour, at.minute, at.second, valid, 0
    height_mm, sigma_mm = round(1e3 * (fix.altitude_m or 0)), round(1e3 * (fix.sigma_m or SIGMA_M))
    payload = struct.pack("<IH6BIi", 0, *clock, 1000 * at.microsecond)
    payload += struct.pack("<4B", kind, 1, 0, fix.satellites or 12)
    payload += struct.pack("<4i", round(fix.lon * 1e7), round(fix.lat * 1e7), height_mm, height_mm)
    payload += struct.pack("<2I12x", sigma_mm, 2 * sigma_mm)
    motion = round(1e3 * (fix.speed_mps or 0)), round(1e5 * (fix.course_deg or 0))
    payload += struct.pack("<2iI", *motion, round(1e3 * (fix.speed_sigma_mps or SPEED_SIGMA_MPS)))
    return ubx.frame_of(ubx.NAV_PVT, payload.ljust(ubx.PVT_BYTES, b"\0"))


def as_gpsd(fix: Fix) -> bytes:
    time = _moment(fix).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    report = {"class": "TPV", "mode": 3, "status": 5 if fix.estimated else 1, "time": time}
    report |= {"lat": fix.lat, "lon": fix.lon, "speed": fix.speed_mps, "track": fix.course_deg}
    return json.dumps({k: v for k, v in report.items() if v is not None}).encode() + b"\r\n"


def as_can(reading: Reading) -> list[tuple[int, bytes]]:
    """Identifiers and data by `DBC`. A frame ends before a value that the reading lacks."""
    if not isinstance(reading, OdometryReading):
        return []
    counts = [count % 2**32 for count in (reading.count_a, reading.count_b) if count is not None]
    frames = [(AXLES_ID, struct.pack(f"<{len(counts)}I", *counts))]
    if reading.accel_mps2 is not None:
        values = [round(1e3 * v) for v in (reading.accel_mps2, reading.yaw_dps) if v is not None]
        frames.insert(0, (INERTIAL_ID, struct.pack(f"<{len(values)}i", *values)))
    return frames
