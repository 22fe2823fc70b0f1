"""gpsd's JSON reports as fixes."""

import math
import re
from datetime import UTC, datetime

import msgspec
from msgspec import Struct, field

from drivers.decoder import LineDecoder
from drivers.nmea import GST, MAX_SIGMA_M, PVT, Claim, checked_solution
from drivers.readings import Reading
from drivers.sentences import DAY_S, ESTIMATED

REPORT = re.compile(rb'"class"\s*:\s*"(?:TPV|SKY|VERSION|DEVICES?|WATCH)"')
# A TPV's status, as GGA's quality. 0 is "unknown". 7, a configured position, and 8, a simulated
# one, are no fix.
QUALITY_OF_STATUS = {0: 1, 1: 1, 2: 2, 3: 4, 4: 5, 5: ESTIMATED, 6: 1, 9: 3}
FIX_2D, FIX_3D = 2, 3
# Where a receiver states no error, gpsd makes up a 95 % bound of this many metres for each unit of
# HDOP, several times the truth. Only what lies beyond that is a statement.
RULE_OF_THUMB_M = 19.0
# gpsd may serve several receivers. Another takes over after this many of its own fixes in a row.
TAKE_OVER_FIXES = 12


class _Satellite(Struct):
    used: bool = False


class _Report(Struct):
    kind: str = field(name="class")
    device: str = ""
    time: str | float | None = None
    mode: int = 0
    status: int = 0
    # In a GST, `lat` and `lon` are standard deviations in metres.
    lat: float | None = None
    lon: float | None = None
    speed: float | None = None
    track: float | None = None
    alt: float | None = None
    altitude: float | None = field(name="altMSL", default=None)
    eph: float = 0.0
    hdop: float | None = None
    used: int | None = field(name="uSat", default=None)
    satellites: list[_Satellite] = []


class _Kind(Struct):
    kind: str = field(name="class")


class _Receiver(Struct):
    device: str | None = None
    unheard: int = 0
    hdop: float | None = None
    satellites: int | None = None


class GpsdDecoder(LineDecoder):
    # A SKY report of 140 satellites.
    max_line_bytes = 20_000

    def __init__(self, port: int = 0, *, eager: bool = True) -> None:
        super().__init__(port, eager=eager)
        self.memory = _Receiver()

    def _line(self, line: bytes, t: float) -> list[Reading]:
        # gpspipe can put a time in front.
        text = line[max(line.find(b"{"), 0) :]
        try:
            kind = msgspec.json.decode(text, type=_Kind).kind
        except (ValueError, RecursionError):
            self.counts.noise_bytes += len(line)
            self.counts.torn += b"{" in line
            return []
        if kind not in ("TPV", "SKY", "GST"):
            self.counts.unused += 1
            return []
        try:
            claim = self._claim(msgspec.json.decode(text, type=_Report))
        except (ValueError, OverflowError):
            self.counts.impossible += 1
            return []
        self.counts.sentences += 1
        return [] if claim is None else [*self.epochs.add(claim, t)]

    def _claim(self, report: _Report) -> Claim | None:
        is_fix = report.kind == "TPV" and report.mode >= FIX_2D
        if not self._is_of_our_receiver(report, is_fix):
            return None
        receiver = self.memory
        if report.kind == "SKY":
            used = report.used or sum(satellite.used for satellite in report.satellites)
            if report.used is not None or report.satellites:
                receiver.satellites = used if 0 < used < 1000 else None
            receiver.hdop = report.hdop if 0 < (report.hdop or 0) < 1e4 else receiver.hdop
            return None
        if report.time is None:
            return None
        day, time_of_day_s = divmod(round(_unix_s(report.time), 3), DAY_S)
        claim = Claim(PVT if report.kind == "TPV" else GST, round(time_of_day_s, 3))
        if report.kind == "GST":
            claim.sigma_m = min(max(report.lat or 0, report.lon or 0, 0), MAX_SIGMA_M) or None
        elif is_fix and report.status in QUALITY_OF_STATUS and None not in (report.lat, report.lon):
            claim.lat, claim.lon, claim.day = report.lat, report.lon, int(day)
            claim.speed_mps = report.speed
            claim.course_deg = None if report.track is None else report.track % 360
            claim.quality = QUALITY_OF_STATUS[report.status]
            claim.satellites, claim.hdop = receiver.satellites, receiver.hdop
            if report.mode == FIX_3D:
                claim.altitude_m = report.alt if report.altitude is None else report.altitude
            beyond_m = report.eph - RULE_OF_THUMB_M * (receiver.hdop or 1.0)
            claim.sigma_m = min(beyond_m / 2, MAX_SIGMA_M) if beyond_m > 1 else None
            checked_solution(claim)
        elif is_fix and report.status in QUALITY_OF_STATUS:
            # The position of this epoch is still to come.
            return None
        return claim

    def _is_of_our_receiver(self, report: _Report, is_fix: bool) -> bool:
        receiver = self.memory
        if receiver.device in (None, report.device):
            if is_fix:
                receiver.device, receiver.unheard = report.device, 0
            return True
        receiver.unheard += is_fix
        if receiver.unheard >= TAKE_OVER_FIXES:
            self.memory = _Receiver(report.device)
        return False


def _unix_s(time: str | float) -> float:
    """Before 2011 gpsd wrote seconds."""
    if isinstance(time, str):
        moment = datetime.fromisoformat(time)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if not (math.isfinite(time) and 0 <= time < 1e11):
        raise ValueError("not a time")
    return time
