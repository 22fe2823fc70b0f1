"""What changes slowly: some alarms, and the room that disagreement adds to the intervals."""

import math

from msgspec import Struct

from onboard.positioning import bank as rows
from onboard.positioning import placing
from onboard.positioning.curves import too_fast_ahead
from onboard.positioning.filter import state as s
from onboard.positioning.odometry import slots as u
from onboard.positioning.satellites import Satellites

# A round is made this often, and at once after a fix that may have changed something.
ROUND_S, CURVES_S = 0.5, 1.0


class Watch(Struct):
    due: float = -math.inf
    curves_due: float = -math.inf
    just_placed: bool = False  # by hand, at a time that only the next tick knows
    curve_overspeed: bool = False
    alarms: tuple[str, ...] = ()

    def make_round(self, satellites: Satellites, now: float, lateral_mps2: float) -> None:
        bank, wheels, sky = satellites.bank, satellites.wheels, satellites.state
        self.due = now + ROUND_S
        if sky.finding.started_at is None:
            sky.finding.started_at = now
        if self.just_placed:
            bank.shared[s.FUSED_AT], self.just_placed = now, False
        if bank.track == s.OFF_MAP:
            placing.move_anchors(bank)
        if now >= self.curves_due:
            self.curves_due = now + CURVES_S
            self.curve_overspeed = _too_fast(satellites, lateral_mps2)
        wheels.compare(now)
        dissent_m = sky.dissent[1] if sky.dissent and now <= sky.dissent[0] else 0.0
        _make_room(satellites, now, dissent_m)
        raised = {
            "odometry_disagree": wheels.state.disagree,
            "receivers_disagree": dissent_m != 0,
            "curve_overspeed": self.curve_overspeed,
            "off_route": _is_off_route(satellites),
        }
        self.alarms = tuple([name for name, holds in raised.items() if holds])


def _make_room(satellites: Satellites, now: float, dissent_m: float) -> None:
    shared, wheels, trust = satellites.bank.shared, satellites.wheels, satellites.state.trust
    trust.debt.follow(satellites.bank)
    (behind_m, ahead_m), apart_m = trust.room_m(now), wheels.room_m()
    shared[s.ROOM_BEHIND_M] = max(behind_m, -dissent_m) + apart_m
    shared[s.ROOM_AHEAD_M] = max(ahead_m, dissent_m) + apart_m
    shared[s.ROOM_MPS], shared[s.IN_DEBT] = wheels.state.apart_mps, trust.debt.metres != 0


def _is_off_route(satellites: Satellites) -> bool:
    bank, switches = satellites.bank, satellites.switches
    if switches is None or not switches.route or bank.track < 0:
        return False
    return not switches.on_route(bank.track, rows.along_m(bank.leader))


def _too_fast(satellites: Satellites, limit_mps2: float) -> bool:
    bank, switches = satellites.bank, satellites.switches
    speed = rows.mean(bank.leader, s.SPEED)
    if switches is None or bank.track < 0:
        # With no map, the gyro still tells of the curve that the train is in.
        yaw = satellites.wheels.driver.item(u.YAW)
        return bank.shared.item(s.MODE) == s.ROLLING and abs(speed * yaw) > limit_mps2
    direction = 1 if speed * bank.leader.item(s.FACING) > 0 else -1
    along_m = rows.along_m(bank.leader)
    return too_fast_ahead(switches, bank.track, along_m, direction, abs(speed), limit_mps2)
