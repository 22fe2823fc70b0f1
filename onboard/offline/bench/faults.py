"""The faults that the bench can inject, and how a sound device answers each."""

import re
from typing import Literal, NamedTuple

from drivers.errors import InputError

Sensor = Literal["gnss", "odometry", "loops"]

DEFAULT_LENGTH_S = 5.0
# How soon a device must be whole again: after a broken link, and after a tunnel or a lie.
RECOVERY_S, SLOW_RECOVERY_S = 8.0, 30.0
NO_FIXES = ("gnss none", "gnss rejected")


class Kind(NamedTuple):
    does: str
    needs: Sensor | None  # with no such sentences in the journey, the fault would change nothing
    shown_by: tuple[str, ...]  # the frames must show one of these signs
    recovery_s: float = RECOVERY_S  # fixes must be in use again this long after the first good one
    cuts_link: bool = False  # the latency probe cannot pass


KINDS = {
    "gnss-outage": Kind("the receiver is silent", "gnss", NO_FIXES, SLOW_RECOVERY_S),
    "gnss-freeze": Kind("the receiver repeats one fix", "gnss", NO_FIXES, SLOW_RECOVERY_S),
    "gnss-jump": Kind("fixes lie 150 m ahead", "gnss", ("gnss rejected",), SLOW_RECOVERY_S),
    "odometry-outage": Kind("the odometry is silent", "odometry", ("odometry_silent",)),
    "odometry-restart": Kind(
        "its counts and clock start from zero", "odometry", ("odometry_restart",)
    ),
    "wheel-lock": Kind("its counts stand still", "odometry", (), SLOW_RECOVERY_S),
    "loop-outage": Kind("the loops are silent", "loops", ("loop fault",)),
    "bit-errors": Kind("every third sentence has a flipped bit", None, ()),
    "noise": Kind("random bytes, as at a wrong baud rate", None, NO_FIXES, cuts_link=True),
    "backlog": Kind("all is held back, and then comes at once", None, NO_FIXES, cuts_link=True),
    "unplug": Kind("the ports are closed and opened again", None, NO_FIXES, cuts_link=True),
}

NUMBER = r"(-?\d{1,12}(?:\.\d{1,9})?)"


class Fault(NamedTuple):
    name: str
    from_s: float
    to_s: float

    @property
    def kind(self) -> Kind:
        return KINDS[self.name]

    def covers(self, t: float) -> bool:
        return self.from_s <= t < self.to_s

    def __str__(self) -> str:
        return f"{self.name}@{self.from_s:.12g}"


def parse_fault(text: str) -> Fault:
    """`KIND@T` or `KIND@T+SECONDS`."""
    name, _, when = text.partition("@")
    if name not in KINDS:
        raise InputError(f"--fault {text}: the kinds are {', '.join(KINDS)}.")
    times = re.fullmatch(rf"{NUMBER}(?:\+{NUMBER})?", when)
    if not times or (length_s := float(times[2] or DEFAULT_LENGTH_S)) <= 0:
        raise InputError(f"--fault {text}: write {name}@60, or {name}@60+10 for ten seconds.")
    return Fault(name, float(times[1]), float(times[1]) + length_s)
