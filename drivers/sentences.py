"""Chainage's own sentences as readings, and every reading as the sentences that carry it."""

import time
from binascii import crc_hqx
from collections.abc import Callable
from functools import reduce
from operator import xor

from drivers.readings import (
    Aspect,
    Cab,
    CabReading,
    Fix,
    InertialReading,
    LoopReading,
    OdometryReading,
    RadarReading,
    Reading,
    TagReading,
)

CRC_START = 0xFFFF
SEQ_MODULUS = 2**16
COUNT_MODULUS = 2**32
KNOT_MPS = 1852 / 3600
DAY_S = 86400

# The rail speed record is 160 m/s, and 168 m/s with magnetic levitation.
MAX_SPEED_MPS = 200.0
# The widest ranges of common inertial sensors: 16 g and 2000 degrees a second.
MAX_ACCEL_MPS2 = 160.0
MAX_YAW_DPS = 2000.0
# Twice the highest railway supply, 50 kV.
MAX_LINE_V = 100_000.0
MAX_NOTCH = 1000
# A name is a key in every frame, and a frame must fit a datagram.
MAX_ID_BYTES = 64
# GGA's quality for the receiver's own dead reckoning.
ESTIMATED = 6

CABS: dict[bytes, Cab | None] = {b"": None, b"a": "a", b"b": "b"}
ASPECTS: dict[bytes, Aspect | None] = {
    b"": None,
    b"proceed": "proceed",
    b"caution": "caution",
    b"stop": "stop",
}
REVERSERS = {b"a": 1, b"n": 0, b"b": -1}
REVERSER_LETTERS = {position: letter.decode() for letter, position in REVERSERS.items()}


class PartlyUnfitError(ValueError):
    """Some values are impossible. `reading` is what can safely be said without them."""

    def __init__(self, reading: Reading) -> None:
        super().__init__("impossible value")
        self.reading = reading


