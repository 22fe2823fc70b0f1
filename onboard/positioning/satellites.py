"""The way of a fix: from its receiver, past the integrity checks, into the filter."""

import math

from msgspec import Struct, field

from drivers.readings import Fix
from onboard.positioning import bank as rows
from onboard.positioning import placing
from onboard.positioning.bank import Bank
from onboard.positioning.evidence import Evidence, all_evidence, most_lenient
from onboard.positioning.filter import fixes
from onboard.positioning.filter import state as s
from onboard.positioning.integrity import Integrity, Verdict
from onboard.positioning.receiver import Receiver
from onboard.positioning.switches import Switches
from onboard.positioning.wheels import Wheels

# A receiver's delay before it is learned: one sigma, or this share of a long one.
DELAY_SIGMA_S, DELAY_SHARE = 0.065, 0.3
# Offsets up to this teach how noisy the receiver is. Greater ones are faults.
NOISE_OFFSET_M = 25.0
# An interval this wide may reach tracks that no hypothesis is on.
WIDE_SIGMA_M = 8.0
# Fixes that stay this far to one side for this long may be of a neighbouring track.
NEIGHBOUR_M, NEIGHBOUR_S = 3.0, 10.0
# Fixes that move away from the track have left it at this offset; sooner if the gyro agrees.
DEPARTED_M, DEPARTED_WITH_GYRO_M, SIDEWAYS_MARGIN_M = 40.0, 12.0, 5.0
# A bare position that wandered off the track may be a receiver's guess underground. It is taken
# for a train off the map only this far from every track.
FAR_FROM_MAP_M = 500.0
# A lost place is found again by this many fixes, over this long.
FINDING_FIXES, FINDING_S = 3, 2.0
# Two receivers may differ by this many sigmas of one. A spare takes over after this long.
RECEIVER_SIGMAS, HAND_OVER_S = 6.0, 12.0


class SatelliteState(Struct):
    receivers: dict[int, Receiver] = {}
    active: int | None = None
    active_since: float = 0.0
    fresh_until: float = -math.inf  # for how long the verdict on the last fix stands
    integrity: Integrity = field(default_factory=Integrity)
    was_placed: bool = False
    was_on_map: bool = False
    hint: tuple[int, float, int] | None = None
    finding: tuple[float, int, bool] | None = None  # since when, how many, and if near a track
    miss: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the last fix's time, along and aside
    jumped_aside: bool = False
    aside_since: float = 0.0
    chord_from: Fix | None = None
    dissent: tuple[float, float] | None = None  # until when a spare disagrees, and where it is
    utc_offset_s: float | None = None


