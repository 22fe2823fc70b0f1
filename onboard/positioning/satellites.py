"""The way of a fix: from its receiver, past the integrity checks, into the filter."""

import math

from msgspec import Struct, field

from drivers.readings import Fix
from onboard.config import Gnss
from onboard.positioning import bank as rows
from onboard.positioning import delay, placing
from onboard.positioning.bank import DOUBT, Bank
from onboard.positioning.blame import wheels_are_to_blame
from onboard.positioning.debts import DEBT_M, Curves
from onboard.positioning.evidence import Evidence, all_evidence, most_lenient
from onboard.positioning.filter import fixes
from onboard.positioning.filter import state as s
from onboard.positioning.filter.fusing import fuse
from onboard.positioning.finding import Finding
from onboard.positioning.integrity import judge
from onboard.positioning.receiver import Receiver
from onboard.positioning.straying import ESTIMATED, FURTHEST_NEIGHBOUR_M, Straying
from onboard.positioning.switches import Switches
from onboard.positioning.trust import DRAG_PROBATION_S, PROBATION_S, YOUNG_S, Trust, Verdict
from onboard.positioning.wheels import Wheels

# The intervals have room for a receiver that wanders by this much, or by as much as it lately has.
ADMITTED_M, ADMITTED_S = 1.9, 300.0
# An interval this wide may reach tracks that no hypothesis is on.
WIDE_SIGMA_M = 8.0
# Two receivers may differ by this many sigmas of one. A spare takes over after this long.
RECEIVER_SIGMAS, HAND_OVER_S = 6.0, 12.0


class SatelliteState(Struct):
    receivers: dict[int, Receiver] = {}
    active: int | None = None
    active_since: float = 0.0
    reason: str | None = None  # why the last fix is not believed
    fresh_until: float = -math.inf  # for how long that verdict stands
    trust: Trust = field(default_factory=Trust)
    straying: Straying = field(default_factory=Straying)
    finding: Finding = field(default_factory=Finding)
    admitted_m2: float = ADMITTED_M**2
    chord_from: Fix | None = None
    dissent: tuple[float, float] | None = None  # until when a spare disagrees, and where it is
    utc_offset_s: float | None = None
    delay_prior: delay.Prior | None = None  # while it stands


