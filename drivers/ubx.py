"""u-blox's binary protocol: frames found among other bytes, and the messages that are used.

pyubx2 names a message's fields. It is imported when the first of these messages comes.
"""

import re
from datetime import date
from functools import cache
from importlib import import_module
from itertools import accumulate
from types import ModuleType
from typing import Any

from msgspec import Struct

from drivers.nmea import MAX_SIGMA_M, PVT, UNIX_DAY_ZERO, Claim, checked_solution
from drivers.readings import (
    InertialReading,
    JammingReading,
    OdometryReading,
    Reading,
    WheelSpeedReading,
)
from drivers.sentences import (
    COUNT_MODULUS,
    DAY_S,
    ESTIMATED,
    MAX_ACCEL_MPS2,
    MAX_SPEED_MPS,
    SEQ_MODULUS,
)

SYNC = b"\xb5\x62"
# After the two bytes above: a class that exists, an id, and a length under 8 kB.
HEADER = re.compile(SYNC + rb"(?=[\x01-\x06\x09-\x0d\x10\x13\x21\x27-\x29]..[\x00-\x1f])", re.S)
HEADER_BEGUN = re.compile(rb"\xb5(?:\x62.{0,3})?\Z", re.S)
HEADER_BYTES, CHECK_BYTES = 6, 2
# No message that is used is longer.
SHORT_BYTES = 256

NAV_PVT, ESF_MEAS, MON_RF, MON_HW = USED = b"\x01\x07", b"\x10\x02", b"\x0a\x38", b"\x0a\x09"
# u-blox 7 ends NAV-PVT eight bytes earlier.
PVT_BYTES, OLD_PVT_BYTES = 92, 84
# Fix types. The others are no fix, and a configured position.
DEAD_RECKONING, FIX_2D, FIX_3D, FUSED = 1, 2, 3, 4
# As in GGA, for a float and for a fixed solution of the carrier's phase.
QUALITY_OF_CARRIER = {1: 5, 2: 4}
# The jamming states are unknown, none, warning and critical.
JAMMED = 2

# ESF-MEAS's data types, and its steps. Of the ticks, the first kinds that a message has are used:
# the single tick, the rear wheels, the front wheels.
ACCEL_TYPES, GYRO_TYPES, SPEED_TYPE = (16, 17, 18), (14, 13, 5), 11
TICK_TYPES = ((10,), (8, 9), (6, 7))
ACCEL_MPS2, GYRO_DPS, SPEED_MPS = 2.0**-10, 2.0**-12, 1e-3
SIGN_BIT = 1 << 23
# The accelerometer and the gyro come in two messages, which are of one sample within this.
SAME_SAMPLE_MS = 20


def checksum(body: bytes) -> bytes:
    return bytes((sum(body) & 0xFF, sum(accumulate(body)) & 0xFF))


def frame_of(kind: bytes, payload: bytes) -> bytes:
    body = kind + len(payload).to_bytes(2, "little") + payload
    return SYNC + body + checksum(body)


def find_frames(data: bytes) -> tuple[list[tuple[int, int]], list[int]]:
    """Where each whole frame starts and ends, and where those start that may yet become whole.

    Noise can look like a header, so an unfinished frame never hides what follows it.
    """
    whole: list[tuple[int, int]] = []
    begun: list[int] = []
    done = 0
    for header in HEADER.finditer(data):
        start = header.start()
        size = HEADER_BYTES + int.from_bytes(data[start + 4 : start + 6], "little") + CHECK_BYTES
        end = start + size
        # The second test keeps the cost of a stream of false headers in proportion to its length.
        if start < done or (size > SHORT_BYTES and HEADER.search(data, start + 2, end)):
            continue
        if end > len(data):
            begun.append(start)
        elif checksum(data[start + 2 : end - CHECK_BYTES]) == data[end - CHECK_BYTES : end]:
            whole.append((start, end))
            begun, done = [], end
    if last := HEADER_BEGUN.search(data, max(done, len(data) - HEADER_BYTES)):
        begun.append(last.start())
    return whole, begun


@cache
def library() -> ModuleType | None:
    try:
        return import_module("pyubx2")
    except ImportError:
        return None


def parse(frame: bytes) -> Any:
    """Raises `ValueError` if the payload is not as its kind has it."""
    pyubx2, kind, payload = library(), frame[2:4], frame[HEADER_BYTES:-CHECK_BYTES]
    assert pyubx2 is not None
    if kind == NAV_PVT:
        if len(payload) < OLD_PVT_BYTES:
            raise ValueError("too short")
        payload = payload.ljust(PVT_BYTES, b"\0")
    if not 0 < len(payload) <= SHORT_BYTES:
        raise ValueError("of no known length")
    try:
        return pyubx2.UBXMessage(kind[:1], kind[1:], pyubx2.GET, payload=payload)
    except (pyubx2.UBXMessageError, pyubx2.UBXTypeError) as error:
        raise ValueError(str(error)) from error


