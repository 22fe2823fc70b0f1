"""When each fault is in force."""

import math
import re
from collections.abc import Sized
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from drivers.common.arrays import Floats
from drivers.errors import InputError
from onboard.offline.scoring import Mask
from onboard.offline.simulation.motion import Motion
from onboard.offline.simulation.scenario import Fault, FaultKind, Scenario

# Kind → the sensor that it needs, and its length in seconds and size where the fault gives none.
DEFAULTS: dict[FaultKind, tuple[str | None, float, float]] = {
    "outage": ("receiver", 60, 0),
    "jump": ("receiver", 180, 150),
    "drag": ("receiver", 180, 0.5),
    "ramped-drag": ("receiver", 180, 0.5),
    "false-wear": ("receiver", 180, 0.02),
    "reflection": ("receiver", 4, 20),
    "repeated-time": ("receiver", 60, 0),
    "bad-values": ("receiver", 8, 0),
    "slip": ("odometer", 7, 0.3),
    "locked-wheels": ("odometer", math.inf, 0),
    "odometry-restart": ("odometer", 0, 0),
    "odometry-silent": ("odometer", math.inf, 0),
    "repeated-seq": ("odometer", math.inf, 0),
    "backlog": (None, 5, 0),
    "power-off": (None, 120, 0),
    "loop-fault": ("loop", 10, 0),
    "loop-silent": ("loop", 10, 0),
    "wrong-course": ("receiver", 1, 150),
    "held-fix": ("receiver", 20, 0),
    "speed-unit": ("receiver", math.inf, 3.6),
    "accelerometer-inverted": ("odometer", math.inf, 0),
    "gyro-unit": ("odometer", math.inf, math.pi / 180),
}
SPOOFS = ("jump", "drag", "ramped-drag", "false-wear")
WITHOUT_FIXES = ("outage", "repeated-time", "power-off", "held-fix")

_AMOUNT = r"(\d+(?:\.\d+)?)(s|m|km)?"
_SPELLING = re.compile(rf"([a-z-]+)@{_AMOUNT}(?:\+{_AMOUNT})?(?:=([-+]?\d+(?:\.\d+)?))?")


class Episode(NamedTuple):
    """A fault, placed in time."""

    kind: FaultKind | Literal["slide"]
    from_s: float
    to_s: float
    size: float
    unit: int | None = None
    axle: str | None = None

    def covers(self, t: Floats) -> Mask:
        return (t >= self.from_s) & (t < self.to_s)


def parse_fault(text: str) -> Fault:
    """Read `KIND@START[+LENGTH][=SIZE]`, as in `drag@13km+4km=-0.25` or `backlog@600+5`."""
    match = _SPELLING.fullmatch(text)
    if match is None:
        raise InputError(
            f"--fault {text}: write KIND@START[+LENGTH][=SIZE], with START and LENGTH in s, m or "
            "km, as in drag@13km+4km=-0.25."
        )
    kind, start, start_unit, length, length_unit, size = match.groups()
    if kind not in DEFAULTS:
        raise InputError(f"--fault {text}: the kinds are {', '.join(DEFAULTS)}.")
    keys = {"kind": kind, "size": size and float(size)}
    for prefix, amount, unit in (("at", start, start_unit), ("for", length, length_unit)):
        if amount is not None:
            suffix = "m" if unit in ("m", "km") else "s"
            keys[f"{prefix}_{suffix}"] = float(amount) * (1000 if unit == "km" else 1)
    try:
        return msgspec.convert(keys, Fault)
    except msgspec.ValidationError as error:
        raise InputError(f"--fault {text}: a number is too large.") from error


def place_faults(scenario: Scenario, motion: Motion) -> list[Episode]:
    """A fault that could never act is an error: a test that relied on it would prove nothing."""
    units: dict[str, Sized] = {
        "receiver": scenario.receivers,
        "odometer": scenario.odometers,
        "loop": scenario.loops_m,
    }
    episodes = []
    for fault in scenario.faults:
        sensor, default_s, default_size = DEFAULTS[fault.kind]
        if sensor and not 0 <= (fault.unit or 0) < len(units[sensor]):
            raise InputError(f"the fault {fault.kind} needs a {sensor} that the scenario lacks.")
        from_s = _start_s(fault, motion)
        if fault.for_m is not None:
            end_m = np.interp(from_s, motion.t, motion.run_m) + fault.for_m
            to_s = max(from_s, float(np.interp(end_m, motion.run_m, motion.t, right=math.inf)))
        else:
            to_s = from_s + (default_s if fault.for_s is None else fault.for_s)
        if to_s == from_s and default_s:
            raise InputError(f"the fault {fault.kind} has a length of 0, so it would do nothing.")
        size = default_size if fault.size is None else fault.size
        to_s = min(to_s, motion.duration_s + 1)
        episodes.append(Episode(fault.kind, from_s, to_s, size, fault.unit, fault.axle))
    return sorted(episodes, key=lambda episode: episode.from_s)


def among(episodes: list[Episode], *kinds: str, unit: int | None = None) -> list[Episode]:
    return [
        episode
        for episode in episodes
        if episode.kind in kinds and (unit is None or episode.unit in (None, unit))
    ]


def during(episodes: list[Episode], t: Floats) -> Mask:
    covered = np.zeros(len(t), dtype=bool)
    for episode in episodes:
        covered |= episode.covers(t)
    return covered


def _start_s(fault: Fault, motion: Motion) -> float:
    if fault.at_s is not None and fault.at_m is None:
        if fault.at_s < motion.duration_s:
            return fault.at_s
        raise InputError(
            f"the fault {fault.kind} starts at {fault.at_s:g} s, "
            f"and the journey lasts {motion.duration_s:.0f} s."
        )
    if fault.at_m is None or fault.at_s is not None:
        raise InputError(f"the fault {fault.kind} needs either at_s or at_m.")
    ahead = motion.way_m - fault.at_m
    reached = np.flatnonzero(ahead * ahead[0] <= 0)
    if not len(reached):
        raise InputError(
            f"the fault {fault.kind} starts at {fault.at_m:g} m, and the train stays between "
            f"{motion.way_m.min():.0f} and {motion.way_m.max():.0f} m of the way."
        )
    return float(motion.t[reached[0]])
