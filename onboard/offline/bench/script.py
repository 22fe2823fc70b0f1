"""What goes down the wires, and when: a part of a journey, with the faults worked in."""

import math
import random
import re
from collections.abc import Iterator, Sequence
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace
from pyproj import Geod

from drivers.decoder import Decoder
from drivers.errors import InputError
from drivers.journey import open_journey
from drivers.readings import Fix, OdometryReading, Reading
from drivers.sentences import encode
from onboard.offline.bench.faults import Fault, Sensor
from onboard.offline.bench.probe import LOOP_ID

JUMP_M = 150.0
SPOILT_EVERY = 3
# A recording made on the bench holds that run's probe, which would confuse this one's.
OLD_PROBE = re.compile(rb"\$LOOP,\d+,\d+,%b," % LOOP_ID.encode())
EARTH = Geod(ellps="WGS84")


class Burst(NamedTuple):
    t: float
    sensor: Sensor
    data: bytes


class Script:
    """The journey is read once here, so that bad input stops the run before it has begun."""

    def __init__(
        self, path: Path, faults: Sequence[Fault], from_s: float | None, to_s: float | None
    ) -> None:
        if path.is_fifo():
            raise InputError("is a pipe, and the bench reads a journey twice. Give a file.", path)
        self._journey, self.faults = open_journey(path), faults
        self.from_s = -math.inf if from_s is None else from_s
        self.to_s = math.inf if to_s is None else to_s
        self.fix_times: list[float] = []
        self._survey()

    def bursts(self) -> Iterator[Burst]:
        injector = _Injector(self.faults)
        for t, data in self._sentences():
            yield from injector.apply(Burst(t, _sensor(data), data))

    def _sentences(self) -> Iterator[tuple[float, bytes]]:
        lines = (line for line in self._journey.sentences() if not OLD_PROBE.match(line[1]))
        later = dropwhile(lambda line: line[0] < self.from_s, lines)
        return takewhile(lambda line: line[0] <= self.to_s, later)

    def _survey(self) -> None:
        decoder, idle = Decoder(), set(self.faults)
        first_s, t = math.inf, -math.inf
        for t, data in self._sentences():
            first_s, sensor = min(first_s, t), _sensor(data)
            if sensor == "gnss":
                self.fix_times += [fix.t for fix in decoder.feed(data, t)]
            idle -= {f for f in idle if f.covers(t) and f.kind.needs in (None, sensor)}
        path = self._journey.path
        if t <= first_s:
            raise InputError("has nothing to play. Check --from and --to.", path)
        self.from_s, self.to_s = first_s, t
        for fault in sorted(idle):
            raise InputError(
                f"--fault {fault} would change nothing: there is no {fault.kind.needs or 'sensor'} "
                f"sentence then. What is played runs from {first_s:.12g} to {t:.12g} s.",
                path,
            )


def _sensor(sentence: bytes) -> Sensor:
    if sentence.startswith(b"$LOOP,"):
        return "loops"
    return (
        "odometry"
        if sentence.startswith((b"$ODO,", b"$CAB,", b"$IMU,", b"$RDR,", b"$TAG,"))
        else "gnss"
    )


class _Injector:
    def __init__(self, faults: Sequence[Fault]) -> None:
        self._faults = faults
        self._random = random.Random(0)
        self._decoders = {"gnss": Decoder(), "odometry": Decoder()}
        self._held: list[Burst] = []
        self._sent = 0
        self._fix: Fix | None = None
        self._odometry: OdometryReading | None = None
        self._restarts = sorted(f.from_s for f in faults if f.name == "odometry-restart")
        # What is taken off each of the odometry's counters, since a restart or a lock.
        self._origins = dict.fromkeys(("seq", "sensor_ms", "count_a", "count_b"), 0)

    def apply(self, burst: Burst) -> Iterator[Burst]:
        active = {fault.name for fault in self._faults if fault.covers(burst.t)}
        if "backlog" not in active:
            yield from (held._replace(t=burst.t) for held in self._held)
            self._held = []
        data = self._from_sensor(burst, active) if self._faults else burst.data
        if data and "unplug" not in active:
            burst = burst._replace(data=self._on_the_wire(data, active))
            if "backlog" in active:
                self._held.append(burst)
            else:
                yield burst

    def _from_sensor(self, burst: Burst, active: set[str]) -> bytes:
        if burst.sensor == "loops":
            return b"" if "loop-outage" in active else burst.data
        readings = self._decoders[burst.sensor].feed(burst.data, burst.t)
        if burst.sensor == "gnss":
            forged = b"".join(self._forge_fix(fix, active) for fix in readings)
            if "gnss-outage" in active:
                return b""
            return forged if active & {"gnss-jump", "gnss-freeze"} else burst.data
        if not (readings and isinstance(readings[0], OdometryReading)):
            return burst.data
        self._move_origins(readings[0], "wheel-lock" in active)
        if "odometry-outage" in active:
            return b""
        return self._rebased(readings[0]) if any(self._origins.values()) else burst.data

    def _forge_fix(self, fix: Reading, active: set[str]) -> bytes:
        if not isinstance(fix, Fix):
            return b""
        if "gnss-freeze" not in active or self._fix is None:
            self._fix = fix
        fix = self._fix
        if "gnss-jump" in active:
            lon, lat, _ = EARTH.fwd(fix.lon, fix.lat, fix.course_deg or 0, JUMP_M)
            fix = replace(fix, lat=lat, lon=lon)
        return b"".join(encode(fix))

    def _move_origins(self, reading: OdometryReading, locked: bool) -> None:
        last, self._odometry = self._odometry or reading, reading
        if self._restarts and reading.t >= self._restarts[0]:
            del self._restarts[0]
            self._origins = {name: getattr(reading, name) or 0 for name in self._origins}
        elif locked:
            self._origins["count_a"] += reading.count_a - last.count_a
            if reading.count_b is not None and last.count_b is not None:
                self._origins["count_b"] += reading.count_b - last.count_b

    def _rebased(self, reading: OdometryReading) -> bytes:
        counters = {
            name: value - origin
            for name, origin in self._origins.items()
            if (value := getattr(reading, name)) is not None
        }
        return b"".join(encode(replace(reading, **counters)))

    def _on_the_wire(self, data: bytes, active: set[str]) -> bytes:
        self._sent += 1
        if "noise" in active:
            return self._random.randbytes(len(data))
        if "bit-errors" in active and self._sent % SPOILT_EVERY == 0:
            spoilt = bytearray(data)
            bit = 1 << self._random.randrange(8)
            spoilt[self._random.randrange(len(data.rstrip()) or 1)] ^= bit
            return bytes(spoilt)
        return data