class Satellites:
    def __init__(
        self, bank: Bank, switches: Switches | None, wheels: Wheels, delay_s: float
    ) -> None:
        self.bank, self.switches, self.wheels, self.delay_s = bank, switches, wheels, delay_s
        self.state = SatelliteState()

    def hear(self, fix: Fix, now: float) -> bool:
        """Note a fix's arrival, and say whether to `take` it once the filter has reached it."""
        receiver = self.state.receivers.setdefault(fix.port, Receiver())
        if not receiver.hear(fix):
            return False
        if fix.port != self.state.active and fix.t > self.state.fresh_until:
            self._activate(fix)
        late = receiver.is_late(now) and not fix.self_timed
        if fix.port == self.state.active:
            self.state.fresh_until = fix.t + receiver.silent_after_s
            if late:
                self.state.integrity.reason = "late"
        return receiver.is_due() and not late

    def take(self, fix: Fix) -> None:
        receiver = self.state.receivers[fix.port]
        since_s = 0.0 if receiver.used_at is None else abs(receiver.taken_at - receiver.used_at)
        receiver.used_at = receiver.taken_at
        self._describe(fix, receiver)
        if fix.port != self.state.active:
            self._compare_spare(fix)
        elif self.bank.track == s.NOWHERE:
            self._find(fix, receiver)
        else:
            self._judge(fix, receiver, since_s)

    def _activate(self, fix: Fix) -> None:
        state, leader = self.state, self.bank.leader
        if state.active is not None:
            learned = rows.mean(leader, s.DELAY), rows.sigma(leader, s.DELAY)
            state.receivers[state.active].delay_s = learned
            state.integrity.change_receiver(fix.t)
        state.active, state.active_since = fix.port, fix.t
        state.fresh_until = fix.t + state.receivers[fix.port].silent_after_s
        nominal = self.delay_s, max(DELAY_SIGMA_S, DELAY_SHARE * self.delay_s)
        delay = (0.0, 0.0) if fix.self_timed else state.receivers[fix.port].delay_s or nominal
        self.bank.reset(s.DELAY, *delay)

    def _describe(self, fix: Fix, receiver: Receiver) -> None:
        shared = self.bank.shared
        shared[s.FIX_AGE_S] = shared.item(s.TIME) - receiver.taken_at
        shared[s.FIX_COURSE] = (
            math.nan if fix.course_deg is None else math.radians(90 - fix.course_deg)
        )
        shared[s.WHITE_NOISE] = receiver.white_m**2
        shared[s.WANDER_NOISE] = receiver.wander_m(fix) ** 2
        shared[s.DOPPLER_NOISE] = receiver.doppler_mps**2

    def _measure(self, fix: Fix, since_s: float) -> list[Evidence]:
        bank, speed = self.bank, math.nan if fix.speed_mps is None else fix.speed_mps
        fixes.measure(
            bank.shared, bank.table, bank.data, bank.model, fix.lat, fix.lon, speed, since_s
        )
        return all_evidence(bank)

    def _places(self, fix: Fix, at_least_m: float = 0.0) -> list[placing.Place]:
        offset_m = fixes.GATE * math.sqrt(self.bank.shared.item(s.WANDER_NOISE))
        return placing.places_near(self.switches, fix, max(offset_m, at_least_m))

    def _judge(self, fix: Fix, receiver: Receiver, since_s: float) -> None:
        bank, state = self.bank, self.state
        self._widen_choice(fix)
        evidence = self._measure(fix, since_s)
        rank = most_lenient(evidence)
        seen = evidence[rank]
        if self.wheels.are_to_blame(fix, seen):
            state.integrity.wheels_were_wrong()
            evidence = self._measure(fix, 0.0)
            seen = evidence[rank := most_lenient(evidence)]
        period_s = max(receiver.period_s or 1.0, min(since_s, 0.5))
        verdict = state.integrity.judge(bank, rank, seen, fix.t, period_s)
        departed = self._has_departed(fix, seen)
        if verdict is not Verdict.REJECT or state.integrity.may_be_noise(fix.t):
            self._learn_noise(receiver, evidence, seen)
        else:
            receiver.last_offset_m = receiver.last_speed_miss = None
        if verdict is Verdict.START_AGAIN:
            self._start(fix, receiver, self._places(fix, placing.FIRST_OFFSET_M))
        elif verdict is Verdict.MEASURE_AGAIN:
            self._fuse_first(fix, receiver)
        elif verdict is not Verdict.REJECT:
            self._fuse(fix, receiver, afresh=verdict is Verdict.TAKE_AFRESH)
            self.wheels.borne_out(min(since_s, period_s))
            self._rejoin(fix, receiver)
        elif departed and (fix.speed_mps is not None or not bank.coasting):
            self._start(fix, receiver, [])
        elif departed:
            bank.lose_place()

    def _widen_choice(self, fix: Fix) -> None:
        bank, state = self.bank, self.state
        if self.switches is None or bank.track < 0:
            return
        if bank.coasting and rows.sigma(bank.leader, s.ALONG) > WIDE_SIGMA_M:
            placing.add_within_reach(bank, self.switches, self._places(fix))
        if not NEIGHBOUR_M < abs(state.miss[2]) < NOISE_OFFSET_M:
            state.aside_since = fix.t
        elif fix.t - state.aside_since >= NEIGHBOUR_S:
            state.aside_since = fix.t
            placing.add_neighbours(bank, self.switches, self._places(fix))

    def _learn_noise(self, receiver: Receiver, evidence: list[Evidence], seen: Evidence) -> None:
        nearest = min(evidence, key=lambda other: abs(other.aside_m))
        usable = self.bank.track >= 0 and abs(nearest.aside_m) < NOISE_OFFSET_M
        # The offset is to the left of cab A, which two hypotheses may see differently.
        facing = self.bank.rows[evidence.index(nearest)].item(s.FACING)
        offset_m = facing * nearest.aside_m if usable else None
        rolls = (
            self.bank.shared.item(s.MODE) == s.ROLLING
            and abs(rows.mean(self.bank.leader, s.SPEED)) > 1
        )
        speed_miss = seen.speed_mps if rolls and not math.isnan(seen.speed_mps) else None
        receiver.learn_noise(offset_m, nearest.map_sigma_m, speed_miss)

    def _has_departed(self, fix: Fix, seen: Evidence) -> bool:
        """Whether the fixes have moved off the track as a train could, with no gyro against them."""
        state, leader = self.state, self.bank.leader
        (last_t, _, last_aside_m), state.miss = state.miss, (fix.t, seen.along_m, seen.aside_m)
        if seen.on_track or self.bank.track < 0:
            state.jumped_aside = False
            return False
        could_m = (abs(rows.mean(leader, s.SPEED)) + SIDEWAYS_MARGIN_M) * (fix.t - last_t)
        state.jumped_aside |= abs(seen.aside_m - last_aside_m) > could_m + SIDEWAYS_MARGIN_M
        if state.jumped_aside or (leader[s.HEADING_KNOWN] and not leader[s.MISFITS]):
            return False
        limit_m = DEPARTED_WITH_GYRO_M if leader[s.HEADING_KNOWN] else DEPARTED_M
        return abs(seen.aside_m) > limit_m + fixes.GATE * seen.map_sigma_m

    def _find(self, fix: Fix, receiver: Receiver) -> None:
        state = self.state
        places = self._places(fix, 0.0 if state.was_on_map else placing.FIRST_OFFSET_M)
        if state.was_placed:
            if not places and self._may_be_a_guess(fix):
                state.integrity.reason, state.finding = "off_track", None
                return
            since, count, near = state.finding or (fix.t, 0, bool(places))
            if near != bool(places):
                since, count = fix.t, 0
            state.integrity.reason, state.finding = "settling", (since, count + 1, bool(places))
            if count + 1 < FINDING_FIXES or fix.t - since < FINDING_S:
                return
        self._start(fix, receiver, places)

    def _may_be_a_guess(self, fix: Fix) -> bool:
        if self.switches is None or not self.state.was_on_map or fix.speed_mps is not None:
            return False
        return self.bank.coasting and bool(
            self.switches.railmap.nearby(fix.lat, fix.lon, FAR_FROM_MAP_M)
        )

    def _start(self, fix: Fix, receiver: Receiver, places: list[placing.Place]) -> None:
        state = self.state
        if places and self.switches is not None:
            placing.put_on_map(self.bank, self.switches, places, hint=state.hint)
            receiver.expect_offset(self.switches.railmap.locate(*places[0], fix.lat, fix.lon)[1])
            self._describe(fix, receiver)
        else:
            placing.put_off_map(self.bank, fix.lat, fix.lon)
        state.integrity, state.finding, state.hint = Integrity(judged_at=fix.t), None, None
        state.was_placed, state.was_on_map, state.chord_from = True, bool(places), None
        state.miss, state.jumped_aside = (fix.t, 0.0, 0.0), False
        self._fuse_first(fix, receiver)

    def _fuse_first(self, fix: Fix, receiver: Receiver) -> None:
        # A first fix places the train, even if its speed does not fit.
        if all(seen.objection() == "speed" for seen in self._measure(fix, 0.0) if seen.on_track):
            self.bank.table[:, [s.FIX_SPEED, s.SPEED_MISS]] = math.nan
        self._fuse(fix, receiver, afresh=True)
        self.state.integrity.start(self.bank, fix.t)

    def _fuse(self, fix: Fix, receiver: Receiver, *, afresh: bool) -> None:
        bank, state = self.bank, self.state
        fixes.fuse(bank.shared, bank.table, bank.model, afresh)
        bank.rank()
        receiver.vouch_for_utc(fix, rows.mean(bank.leader, s.DELAY))
        state.utc_offset_s = receiver.trusted_utc_offset_s()
        if bank.track != s.OFF_MAP or bank.leader[s.HEADING_KNOWN]:
            state.chord_from = None
        elif placing.find_heading(bank, fix, state.chord_from or fix) or not state.chord_from:
            state.chord_from = fix

    def _rejoin(self, fix: Fix, receiver: Receiver) -> None:
        self.state.was_on_map = self.bank.track >= 0
        if self.switches is not None and self.bank.track == s.OFF_MAP:
            places = [p for p in self._places(fix) if placing.joins(self.bank, self.switches, p)]
            if places:
                self._start(fix, receiver, places)

    def _compare_spare(self, fix: Fix) -> None:
        state = self.state
        if self.bank.track == s.NOWHERE:
            return
        seen, (t, along_m, aside_m) = self._measure(fix, 0.0)[0], state.miss
        # The spare's delay is not learned, and may differ from the active one's.
        delay_m = DELAY_SIGMA_S * rows.mean(self.bank.leader, s.SPEED)
        if state.integrity.reason is None:
            along_m = 0.0
        apart_m = math.hypot(seen.along_m - along_m, seen.aside_m - aside_m)
        wander = self.bank.shared.item(s.WANDER_NOISE)
        if apart_m > RECEIVER_SIGMAS * math.sqrt(wander + delay_m**2):
            furthest_m = max(seen.along_m, along_m, key=abs)
            until = fix.t + state.receivers[fix.port].silent_after_s
            state.dissent = (
                until,
                math.copysign(max(abs(furthest_m), math.sqrt(wander)), furthest_m),
            )
        stuck_s = t - max(state.integrity.doubt_since, state.active_since)
        if state.integrity.reason and stuck_s > HAND_OVER_S and seen.objection() is None:
            self._activate(fix)
