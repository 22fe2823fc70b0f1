"""What changes slowly, and is read off the bank about once a second: alarms and their causes."""

import math
from typing import Any

from msgspec import Struct, field

from onboard.config import Config
from onboard.positioning import memory, mixture, modes, motion, placing
from onboard.positioning import state as s
from onboard.positioning.aiding.wheel import STANDING_MPS
from onboard.positioning.curves import too_fast_ahead
from onboard.positioning.mixture import Mixture
from onboard.positioning.satellites import Satellites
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
# The reverser counts for this long after it was last heard.
REVERSER_S = 3.0
FAULTS = [(mode, name) for mode, name in enumerate(modes.NAMES) if mode not in modes.FIRST_MODES]


class Watch(Struct):
    due: float = -math.inf
    slow_due: float = -math.inf
    learned_due: float = -math.inf
    just_placed: bool = False  # at a time that only the next tick knows
    wiring: Wiring = field(default_factory=lambda: Wiring(Comparison(), Comparison()))
    waiting: memory.Memory | None = None  # until the unit that it is of has spoken
    learned: list[memory.Memory] = []
    reverser_age_s: float = 0.0
    slipping: bool = False
    locked: bool = False
    counts_unsigned: bool = False
    slow_alarms: list[str] = []
    last_tags: dict[int, tuple[int | None, str]] = {}  # each port's last `seq` and tag
    tag_alarm: tuple[str, float] = ("", -math.inf)
    # What frames say until the next round. Frames share them, so they are replaced and not changed.
    alarms: list[str] = []
    aiding: dict[str, dict[str, Any]] = {}
    modes: dict[str, float] = {}

    def note_tag(self, alarm: str, t: float) -> None:
        self.tag_alarm, self.due = (alarm, t + SHOWN_S), -math.inf

    def after_fix(self, satellites: Satellites) -> None:
        """For a fix that has just been fused."""
        bank, sky = satellites.bank, satellites.state
        assert sky.fused_at is not None
        self.wiring.check_accelerometer_by_fix(bank, sky.fused_at, sky.speed_mps)
        self.wiring.check_radar(bank, sky.fused_at, sky.speed_mps)
        if sky.reason is None:
            self.wiring.check_gyro(bank, sky.fused_at, sky.course)

    def make_round(self, satellites: Satellites, config: Config, now: float) -> None:
        bank, sky, shared = satellites.bank, satellites.state, satellites.bank.shared
        if sky.started_at is None:
            sky.started_at = now
        if self.just_placed:
            shared["aided_at"], self.just_placed = now, False
        if self.waiting and (source := bank.signals[s.AXLE_A]["source"]) >= 0:
            if source // 2 == self.waiting.port or len(config.port) <= 1:
                memory.recall(bank, self.waiting)
            self.waiting = None
        if now >= self.slow_due:
            self._make_slow_round(satellites, config, now)
        self.due = now if self.waiting else self.slow_due
        chances = bank.probabilities.round(5).tolist()
        self.modes = {name: min(chances[mode], 1.0) for mode, name in FAULTS}
        self.aiding = _aiding(bank, now, sky.reason is None)
        self.alarms = self._wheel_alarms(bank, chances, now) + self.slow_alarms
        if now < self.tag_alarm[1]:
            self.alarms.append(self.tag_alarm[0])

    def _make_slow_round(self, satellites: Satellites, config: Config, now: float) -> None:
        bank, sky, shared = satellites.bank, satellites.state, satellites.bank.shared
        self.slow_due, f = now + ROUND_S, bank.leader
        self.wiring.check_accelerometer(bank, now)
        bank.signals[s.YAW]["gain"] = self.wiring.gyro_gain(now <= sky.fresh_until)
        shared["room"] = satellites.room_m(now)
        if self.reverser_age_s >= REVERSER_S:
            shared["reverser"] = 0
        self.reverser_age_s += ROUND_S
        if f["track"] == s.OFF_MAP:
            placing.move_anchor(bank)
        if now >= self.learned_due and self.waiting is None:
            self.learned_due = now + LEARNED_S
            self.learned = [*self.learned[-1:], memory.remember(bank)]
        if bank.modes.item(s.COUNTING) == modes.BACKWARDS and _shows_no_sign(bank):
            shared["unsigned"], self.counts_unsigned = True, config.wheel.signed
            shared["rates"] = modes.vehicle_rates(config.wheel.held_slip, signed=False)
        bound, wear = bank.model.item(motion.MAX_WEAR), abs(bank.mean.item(s.WEAR))
        found = {
            "off_route": _is_off_route(satellites),
            "curve_overspeed": _too_fast(satellites, config.curves.max_lateral_mps2),
            "wheels_implausible": 0 < bound < wear - 2 * mixture.sigma(f, s.WEAR),
            "odometry_disagree": _units_disagree(bank),
            "counts_unsigned": self.counts_unsigned,
        }
        self.slow_alarms = [name for name, raised in found.items() if raised]
        self.slow_alarms += self.wiring.alarms + sky.alarms

    def _wheel_alarms(self, bank: Mixture, chances: list[float], now: float) -> list[str]:
        shared, first, second = bank.shared, bank.signals[s.AXLE_A], bank.signals[s.AXLE_B]
        if (counted_at := first["time"]) == -math.inf:
            return []
        if now - counted_at > first["patience_s"] and now - second["time"] > second["patience_s"]:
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


