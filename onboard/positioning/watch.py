"""What changes slowly, and is read off the bank a few times a second: alarms and their causes."""

import math
from typing import Any

from msgspec import Struct, field

from onboard.config import Config
from onboard.positioning import memory, mixture, modes, motion, placing
from onboard.positioning import state as s
from onboard.positioning.aiding.wheel import STANDING_MPS
from onboard.positioning.curves import too_fast_ahead
from onboard.positioning.satellites import Satellites
from onboard.positioning.state import Filter, Shared
from onboard.positioning.wiring import Comparison, Wiring

# A round is made this often, and in part whenever the leader's modes change.
ROUND_S = 1.0
# A fault is named from the first probability on, until it falls below the second.
RAISED, CLEARED = 0.5, 0.2
# An alarm for something that is over at once stays long enough for a driver to see it.
SHOWN_S = 5.0
# A source is in use for this long after it was last heard. A tag is heard seldom.
IN_USE_S, TAG_IN_USE_S = 2.5, 5.0
# What is saved of the wheels is between one and two of these old.
LEARNED_S = 30.0
FAULTS = [(mode, name) for mode, name in enumerate(modes.NAMES) if mode not in modes.FIRST_MODES]


class Watch(Struct):
    due: float = -math.inf
    slow_due: float = -math.inf
    learned_due: float = -math.inf
    just_placed: bool = False  # at a time that only the next tick knows
    wiring: Wiring = field(default_factory=lambda: Wiring(Comparison(), Comparison()))
    waiting: memory.Memory | None = None  # until the unit that it is of has spoken
    learned: list[memory.Memory] = []
    slipping: bool = False
    locked: bool = False
    counts_unsigned: bool = False
    slow_alarms: list[str] = []
    tag_alarm: tuple[str, float] = ("", -math.inf)
    # What frames say until the next round. Frames share them, so they are replaced and not changed.
    alarms: list[str] = []
    aiding: dict[str, dict[str, Any]] = {}
    modes: dict[str, float] = {}

    def note_tag(self, alarm: str, t: float) -> None:
        self.tag_alarm, self.due = (alarm, t + SHOWN_S), -math.inf

    def after_fix(self, satellites: Satellites) -> None:
        sky = satellites.state
        if sky.fused_at is None:
            return
        self.wiring.check_accelerometer_by_fix(satellites.bank.shared, sky.fused_at, sky.speed_mps)
        self.wiring.check_radar(satellites.bank.shared, sky.fused_at, sky.speed_mps)
        if sky.reason is None:
            self.wiring.check_gyro(satellites.bank.shared, sky.fused_at, sky.course)

    def make_round(self, satellites: Satellites, config: Config, now: float) -> None:
        bank, sky, shared = satellites.bank, satellites.state, satellites.bank.shared
        if sky.started_at is None:
            sky.started_at = now
        if self.just_placed:
            shared["aided_at"], self.just_placed = now, False
        if self.waiting and (source := shared["signals"][s.AXLE_A]["source"]) >= 0:
            if source // 2 == self.waiting.port or len(config.port) <= 1:
                memory.recall(bank, self.waiting)
            self.waiting = None
        if now >= self.slow_due:
            self._make_slow_round(satellites, config, now)
        self.due = now if self.waiting else self.slow_due
        chances = shared["probabilities"].round(5).tolist()
        heard = shared["heard_at"].tolist()
        self.modes = {name: min(chances[mode], 1.0) for mode, name in FAULTS}
        self.aiding = _aiding(bank.leader, heard, now, sky.reason is None)
        self.alarms = self._wheel_alarms(shared, chances, now) + self.slow_alarms
        if now < self.tag_alarm[1]:
            self.alarms.append(self.tag_alarm[0])

    def _make_slow_round(self, satellites: Satellites, config: Config, now: float) -> None:
        bank, sky, shared = satellites.bank, satellites.state, satellites.bank.shared
        self.slow_due, f = now + ROUND_S, bank.leader
        self.wiring.check_accelerometer(shared, now)
        shared["signals"][s.YAW]["gain"] = self.wiring.gyro_gain(now <= sky.fresh_until)
        shared["room"] = satellites.room_m(now)
        if f["track"] == s.OFF_MAP:
            placing.move_anchor(bank)
        if now >= self.learned_due and self.waiting is None:
            self.learned_due = now + LEARNED_S
            self.learned = [*self.learned[-1:], memory.remember(bank)]
        if f["modes"][s.COUNTING] == modes.BACKWARDS and self._counts_backwards(shared):
            shared["unsigned"], self.counts_unsigned = True, config.wheel.signed
            shared["rates"] = modes.vehicle_rates(config.wheel.held_slip, signed=False)
        bound, wear = bank.model[motion.MAX_WEAR], abs(f["mean"].item(s.WEAR))
        found = {
            "off_route": _is_off_route(satellites),
            "curve_overspeed": _too_fast(satellites, config.curves.max_lateral_mps2),
            "wheels_implausible": 0 < bound < wear - 2 * mixture.sigma(f, s.WEAR),
            "odometry_disagree": _units_disagree(f, shared),
            "counts_unsigned": self.counts_unsigned,
        }
        self.slow_alarms = [name for name, raised in found.items() if raised]
        self.slow_alarms += self.wiring.alarms + sky.alarms

    def _counts_backwards(self, shared: Shared) -> bool:
        moving = abs(shared["reports"][0]["speed"]) > 1
        return moving and not shared["unsigned"] and shared["probabilities"][modes.FORWARDS] < 1e-3

    def _wheel_alarms(self, shared: Shared, chances: list[float], now: float) -> list[str]:
        first, second = shared["signals"][:2][["time", "patience_s"]].tolist()
        if first[0] == -math.inf:
            return []
        if now - first[0] > first[1] and now - second[0] > second[1]:
            self.slipping = self.locked = False
            return ["odometry_silent"]
        self.slipping = bool(shared["slipping"] > (CLEARED if self.slipping else RAISED))
        # With two axles, the one that grips is counted too.
        locked = chances[modes.LOCKED] - chances[modes.GRIP]
        self.locked = locked > (CLEARED if self.locked else RAISED)
        alarms = ["wheel_slip"] if self.slipping else []
        if self.locked and "wheels_implausible" not in self.slow_alarms:
            alarms.append("wheels_implausible")
        if now - shared["restarted_at"] < SHOWN_S:
            alarms.append("odometry_restart")
        return alarms