class Satellites:
    def __init__(self, bank: Bank, switches: Switches | None, wheels: Wheels, gnss: Gnss) -> None:
        self.bank, self.switches, self.wheels, self.delay_s = bank, switches, wheels, gnss.delay_s
        bank.shared[s.SPEED_LAG_S] = gnss.speed_lag_s
        self.railmap = None if switches is None else switches.railmap
        self.state = SatelliteState()

    def hear(self, fix: Fix, now: float) -> bool:
        """Note a fix's arrival, and say whether to `take` it once the filter has reached it."""
        state = self.state
        receiver = state.receivers.get(fix.port) or state.receivers.setdefault(fix.port, Receiver())
        # Our own dead reckoning is better than the receiver's.
        if not receiver.hear(fix) or (fix.quality == ESTIMATED and not self.bank.coasting):
            return False
        if fix.port != state.active and fix.t > state.fresh_until:
            self._activate(fix)
        late = receiver.is_late(now) and not fix.self_timed
        if fix.port == state.active:
            state.fresh_until = fix.t + receiver.silent_after_s
            if late:
                state.reason = "late"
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

    def all_is_well(self) -> bool:
        """Whether the last fix has left the room and the slow alarms as they were."""
        state = self.state
        return (
            state.reason is None and state.trust.unbroken_s > YOUNG_S and len(state.receivers) == 1
        )

    def _activate(self, fix: Fix) -> None:
        state, leader = self.state, self.bank.leader
        if state.active is not None:
            learned = rows.mean(leader, s.DELAY), rows.sigma(leader, s.DELAY)
            state.receivers[state.active].delay_s = learned
            state.trust.change_receiver(fix.t)
        state.active, state.active_since = fix.port, fix.t
        state.fresh_until = fix.t + state.receivers[fix.port].silent_after_s
        prior = state.receivers[fix.port].delay_s or delay.configured(self.delay_s)
        state.delay_prior = None if fix.self_timed else prior
        self.bank.reset(s.DELAY, *(state.delay_prior or (0.0, 0.0)))

    def _describe(self, fix: Fix, receiver: Receiver) -> None:
        shared, course = self.bank.shared, fix.course_deg
        shared[s.FIX_AGE_S] = shared.item(s.TIME) - receiver.taken_at
        shared[s.FIX_COURSE] = math.nan if course is None else math.radians(90 - course)
        shared[s.WHITE_NOISE] = receiver.white_m**2
        shared[s.WANDER_NOISE] = max(receiver.wander_m(fix), self.state.straying.sigma_m) ** 2
        shared[s.DOPPLER_NOISE] = receiver.doppler_mps**2

    def _measure(self, fix: Fix, since_s: float = 0.0) -> list[Evidence]:
        bank, speed = self.bank, math.nan if fix.speed_mps is None else fix.speed_mps
        fixes.measure(bank.shared, bank.table, bank.data, fix.lat, fix.lon, speed, since_s)
        return all_evidence(bank)

    def _places(self, fix: Fix, at_least_m: float = 0.0) -> list[placing.Place]:
        offset_m = fixes.GATE * math.sqrt(self.bank.shared.item(s.WANDER_NOISE))
        return placing.places_near(self.switches, fix, max(offset_m, at_least_m))

    def _judge(self, fix: Fix, receiver: Receiver, since_s: float) -> None:
        bank, state = self.bank, self.state
        self._widen_choice(fix)
        evidence = self._measure(fix, since_s)
        rank = most_lenient(evidence)
        if wheels_are_to_blame(self.wheels, fix, evidence[rank], state.trust.doubt == "drag"):
            state.trust.end_doubt()
            evidence = self._measure(fix)
            rank = most_lenient(evidence)
        seen, period_s = evidence[rank], max(receiver.period_s or 1.0, min(since_s, 0.5))
        curves = Curves(bank, self.railmap, self.wheels.driver, min(since_s, period_s))
        verdict = judge(state.trust, bank, rank, seen, curves, fix.t, period_s)
        taken = verdict in (Verdict.TAKE, Verdict.TAKE_AFRESH)
        state.straying.note(bank, fix, seen, taken, receiver.wander_m(fix))
        state.reason = state.trust.reason or ("adrift" if state.straying.adrift else None)
        self._learn_noise(receiver, evidence, seen, taken or state.trust.may_be_noise(fix.t))
        at_portal = state.trust.doubt == "outage" and fix.t - state.trust.doubt_since < PROBATION_S
        if not at_portal and state.straying.has_departed(bank, seen):
            self._depart(fix, receiver)
        elif verdict is Verdict.START_AGAIN:
            self._start_again(fix, receiver, rank, seen)
        elif verdict is Verdict.MEASURE_AGAIN:
            self._fuse_first(fix, receiver)
        elif taken:
            self._fuse(fix, receiver, min(since_s, period_s), afresh=verdict is Verdict.TAKE_AFRESH)
            self.wheels.borne_out(min(since_s, period_s))
            self._rejoin(fix, receiver)

    def _widen_choice(self, fix: Fix) -> None:
        bank = self.bank
        if self.switches is None or bank.track < 0:
            return
        if bank.coasting and rows.sigma(bank.leader, s.ALONG) > WIDE_SIGMA_M:
            placing.add_within_reach(bank, self.switches, self._places(fix))
        if self.state.straying.suggests_neighbour(fix.t):
            nearer_m = abs(self.state.straying.aside_m) / 2
            placing.add_neighbours(bank, self.switches, fix, nearer_m)

    def _learn_noise(
        self, receiver: Receiver, evidence: list[Evidence], seen: Evidence, is_noise: bool
    ) -> None:
        bank, offset_m, speed_miss = self.bank, None, None
        rank = min(range(len(evidence)), key=lambda rank: abs(evidence[rank].aside_m))
        nearest = evidence[rank]
        if is_noise and not self.state.straying.adrift:
            if bank.track >= 0 and abs(nearest.aside_m) < FURTHEST_NEIGHBOUR_M:
                # The offset is to the left of cab A, which two hypotheses may see differently.
                offset_m = bank.rows[rank].item(s.FACING) * nearest.aside_m
            moves = abs(rows.mean(bank.leader, s.SPEED)) > fixes.COURSE_MPS
            if moves and bank.shared.item(s.MODE) == s.ROLLING and not math.isnan(seen.speed_mps):
                speed_miss = seen.speed_mps
        receiver.learn_noise(offset_m, nearest.map_sigma_m, speed_miss)

    def _start_again(self, fix: Fix, receiver: Receiver, rank: int, seen: Evidence) -> None:
        """A place that fixes had borne out for a while is owed, unless curves rule it out."""
        old, bank = self.state.trust, self.bank
        refuted = old.run is not None and old.run.votes > DOUBT
        owed = (
            old.trusted_s > DRAG_PROBATION_S and bank.track >= 0 and seen.on_track and not refuted
        )
        track, behind_m = bank.track, seen.along_m * bank.rows[rank].item(s.FACING)
        bank.shared[[s.ROUGHNESS, s.OVERRULED]] = 1, 0
        self._start(fix, receiver, self._places(fix, placing.FIRST_OFFSET_M))
        if owed and bank.track == track and abs(behind_m) > DEBT_M:
            self.state.trust.debt.follow(bank)
            self.state.trust.debt.add(-behind_m * bank.leader.item(s.FACING), fix.t)

    def _depart(self, fix: Fix, receiver: Receiver) -> None:
        """A speed or wheels bear out that the train has left the map. A bare position does not."""
        if fix.speed_mps is not None or not self.bank.coasting:
            self._start(fix, receiver, [])
        else:
            self.bank.lose_place()
            self.state.reason = "off_track"

    def _find(self, fix: Fix, receiver: Receiver) -> None:
        state, railmap = self.state, self.railmap
        state.straying = Straying()
        self._describe(fix, receiver)
        places = self._places(fix, 0.0 if state.finding.was_on_map else placing.FIRST_OFFSET_M)
        state.reason = state.finding.objection(fix, bool(places), railmap, not self.bank.coasting)
        if state.reason is None:
            self._start(fix, receiver, places)

    def _start(self, fix: Fix, receiver: Receiver, places: list[placing.Place]) -> None:
        state = self.state
        if state.trust.doubt == "drag":
            self.wheels.forget()
        waited = self.bank.track == s.NOWHERE and state.finding.has_waited(fix.t)
        state.trust = Trust(judged_at=fix.t, at_portal=waited or state.trust.at_portal)
        state.straying = Straying(fix.t)
        if places and self.switches is not None:
            placing.put_on_map(self.bank, self.switches, places, hint=state.finding.hint)
            receiver.expect_offset(self.switches.railmap.locate(*places[0], fix.lat, fix.lon)[1])
        else:
            placing.put_off_map(self.bank, fix.lat, fix.lon)
        state.finding.found(bool(places))
        state.chord_from = None
        self._describe(fix, receiver)
        self._fuse_first(fix, receiver)
        self.bank.table[:, s.LAG_M] = 0

    def _fuse_first(self, fix: Fix, receiver: Receiver) -> None:
        # A first fix places the train, even if its speed does not fit.
        if all(seen.objection() == "speed" for seen in self._measure(fix) if seen.on_track):
            self.bank.table[:, [s.FIX_SPEED, s.SPEED_MISS]] = math.nan
        self._fuse(fix, receiver, 0.0, afresh=True)
        self.state.trust.witnesses.renew_all(self.bank, fix.t)
        self.state.trust.end_doubt()
        self.state.reason = None

    def _fuse(self, fix: Fix, receiver: Receiver, step_s: float, *, afresh: bool) -> None:
        bank, state = self.bank, self.state
        self._admit_worse_sky(step_s)
        fuse(bank.shared, bank.table, bank.model, afresh, step_s)
        bank.rank()
        # Wheels that were turned since the last run draw the delay too, and would hide behind it.
        prior = None if self.wheels.on_trial else state.delay_prior
        if prior and delay.give_up_if_refuted(bank, prior):
            state.delay_prior = None
        receiver.vouch_for_utc(fix, rows.mean(bank.leader, s.DELAY))
        state.utc_offset_s = receiver.trusted_utc_offset_s()
        if bank.track != s.OFF_MAP or bank.leader.item(s.HEADING_KNOWN):
            state.chord_from = None
        elif placing.find_heading(bank, fix, state.chord_from or fix) or not state.chord_from:
            state.chord_from = fix

    def _admit_worse_sky(self, step_s: float) -> None:
        """A receiver that proves noisier than was thought has been believed too much so far."""
        state, wander_m2 = self.state, self.bank.shared.item(s.WANDER_NOISE)
        if wander_m2 > state.admitted_m2 and self.bank.track >= 0 and step_s:
            self.bank.doubt_sky(wander_m2 / state.admitted_m2 - 1, state.admitted_m2)
        fading_m2 = state.admitted_m2 * (1 - step_s / ADMITTED_S)
        state.admitted_m2 = max(wander_m2, fading_m2, ADMITTED_M**2)

    def _rejoin(self, fix: Fix, receiver: Receiver) -> None:
        self.state.finding.was_on_map = self.bank.track >= 0
        if self.switches is not None and self.bank.track == s.OFF_MAP:
            places = [p for p in self._places(fix) if placing.joins(self.bank, self.switches, p)]
            if places:
                self._start(fix, receiver, places)

    def _compare_spare(self, fix: Fix) -> None:
        state, last = self.state, self.state.straying
        if self.bank.track == s.NOWHERE:
            return
        seen, along_m = self._measure(fix)[0], last.along_m if state.reason else 0.0
        # The spare's delay is not learned, and may differ from the active one's.
        delay_m = delay.DELAY_SIGMA_S * rows.mean(self.bank.leader, s.SPEED)
        wander_m = math.sqrt(self.bank.shared.item(s.WANDER_NOISE))
        aside_m = seen.aside_m - last.aside_m if self.bank.track >= 0 else seen.aside_m
        if math.hypot(seen.along_m - along_m, aside_m) > RECEIVER_SIGMAS * math.hypot(
            wander_m, delay_m
        ):
            furthest_m = max(seen.along_m, along_m, key=abs)
            until = fix.t + state.receivers[fix.port].silent_after_s
            state.dissent = until, math.copysign(max(abs(furthest_m), wander_m), furthest_m)
        stuck_s = last.t - max(state.trust.doubt_since, state.active_since)
        if state.trust.reason and stuck_s > HAND_OVER_S and seen.objection() is None:
            self._activate(fix)
