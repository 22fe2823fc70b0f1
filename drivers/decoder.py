"""One port's bytes as readings. It opens nothing and reads no clock, so a recording replays."""

import re
from binascii import crc_hqx
from typing import Any

import msgspec
from msgspec import Struct

from drivers import ubx
from drivers.epochs import EpochMerger
from drivers.nmea import KINDS, VTG, ZDA, ChecksumError, parse_claim
from drivers.readings import Reading
from drivers.sentences import CRC_START, PARSERS, PartlyUnfitError

# The standard allows 82 characters. High-precision receivers send about 100, and makers' own
# sentences reach several hundred.
MAX_BODY_BYTES = 400
MAX_TAIL_BYTES = MAX_BODY_BYTES + len("$LOOP,*CCCC")

# A sentence ends with its check, not with a line end, which may be lost or come late.
OWN = b"(?:%b)," % b"|".join(PARSERS)
SENSOR = rb"\$(%b[^$*\x00-\x1f]{1,%d}+)\*([0-9A-Fa-f]{4})" % (OWN, MAX_BODY_BYTES)
NMEA = rb"(\$(?!%b)[A-Z][ -#%%-)+-~]{3,%d}+\*[0-9A-Fa-f]{2})" % (OWN, MAX_BODY_BYTES)
ONE_SENSOR_SENTENCE = re.compile(SENSOR + rb"\r?\n?").fullmatch
SENTENCES = re.compile(SENSOR + b"|" + NMEA).finditer
BEGINNINGS = re.compile(rb"\$(?:[A-Z]{2}|[A-Z]?\Z)|" + ubx.SYNC).findall


class Counts(Struct):
    """What a port has given since the start."""

    sentences: int = 0  # whole and fit, of the kinds that are used
    unused: int = 0  # whole, of other kinds
    unread: int = 0  # of those: UBX that would be used, were pyubx2 installed
    bad_check: int = 0
    impossible: int = 0  # with a good check, and a value that cannot be
    torn: int = 0  # begun and never finished
    noise_bytes: int = 0  # outside any sentence, line ends apart

    @property
    def dropped(self) -> int:
        return self.bad_check + self.impossible + self.torn