def _aiding(f: Filter, heard: list[float], now: float, believed: bool) -> dict[str, dict[str, Any]]:
    """For each source that has ever been used: whether it is now, and its last test ratio."""
    aiding = {}
    for source, ratio in enumerate(f["test_ratios"].round(2).tolist()):
        if heard[source] > -math.inf:
            recent = now - heard[source] < (TAG_IN_USE_S if source == s.BY_TAG else IN_USE_S)
            used = (
                recent and ratio <= 1 and (believed or source not in (s.BY_POSITION, s.BY_DOPPLER))
            )
            shown = min(ratio, 1e6) if recent else None
            aiding[s.SOURCES[source]] = {"used": used, "test_ratio": shown}
    return aiding


def _units_disagree(f: Filter, shared: Shared) -> bool:
    first, second = shared["signals"][:2]["source"].tolist()
    apart = second >= 0 and first // 2 != second // 2
    slips = f["mean"][[s.SLIP, s.SLIP_B]]
    dead = (f["modes"][s.AXLE_A] == modes.LOCKED) != (f["modes"][s.AXLE_B] == modes.LOCKED)
    return apart and bool(dead or abs(slips[0] - slips[1]) > STANDING_MPS)


def _is_off_route(satellites: Satellites) -> bool:
    f, switches = satellites.bank.leader, satellites.switches
    if switches is None or not switches.route or f["track"] < 0:
        return False
    return not switches.on_route(int(f["track"]), mixture.along_m(f))


def _too_fast(satellites: Satellites, limit_mps2: float) -> bool:
    f, switches = satellites.bank.leader, satellites.switches
    speed = f["mean"].item(s.SPEED)
    if switches is None or f["track"] < 0:
        # With no map, the gyro still tells of the curve that the train is in.
        return bool(abs(speed * satellites.bank.shared["turn"]) > limit_mps2)
    direction = 1 if speed * f["facing"] > 0 else -1
    along_m = mixture.along_m(f)
    return too_fast_ahead(switches, int(f["track"]), along_m, direction, abs(speed), limit_mps2)
