"""Watches on the ports and the clocks, which raise alarms and give the figures for `status`."""

import math
import time
from collections import deque
from typing import Any

import msgspec

from drivers.decoder import Decoder
from drivers.ports import Port
from onboard.daemon.alarms import NOTICE_S, AlarmBoard

# A receiver at 1 Hz has spoken three times by then. Fewer bytes are a glitch on an idle line.
NOISE_S = 3.0
NOISE_BYTES = 32
REOPEN_NOISY_S = 5.0
FLOOD_ALARM_S = 2.0
# Rates are taken over this many samples, a second apart.
RATE_SAMPLES = 6
# NTP slews smaller errors, and steps larger ones.
CLOCK_STEP_S = 0.5
# Half of what makes the consumers blank.
LATE_S = 0.2
# A board that skips more than this share of so many ticks is overloaded.
SKIPPED_SHARE, JUDGED_TICKS = 0.1, 250
# A minute at 50 Hz.
REMEMBERED_TICKS = 3000


class PortWatch:
    def __init__(self, port: Port, decoder: Decoder) -> None:
        self._port, self._decoder = port, decoder
        self._whole = self._bytes = self._bytes_when_whole = 0
        self._heard_at = self._reopen_at = -math.inf
        self._babbling_since: float | None = None
        self._samples: deque[tuple[float, int, int, int]] = deque(maxlen=RATE_SAMPLES)
        self.state = "silent"

    def look(self, now: float, alarms: AlarmBoard) -> None:
        port = self._port
        self._follow_stream(now)
        if not self._samples or now - self._samples[-1][0] >= 1:
            self._samples.append((now, port.bytes_read, self._whole, self._decoder.epochs.fixes))
        if port.lost is not None:
            self.state, cause = "lost", f"{port.lost}. It is tried again and again."
        elif now - port.flooded_at < FLOOD_ALARM_S:
            self.state, cause = "flood", "gives more than can be read in time. Some is thrown away."
        elif self._is_noisy(now):
            self.state, cause = "noise", f"gives bytes but no sentence. {self._hint()}"
            if port.is_serial and now >= self._reopen_at:
                # Some adapters lose their settings, and give noise until they are opened again.
                port.wants_reopening = self._reopen_at > now - REOPEN_NOISY_S
                self._reopen_at = now + REOPEN_NOISY_S
        elif self._decoder.counts.unread and not self._decoder.epochs.fixes:
            self.state, cause = "noise", 'gives UBX, which needs: pip install "chainage[ubx]"'
        else:
            self.state = "ok" if now - self._heard_at < NOISE_S else "silent"
            return
        alarms.hold(f"port_{self.state}", f"{port.device}: {cause}", now, port.device)

    def _hint(self) -> str:
        baud = self._port.settings.baud
        return f"Is {baud} baud right?" if self._port.is_serial else "Is it the right source?"

    def report(self) -> dict[str, Any]:
        port, first, last = self._port, self._samples[0], self._samples[-1]
        span_s = last[0] - first[0]
        rates = {
            f"{name}_per_s": round((last[place] - first[place]) / span_s, 1) if span_s else None
            for place, name in enumerate(("bytes", "sentences", "fixes"), 1)
        }
        return {
            "device": port.device,
            "baud": port.settings.baud if port.is_serial else None,
            "state": self.state,
            "openings": port.openings,
            **rates,
            **msgspec.structs.asdict(self._decoder.counts),
        }

    def _follow_stream(self, now: float) -> None:
        counts, bytes_read = self._decoder.counts, self._port.bytes_read
        if bytes_read > self._bytes:
            if self._babbling_since is None or now - self._heard_at > NOISE_S:
                self._babbling_since = now
            self._bytes, self._heard_at = bytes_read, now
        if (whole := counts.sentences + counts.unused) > self._whole:
            self._whole, self._bytes_when_whole, self._babbling_since = whole, bytes_read, None

    def _is_noisy(self, now: float) -> bool:
        return (
            self._babbling_since is not None
            and now - self._babbling_since >= NOISE_S > now - self._heard_at
            and self._bytes - self._bytes_when_whole >= NOISE_BYTES
        )


class ClockWatch:
    """Ticks follow the monotonic clock. A step of the other is told, as it shifts the log."""

    def __init__(self) -> None:
        self._offset_s = _wall_offset_s()
        self._lateness_s: deque[float] = deque(maxlen=REMEMBERED_TICKS)
        self._skipped = self._lately_skipped = self._lately_due = 0

    def look(self, now: float, late_s: float, skipped: int, alarms: AlarmBoard) -> None:
        self._lateness_s.append(late_s)
        self._skipped += skipped
        if late_s > LATE_S:
            alarms.hold("ticks_late", f"a tick came {late_s:.2f} s late.", now + NOTICE_S)
        self._judge_rate(now, skipped, alarms)
        offset_s = _wall_offset_s()
        if offset_s is None:
            return
        if self._offset_s is not None and abs(step_s := offset_s - self._offset_s) > CLOCK_STEP_S:
            cause = f"the board's clock moved by {step_s:+.1f} s. Ticks do not follow it."
            alarms.hold("clock_stepped", cause, now + NOTICE_S)
        self._offset_s = offset_s

    def report(self) -> dict[str, Any]:
        ordered = sorted(self._lateness_s)
        shares = {"median": 0.5, "p99": 0.99, "max": 1.0}
        lateness = {
            f"late_{name}_ms": round(1000 * ordered[int(share * (len(ordered) - 1))], 3)
            for name, share in shares.items()
        }
        return {**lateness, "skipped": self._skipped}

    def _judge_rate(self, now: float, skipped: int, alarms: AlarmBoard) -> None:
        self._lately_skipped += skipped
        self._lately_due += skipped + 1
        if self._lately_due >= JUDGED_TICKS:
            if (share := self._lately_skipped / self._lately_due) > SKIPPED_SHARE:
                alarms.hold("ticks_late", f"{share:.0%} of the ticks are skipped.", now + NOTICE_S)
            self._lately_skipped = self._lately_due = 0


def _wall_offset_s() -> float | None:
    """None if the process was held up between the readings of the two clocks."""
    before, wall, after = time.monotonic(), time.time(), time.monotonic()
    return wall - before if after - before < CLOCK_STEP_S / 10 else None