class Decoder:
    """For NMEA, UBX and Chainage's own sentences, in any mixture.

    Give it bytes with `feed`, and call `poll` at each tick for a fix that was held back.
    """

    def __init__(self, port: int = 0, *, eager: bool = True) -> None:
        self.port = port
        self.counts = Counts()
        self.epochs = EpochMerger(port, eager)
        self.memory: Any = ubx.Sensors()  # what else the protocol must remember
        self._tail = b""

    def feed(self, data: bytes, t: float) -> list[Reading]:
        """The readings that are complete once `data` has arrived at `t`."""
        readings: list[Reading] = [*self.epochs.finish()] if t >= self.epochs.deadline else []
        if self._tail:
            data, self._tail = self._tail + data, b""
        elif alone := ONE_SENSOR_SENTENCE(data):
            self._sensor(alone[1], alone[2], t, readings)
            return readings
        frames, begun = ubx.find_frames(data) if b"\xb5" in data else ((), ())
        done = 0
        for start, end in frames:
            self._skip(data[self._sentences(data, done, start, t, readings) : start])
            self._ubx(data[start:end], t, readings)
            done = end
        done = self._sentences(data, done, len(data), t, readings)
        if done < len(data):
            self._keep_tail(data, done, next((at for at in begun if at >= done), len(data)))
        if len(self._tail) > ubx.HEADER_BYTES and self._tail.startswith(ubx.SYNC):
            self.epochs.keep_waiting(t)
        return readings

    def poll(self, now: float) -> list[Reading]:
        """The fix of an epoch whose remaining sentences have not come in time."""
        return [*self.epochs.finish()] if now >= self.epochs.deadline else []

    def break_off(self) -> None:
        """The stream was cut: what comes next does not continue the unfinished sentence."""
        self._skip(self._tail)
        self._tail = b""

    def snapshot(self) -> Any:
        """The whole state, as plain data."""
        return msgspec.msgpack.encode((self.counts, self.epochs, self._tail, self.memory))

    def restore(self, data: Any) -> None:
        """Raises `msgspec.DecodeError`. The first release had no memory to save."""
        parts = msgspec.msgpack.decode(data, type=list[msgspec.Raw])
        for name, part in zip(("counts", "epochs", "_tail", "memory"), parts, strict=False):
            setattr(self, name, msgspec.msgpack.decode(part, type=type(getattr(self, name))))

    def _sentences(self, data: bytes, done: int, end: int, t: float, into: list[Reading]) -> int:
        """Returns where the last one ends."""
        for sentence in SENTENCES(data, done, end):
            if sentence.start() > done:
                self._skip(data[done : sentence.start()])
            done = sentence.end()
            if sentence[3] is None:
                self._sensor(sentence[1], sentence[2], t, into)
            else:
                self._nmea(sentence[3], t, into)
        return done

    def _ubx(self, frame: bytes, t: float, readings: list[Reading]) -> None:
        kind = frame[2:4]
        if kind != ubx.ESF_MEAS:
            self.epochs.keep_waiting(t)
        if kind not in ubx.USED or ubx.library() is None:
            self.counts.unused += 1
            self.counts.unread += kind in ubx.USED
            return
        try:
            message = ubx.parse(frame)
            if kind == ubx.NAV_PVT:
                readings += self.epochs.add(ubx.claim_of(message), t)
            elif kind == ubx.ESF_MEAS:
                readings += self.memory.readings(message, t, self.port)
            else:
                readings += ubx.jamming_of(message, t, self.port)
            self.counts.sentences += 1
        except ValueError:
            self.counts.impossible += 1

    def _sensor(self, body: bytes, check: bytes, t: float, readings: list[Reading]) -> None:
        if crc_hqx(body, CRC_START) != int(check, 16):
            self.counts.bad_check += 1
            return
        fields = body.split(b",")
        try:
            if (reading := PARSERS[fields[0]](fields, t, self.port)) is not None:
                readings.append(reading)
            self.counts.sentences += 1
        except PartlyUnfitError as error:
            readings.append(error.reading)
            self.counts.impossible += 1
        except ValueError:
            self.counts.impossible += 1

    def _nmea(self, sentence: bytes, t: float, readings: list[Reading]) -> None:
        # $PGRMC is Garmin's own sentence, not an RMC from a talker PG.
        standard = sentence[6:7] == b"," and sentence[1:2] != b"P"
        kind = KINDS.get(sentence[3:6]) if standard else None
        if (
            kind is None
            or (kind == ZDA and self.epochs.has_date_from_rmc())
            or (kind == VTG and self.epochs.rmc_has_speed)
        ):
            self.counts.unused += 1
            self.epochs.keep_waiting(t)
            return
        try:
            claim = parse_claim(sentence, kind)
        except ChecksumError:
            self.counts.bad_check += 1
        except ValueError:
            self.counts.impossible += 1
        else:
            self.counts.sentences += 1
            if claim is not None:
                readings += self.epochs.add(claim, t)

    def _keep_tail(self, data: bytes, done: int, frame_start: int) -> None:
        start = data.rfind(b"$", max(done, len(data) - MAX_TAIL_BYTES))
        start = frame_start if start < 0 or b"\n" in data[start:] else min(start, frame_start)
        self._skip(data[done:start])
        self._tail = data[start:]

    def _skip(self, gap: bytes) -> None:
        if gap := gap.translate(None, b"\r\n"):
            self.counts.noise_bytes += len(gap)
            self.counts.torn += len(BEGINNINGS(gap))


class LineDecoder(Decoder):
    """For a protocol with one message a line."""

    max_line_bytes: int

    def feed(self, data: bytes, t: float) -> list[Reading]:
        readings = self.poll(t)
        *lines, self._tail = (self._tail + data).split(b"\n")
        for line in lines:
            if line := line.strip():
                readings += self._line(line, t)
        if len(self._tail) > self.max_line_bytes:
            self.break_off()
        return readings

    def _line(self, line: bytes, t: float) -> list[Reading]:
        raise NotImplementedError