def pulses_between(last: int, new: int, modulus: int = COUNT_MODULUS) -> int:
    """The shorter way round a counter that wraps, with its sign."""
    return (new - last + modulus // 2) % modulus - modulus // 2


def parse_odometry(fields: list[bytes], t: float, port: int) -> OdometryReading:
    """Like each parser here: `fields[0]` is the name, and a bad field raises `ValueError`."""
    _, seq_text, ms_text, a_text, b_text, accel_text, yaw_text = fields[:7]
    seq, sensor_ms, count_a = int(seq_text), int(ms_text), int(a_text)
    count_b = int(b_text) if b_text else None
    if not (0 <= seq < SEQ_MODULUS and 0 <= sensor_ms < COUNT_MODULUS):
        raise ValueError("counter out of range")
    if not 0 <= count_a < COUNT_MODULUS:
        count_a = _unsigned(count_a)
    if count_b is not None and not 0 <= count_b < COUNT_MODULUS:
        count_b = _unsigned(count_b)
    try:
        accel = float(accel_text) if accel_text else None
        yaw = float(yaw_text) if yaw_text else None
        if (accel is None or abs(accel) <= MAX_ACCEL_MPS2) and (
            yaw is None or abs(yaw) <= MAX_YAW_DPS
        ):
            return OdometryReading(t, port, seq, sensor_ms, count_a, count_b, accel, yaw)
    except ValueError:
        pass
    # A broken inertial sensor must not take the wheels with it.
    raise PartlyUnfitError(OdometryReading(t, port, seq, sensor_ms, count_a, count_b))


def parse_loop(fields: list[bytes], t: float, port: int) -> LoopReading:
    _, seq, sensor_ms, name, first, second = fields[:6]
    if not 0 < len(name) <= MAX_ID_BYTES:
        raise ValueError("unfit loop name")
    head = (t, port, *_counters(seq, sensor_ms), name.decode())
    if not first or not second:
        return LoopReading(*head, None)
    try:
        change = float(first), float(second)
        if 0 <= change[0] <= 1 and 0 <= change[1] <= 1:
            return LoopReading(*head, change)
    except ValueError:
        pass
    raise PartlyUnfitError(LoopReading(*head, None))


def parse_cab(fields: list[bytes], t: float, port: int) -> CabReading:
    _, seq, sensor_ms, cab, notch_text, volts_text, aspect = (text.lower() for text in fields[:7])
    notch = int(notch_text) if notch_text else None
    line_v = float(volts_text) if volts_text else None
    if cab not in CABS or aspect not in ASPECTS:
        raise ValueError("unknown word")
    if not (abs(notch or 0) <= MAX_NOTCH and 0 <= (line_v or 0) <= MAX_LINE_V):
        raise ValueError("impossible value")
    counters = _counters(seq, sensor_ms)
    # Older senders may have a field of their own here, so an unknown word is no fault.
    reverser = REVERSERS.get(fields[7].lower()) if len(fields) > 7 else None
    return CabReading(t, port, *counters, CABS[cab], notch, line_v, ASPECTS[aspect], reverser)


def parse_inertial(fields: list[bytes], t: float, port: int) -> InertialReading:
    _, seq, sensor_ms, *texts = fields[:9]
    limits = (MAX_ACCEL_MPS2,) * 3 + (MAX_YAW_DPS,) * 3
    ax, ay, az, gx, gy, gz = values = [_within(*pair) for pair in zip(texts, limits, strict=True)]
    reading = InertialReading(t, port, *_counters(seq, sensor_ms), (ax, ay, az), (gx, gy, gz))
    if values.count(None) > texts.count(b""):
        raise PartlyUnfitError(reading)
    return reading


def parse_radar(fields: list[bytes], t: float, port: int) -> RadarReading | None:
    """None while the radar has no echo, which it says by an empty speed."""
    _, seq, sensor_ms, speed_text = fields[:4]
    counters = _counters(seq, sensor_ms)
    if not speed_text:
        return None
    if not 0 <= (speed_mps := float(speed_text)) <= MAX_SPEED_MPS:
        raise ValueError("impossible speed")
    return RadarReading(t, port, *counters, speed_mps)


def parse_tag(fields: list[bytes], t: float, port: int) -> TagReading:
    _, seq, sensor_ms, name = fields[:4]
    if not 0 < len(name := name.strip()) <= MAX_ID_BYTES:
        raise ValueError("unfit tag name")
    return TagReading(t, port, *_counters(seq, sensor_ms), name.decode())


PARSERS: dict[bytes, Callable[[list[bytes], float, int], Reading | None]] = {
    b"ODO": parse_odometry,
    b"LOOP": parse_loop,
    b"CAB": parse_cab,
    b"IMU": parse_inertial,
    b"RDR": parse_radar,
    b"TAG": parse_tag,
}


def _within(text: bytes, limit: float) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if abs(value) <= limit else None


def _counters(seq_text: bytes, ms_text: bytes) -> tuple[int, int]:
    seq, sensor_ms = int(seq_text), int(ms_text)
    if not (0 <= seq < SEQ_MODULUS and 0 <= sensor_ms < COUNT_MODULUS):
        raise ValueError("counter out of range")
    return seq, sensor_ms


def _unsigned(count: int) -> int:
    """Firmware often prints a 32-bit counter with a sign."""
    if not -COUNT_MODULUS // 2 <= count < 0:
        raise ValueError("counter out of range")
    return count + COUNT_MODULUS


def sensor_sentence(body: str) -> bytes:
    """`$body*CCCC` and a line end."""
    raw = body.encode()
    return b"$%b*%04X\r\n" % (raw, crc_hqx(raw, CRC_START))


def nmea_sentence(body: str) -> bytes:
    """`$body*HH` and a line end."""
    raw = body.encode()
    return b"$%b*%02X\r\n" % (raw, reduce(xor, raw, 0))


def encode(reading: Reading) -> list[bytes]:
    """The sentences that carry `reading`, each with its line end. Counters are wrapped.

    A fix gives RMC and GGA, and GST if it has a `sigma_m`. A wheel's speed has no sentence.
    """
    if isinstance(reading, Fix):
        return [nmea_sentence(body) for body in _fix_bodies(reading)]
    if isinstance(reading, OdometryReading):
        name = "ODO"
        counts = (reading.count_a, reading.count_b)
        fields = ["" if count is None else str(count % COUNT_MODULUS) for count in counts]
        fields += [_number(reading.accel_mps2, ".3f"), _number(reading.yaw_dps, ".3f")]
    elif isinstance(reading, LoopReading):
        name = "LOOP"
        changes = reading.change or (None, None)
        fields = [reading.loop_id, *(_number(change, ".4f") for change in changes)]
    elif isinstance(reading, InertialReading):
        name = "IMU"
        fields = [_number(value, ".4f") for value in (*reading.accel_mps2, *reading.gyro_dps)]
    elif isinstance(reading, RadarReading):
        name, fields = "RDR", [f"{reading.speed_mps:.3f}"]
    elif isinstance(reading, TagReading):
        name, fields = "TAG", [reading.tag_id]
    elif isinstance(reading, CabReading):
        name = "CAB"
        fields = [reading.cab or "", _number(reading.notch, "d"), _number(reading.line_v, ".0f")]
        fields.append(reading.aspect or "")
        if reading.reverser is not None:
            fields.append(REVERSER_LETTERS[reading.reverser])
    else:
        return []
    # A reading from a source with no counters is counted by its time.
    sensor_ms = round(reading.t * 1000) if reading.sensor_ms is None else reading.sensor_ms
    seq = sensor_ms if reading.seq is None else reading.seq
    counters = f"{seq % SEQ_MODULUS},{sensor_ms % COUNT_MODULUS}"
    return [sensor_sentence(",".join([name, counters, *fields]))]


def _fix_bodies(fix: Fix) -> list[str]:
    day_ms = round(fix.time_of_day_s * 1000) % (DAY_S * 1000)
    minutes, ms = divmod(day_ms, 60_000)
    clock = f"{minutes // 60:02d}{minutes % 60:02d}{ms / 1000:06.3f}"
    place = f"{_angle(fix.lat, 2, 'NS')},{_angle(fix.lon, 3, 'EW')}"
    date = "" if fix.utc is None else time.strftime("%d%m%y", time.gmtime(round(fix.utc, 3)))
    knots = None if fix.speed_mps is None else fix.speed_mps / KNOT_MPS
    motion = f"{_number(knots, '.3f')},{_number(fix.course_deg, '.2f')}"
    quality, mode = (ESTIMATED, "E") if fix.estimated else (fix.quality or 1, "A")
    sky = f"{quality},{_number(fix.satellites, '02d')},{_number(fix.hdop, '.2f')}"
    bodies = [
        f"GNRMC,{clock},A,{place},{motion},{date},,,{mode}",
        f"GNGGA,{clock},{place},{sky},{_number(fix.altitude_m, '.1f')},M,,M,,",
    ]
    if fix.sigma_m is not None:
        bodies.append(f"GNGST,{clock},,,,,{fix.sigma_m:.3f},{fix.sigma_m:.3f},")
    return bodies


def _angle(degrees: float, width: int, hemispheres: str) -> str:
    # Rounded before it is split, so that 59.9999999 minutes never print as 60.
    whole, micro_minutes = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{width}d}{micro_minutes / 1e6:09.6f},{hemispheres[int(degrees < 0)]}"


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
