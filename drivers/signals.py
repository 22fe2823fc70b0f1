"""The values of a vehicle's own signals, from a CAN message or a logger's row, as readings."""

import math
from typing import Any

from msgspec import Struct

from drivers.readings import (
    CabReading,
    InertialReading,
    OdometryReading,
    RadarReading,
    Reading,
    TagReading,
    WheelSpeedReading,
)
from drivers.rig import WORDS, Signal
from drivers.sentences import (
    COUNT_MODULUS,
    MAX_ACCEL_MPS2,
    MAX_ID_BYTES,
    MAX_LINE_V,
    MAX_NOTCH,
    MAX_SPEED_MPS,
    MAX_YAW_DPS,
    SEQ_MODULUS,
    pulses_between,
)

INERTIAL = ("accel_x", "accel_y", "accel_z", "gyro_x", "gyro_y", "gyro_z")
CONTROLS = ("cab", "notch", "line_v", "aspect", "reverser")
LIMITS = {
    **dict.fromkeys(("wheel_speed", "radar_speed"), MAX_SPEED_MPS),
    **dict.fromkeys(INERTIAL[:3], MAX_ACCEL_MPS2),
    **dict.fromkeys(INERTIAL[3:], MAX_YAW_DPS),
    "wheel_count": 2.0**53,
    "notch": MAX_NOTCH,
    "line_v": MAX_LINE_V,
}
# What a number or a letter means where `values` does not say.
USUAL_WORDS = {
    "reverser": {
        **{"1": "a", "0": "neutral", "-1": "b", "n": "neutral", "f": "forward", "r": "reverse"},
        **{"fwd": "forward", "rev": "reverse", "backward": "reverse"},
    },
    "cab": {"1": "a", "2": "b"},
    "aspect": {"green": "proceed", "yellow": "caution", "red": "stop"},
}
TOWARDS_A = {"a": 1, "neutral": 0, "b": -1, "forward": 1, "reverse": -1}
# The controls come in several messages. Each value counts for as long as a `$CAB` does.
CONTROL_S = 3.0
# A count that comes apart from the first axle's is another unit's, with this added to its port.
SECOND_UNIT = 1 << 16

# The signal's place in the configuration -> a number, a text, or None for "not known".
Values = dict[int, float | str | None]


def as_text(value: float | str) -> str:
    return f"{value:.0f}" if not isinstance(value, str) and value == int(value) else str(value)


def word_of(signal: Signal, value: float | str) -> str | None:
    text = as_text(value).strip().lower()
    if signal.values:
        return next((word for key, word in signal.values.items() if key.lower() == text), None)
    return text if text in WORDS[signal.kind] else USUAL_WORDS[signal.kind].get(text)


class SignalState(Struct):
    seq: int = 0
    counts: dict[int, tuple[int, int]] = {}  # the last as it came, and the total
    controls: dict[str, tuple[float, Any]] = {}  # when each came, and what it was
    tag: str | None = None


class SignalReader:
    """`wraps` says where each count starts again, if the configuration does not."""

    def __init__(self, signals: tuple[Signal, ...], port: int, wraps: dict[int, int]) -> None:
        self._signals, self._port, self._wraps = signals, port, wraps
        self._factors = [signal.factor for signal in signals]
        self._axles = [
            sum(other.kind == signal.kind for other in signals[:number])
            for number, signal in enumerate(signals)
        ]
        self.impossible = 0

    def readings(self, values: Values, t: float, state: SignalState) -> list[Reading]:
        """Of values that came together. The wheels are last, as they set the estimator's pace."""
        state.seq = (state.seq + 1) % SEQ_MODULUS
        others: list[Reading] = []
        wheels: list[Reading] = []
        inertial: dict[float, list[Any]] = {}
        counts: dict[int, tuple[int | None, float]] = {}
        controls = False
        for number, given in values.items():
            signal, value = self._signals[number], self._converted(number, given)
            kind, age_s = signal.kind, signal.delay_s
            if kind in CONTROLS:
                state.controls[kind], controls = (t, value), True
            elif kind == "tag":
                others += self._tag(value, t, age_s, state)
            elif kind == "wheel_count":
                counts[self._axles[number]] = self._total(number, value, state), age_s
            elif value is None:
                continue
            elif kind == "wheel_speed":
                wheels.append(WheelSpeedReading(t, self._port, value, self._axles[number], age_s))
            elif kind == "radar_speed":
                others.append(RadarReading(t, self._port, None, None, abs(value), age_s))
            else:
                inertial.setdefault(age_s, [None] * 6)[INERTIAL.index(kind)] = value
        for age_s, (ax, ay, az, gx, gy, gz) in inertial.items():
            axes = (ax, ay, az), (gx, gy, gz)
            others.append(InertialReading(t, self._port, None, None, *axes, age_s))
        if controls:
            others.append(self._controls(t, state))
        return others + wheels[::-1] + self._odometry(counts, t, state)

    def _converted(self, number: int, value: float | str | None) -> Any:
        signal = self._signals[number]
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            return None
        if signal.kind == "tag":
            return as_text(value)
        if signal.kind in WORDS:
            word = word_of(signal, value)
            self.impossible += word is None
            if word and signal.kind == "reverser":
                return TOWARDS_A[word] * (1 if signal.scale > 0 else -1), word not in ("a", "b")
            return word
        if isinstance(value, str) or abs(value * self._factors[number]) > LIMITS[signal.kind]:
            self.impossible += 1
            return None
        return value if signal.kind == "wheel_count" else value * self._factors[number]

    def _total(self, number: int, value: float | None, state: SignalState) -> int | None:
        if value is None:
            return None
        signal, count = self._signals[number], round(value)
        modulus = signal.wraps_at or self._wraps.get(number, COUNT_MODULUS)
        last, total = state.counts.get(number, (count, count))
        step = pulses_between(last, count, modulus)
        total = (total + step * round(signal.scale)) % COUNT_MODULUS
        state.counts[number] = count, total
        return total

    def _odometry(
        self, counts: dict[int, tuple[int | None, float]], t: float, state: SignalState
    ) -> list[Reading]:
        if not counts:
            return []
        port = self._port if 0 in counts else self._port + SECOND_UNIT
        (first, age_s), *second = (counts[axle] for axle in sorted(counts))
        if first is None:
            return []
        clock = state.seq, round(t * 1000) % COUNT_MODULUS
        count_b = second[0][0] if second else None
        return [OdometryReading(t, port, *clock, first, count_b, age_s=age_s)]

    def _tag(self, name: str | None, t: float, age_s: float, state: SignalState) -> list[Reading]:
        """A reader may hold its last tag, so only a change is a passing, and the first is none."""
        last, state.tag = state.tag, name or ""
        if last in (None, name) or not name or name == "0" or len(name.encode()) > MAX_ID_BYTES:
            return []
        return [TagReading(t, self._port, None, None, name, age_s)]

    def _controls(self, t: float, state: SignalState) -> CabReading:
        fresh = {kind: value for kind, (at, value) in state.controls.items() if t - at < CONTROL_S}
        cab, notch, line_v, aspect, lever = map(fresh.get, CONTROLS)
        # "Forward" is as the driver sees it.
        reverser = lever and lever[0] * (-1 if lever[1] and cab == "b" else 1)
        clock = state.seq, round(t * 1000) % COUNT_MODULUS
        notch = None if notch is None else round(notch)
        line_v = None if line_v is None else abs(line_v)
        return CabReading(t, self._port, *clock, cab, notch, line_v, aspect, reverser)
