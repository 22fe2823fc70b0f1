"""When each fault is in force."""

import math
import re
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from drivers.common.arrays import Floats
from drivers.errors import InputError
from onboard.offline.scoring import Mask
from onboard.offline.simulation.motion import Motion
from onboard.offline.simulation.scenario import Fault, FaultKind, Scenario

# Kind → how long it lasts in seconds, and its size, where the fault leaves them out.
DEFAULTS: dict[FaultKind, tuple[float, float]] = {
    "outage": (60, 0),
    "jump": (180, 150),
    "drag": (180, 0.5),
    "ramped-drag": (180, 0.5),
    "false-wear": (180, 0.02),
    "reflection": (4, 20),
    "repeated-time": (60, 0),
    "bad-values": (8, 0),
    "slip": (7, 0.3),
    "locked-wheels": (math.inf, 0),
    "odometry-restart": (0, 0),
    "odometry-silent": (math.inf, 0),
    "repeated-seq": (math.inf, 0),
    "backlog": (5, 0),
    "power-off": (120, 0),
    "loop-fault": (10, 0),
    "loop-silent": (10, 0),
    "wrong-course": (1, 150),
    "held-fix": (20, 0),
    "speed-unit": (math.inf, 3.6),
    "accelerometer-inverted": (math.inf, 0),
    "gyro-unit": (math.inf, math.pi / 180),
}
SPOOFS = ("jump", "drag", "ramped-drag", "false-wear")
WITHOUT_FIXES = ("outage", "repeated-time", "power-off", "held-fix")
OF_RECEIVERS: tuple[str, ...] = (*SPOOFS, "outage", "reflection", "repeated-time", "bad-values")
OF_RECEIVERS += ("wrong-course", "held-fix", "speed-unit")
OF_ODOMETERS: tuple[str, ...] = (
    "slip",
    "locked-wheels",
    "odometry-restart",
    "odometry-silent",
    "repeated-seq",
)
OF_ODOMETERS += ("accelerometer-inverted", "gyro-unit")
OF_LOOPS = ("loop-fault", "loop-silent")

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
    episodes = []
    for fault in scenario.faults:
        _check_sensor(fault, scenario)
        default_s, default_size = DEFAULTS[fault.kind]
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


def _check_sensor(fault: Fault, scenario: Scenario) -> None:
    for kinds, sensors, name in (
        (OF_RECEIVERS, scenario.receivers, "receiver"),
        (OF_ODOMETERS, scenario.odometers, "odometer"),
        (OF_LOOPS, scenario.loops_m, "loop"),
    ):
        if fault.kind in kinds and not 0 <= (fault.unit or 0) < len(sensors):
            raise InputError(f"the fault {fault.kind} needs a {name} that the scenario lacks.")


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