def _aiding(bank: Mixture, now: float, believed: bool) -> dict[str, dict[str, Any]]:
    """For each source that has ever been used: whether it is now, and its last test ratio."""
    aiding, heard = {}, bank.heard_at.tolist()
    for source, ratio in enumerate(bank.test_ratios.round(2).tolist()):
        if heard[source] > -math.inf:
            recent = now - heard[source] < (TAG_IN_USE_S if source == s.BY_TAG else IN_USE_S)
            used = (
                recent and ratio <= 1 and (believed or source not in (s.BY_POSITION, s.BY_DOPPLER))
            )
            shown = min(ratio, 1e6) if recent else None
            aiding[s.SOURCES[source]] = {"used": used, "test_ratio": shown}
    return aiding


def _shows_no_sign(bank: Mixture) -> bool:
    """Whether counts that were taken to have a sign have surely risen in reverse."""
    moving = abs(bank.best_report["speed"]) > 1
    return moving and not bank.shared["unsigned"] and bank.probabilities[modes.FORWARDS] < 1e-3


def _units_disagree(bank: Mixture) -> bool:
    first, second = bank.signals[s.AXLE_A]["source"], bank.signals[s.AXLE_B]["source"]
    if second < 0 or first // 2 == second // 2:
        return False
    dead = (bank.modes[s.AXLE_A] == modes.LOCKED) != (bank.modes[s.AXLE_B] == modes.LOCKED)
    return bool(dead or abs(bank.mean[s.SLIP] - bank.mean[s.SLIP_B]) > STANDING_MPS)


def _is_off_route(satellites: Satellites) -> bool:
    f, switches = satellites.bank.leader, satellites.switches
    if switches is None or not switches.route or f["track"] < 0:
        return False
    return not switches.on_route(int(f["track"]), mixture.along_m(f))


def _too_fast(satellites: Satellites, limit_mps2: float) -> bool:
    f, switches = satellites.bank.leader, satellites.switches
    speed, track = satellites.bank.mean.item(s.SPEED), int(f["track"])
    if switches is None or track < 0:
        # With no map, the gyro still tells of the curve that the train is in.
        return bool(abs(speed * satellites.bank.shared["turn"]) > limit_mps2)
    direction = 1 if speed * int(f["facing"]) > 0 else -1
    return too_fast_ahead(switches, track, mixture.along_m(f), direction, abs(speed), limit_mps2)