def claim_of(pvt: Any) -> Claim:
    if pvt.hour > 23 or pvt.min > 59 or pvt.second > 60 or abs(pvt.nano) > 1e9:
        raise ValueError("not a time")
    # The second is rounded, so the nanoseconds can lead back into the day before.
    time_s = round(pvt.hour * 3600 + pvt.min * 60 + pvt.second + pvt.nano / 1e9, 3) + 0.0
    claim = Claim(PVT, time_s % DAY_S if time_s < 0 else time_s)
    if pvt.invalidLlh or not (pvt.gnssFixOk and DEAD_RECKONING <= pvt.fixType <= FUSED):
        return claim
    if pvt.validDate and pvt.validTime and pvt.fullyResolved:
        claim.day = date(pvt.year, pvt.month, pvt.day).toordinal() - UNIX_DAY_ZERO - (time_s < 0)
    measured = QUALITY_OF_CARRIER.get(pvt.carrSoln, 1 + pvt.diffSoln)
    claim.quality = ESTIMATED if pvt.fixType == DEAD_RECKONING else measured
    claim.lat, claim.lon, claim.satellites = pvt.lat, pvt.lon, pvt.numSV or None
    claim.speed_mps, claim.course_deg = pvt.gSpeed / 1000, pvt.headMot % 360
    claim.altitude_m = None if pvt.fixType == FIX_2D else pvt.hMSL / 1000
    claim.sigma_m = min(pvt.hAcc / 1000, MAX_SIGMA_M) or None
    claim.speed_sigma_mps = min(pvt.sAcc / 1000, MAX_SPEED_MPS) or None
    return checked_solution(claim)


def jamming_of(message: Any, t: float, port: int) -> list[Reading]:
    """MON-RF has a state for each band, and the older MON-HW has one."""
    states = [value for name, value in vars(message).items() if name.startswith("jammingState")]
    return [JammingReading(t, port)] if max(states, default=0) >= JAMMED else []


class Sensors(Struct):
    """ESF-MEAS as readings. Its fields are its whole state."""

    seq: int = 0
    half: InertialReading | None = None  # waits for the other half of its sample
    ticks: dict[int, int] = {}
    counts: dict[int, int] = {}
    # A receiver whose wheel input is not wired reports a wheel that never turns.
    has_turned: bool = False

    def readings(self, message: Any, t: float, port: int) -> list[Reading]:
        fields = vars(message)
        count = min(message.numMeas, (len(message.payload) - 8) // 4)
        data = {
            fields.get(f"dataType_{n:02d}"): fields.get(f"dataField_{n:02d}", 0)
            for n in range(1, count + 1)
        }
        # The receiver's own clock, where it is given, is one for all the sensors.
        own_ms = int.from_bytes(message.payload[-4:], "little")
        sensor_ms = own_ms if message.calibTtagValid else message.timeTag
        self.seq = (self.seq + 1) % SEQ_MODULUS
        head = (t, port, self.seq, sensor_ms)
        return self._inertial(data, head) + self._wheels(data, head)

    def _inertial(self, data: dict[Any, int], head: tuple[float, int, int, int]) -> list[Reading]:
        accel: Any = tuple(_signed(data.get(kind), ACCEL_MPS2) for kind in ACCEL_TYPES)
        gyro: Any = tuple(_signed(data.get(kind), GYRO_DPS) for kind in GYRO_TYPES)
        absent = (None, None, None)
        if accel == gyro == absent:
            return []
        if any(abs(value or 0) > MAX_ACCEL_MPS2 for value in accel):
            raise ValueError("impossible force")
        half, self.half = self.half, None
        if half is not None and abs((half.sensor_ms or 0) - head[3]) <= SAME_SAMPLE_MS:
            if accel == absent == half.gyro_dps:
                return [InertialReading(*head, half.accel_mps2, gyro)]
            if gyro == absent == half.accel_mps2:
                return [InertialReading(*head, accel, half.gyro_dps)]
        done: list[Reading] = [] if half is None else [half]
        if absent in (accel, gyro):
            self.half = InertialReading(*head, accel, gyro)
            return done
        return [*done, InertialReading(*head, accel, gyro)]

    def _wheels(self, data: dict[Any, int], head: tuple[float, int, int, int]) -> list[Reading]:
        for kinds in TICK_TYPES:
            if kinds[0] in data and (kinds[0] in self.ticks or not self.has_turned):
                a, *b = (self._count(kind, data[kind]) for kind in kinds if kind in data)
                return [OdometryReading(*head, a, b[0] if b else None)] if self.has_turned else []
        if (speed := _signed(data.get(SPEED_TYPE), SPEED_MPS)) is None or any(self.counts.values()):
            return []
        if abs(speed) > MAX_SPEED_MPS:
            raise ValueError("impossible speed")
        self.has_turned = self.has_turned or speed != 0
        return [WheelSpeedReading(head[0], head[1], speed)] if self.has_turned else []

    def _count(self, kind: int, field: int) -> int:
        """Ticks rise either way, beside a bit for backwards, and wrap at some power of two."""
        ticks = field % SIGN_BIT
        last, self.ticks[kind] = self.ticks.get(kind, ticks), ticks
        step = (ticks - last) % (1 << max(last, ticks).bit_length())
        self.has_turned = self.has_turned or step != 0
        count = self.counts.get(kind, 0) + (-step if field & SIGN_BIT else step)
        self.counts[kind] = count % COUNT_MODULUS
        return self.counts[kind]


def _signed(field: int | None, step: float) -> float | None:
    return None if field is None else ((field ^ SIGN_BIT) - SIGN_BIT) * step
