"""The receivers: which one is used, what its fix is worth, and whether it was believed."""

import math

from msgspec import Struct, field

from drivers.readings import Fix
from onboard.positioning import mixture, modes, seeding
from onboard.positioning import state as s
from onboard.positioning.aiding.fix import COURSE_MPS, TOWN, Observed, take_fix
from onboard.positioning.aiding.wheel import STANDING_MPS
from onboard.positioning.fix_quality import BAD_TIMING_S, FIRST_FIXES
from onboard.positioning.mixture import Mixture
from onboard.positioning.placing import SIGMAS, Hint
from onboard.positioning.protection import FREE_SIGMAS
from onboard.positioning.receiver import Receiver
from onboard.positioning.switches import Switches

# Fixes are called rejected below the first probability, and believed again above the second.
REJECTED, BELIEVED = 0.5, 0.9
# This long after an outage, fixes that are in doubt are only settling.
SETTLING_S = 5.0
# Of the reasons why a fix is not believed, these are no fault.
HARMLESS = (None, "settling")
# A spare's last fix counts for this long. It must agree this often before it takes over.
SPARE_S, SPARE_FIXES = 3.0, 3
# Where large spells of multipath are common, small ones go unseen: the wander is this share more.
TOWN_WANDER = 0.5
# With no wheels, the fixes' delay is never learned. A slow link may add this much to it.
SLOW_LINK_S = 0.15


class Spare(Struct):
    heard_at: float = -math.inf
    apart_m: float = 0.0  # along the leader's track, where it disagrees with the leader
    agreed: int = 0


class Sky(Struct):
    """What a snapshot keeps of the receivers."""

    receivers: dict[int, Receiver] = {}
    port: int | None = None  # of the receiver in use
    spare: Spare = field(default_factory=Spare)
    started_at: float | None = None
    fused_at: float | None = None
    settled_at: float = -math.inf
    fresh_until: float = -math.inf
    reason: str | None = None  # why the last fix was not believed
    was_placed: bool = False
    hint: Hint | None = None
    utc_offset_s: float | None = None
    course: float = math.nan  # of the last fix, if it was believed
    speed_mps: float = math.nan  # of the last fix, if it has a sound one
    alarms: list[str] = []

    @property
    def spare_is_better(self) -> bool:
        return self.reason not in HARMLESS and self.spare.agreed >= SPARE_FIXES


class Satellites:
    def __init__(self, bank: Mixture, switches: Switches | None) -> None:
        self.bank, self.switches, self.state = bank, switches, Sky()

    def hear(self, fix: Fix, now: float) -> Receiver | None:
        """The fix's receiver, if the fix is to be fused."""
        sky = self.state
        receiver = sky.receivers.get(fix.port) or sky.receivers.setdefault(fix.port, Receiver())
        if not (math.isfinite(fix.lat + fix.lon) and receiver.hear(fix)):
            return None
        late, due = receiver.is_late(now), receiver.is_due()
        invented = receiver.quality.repeats > 0
        if due and not late:
            elapsed_s = receiver.taken_at - (receiver.used_at or -math.inf)
            receiver.used_at = receiver.taken_at
            invented = receiver.quality.is_invented(fix, elapsed_s)
        if fix.port != sky.port and (invented or not self._takes_over(fix, receiver, now)):
            return None
        sky.fresh_until = fix.t + receiver.silent_after_s
        # One repeat is no cause for alarm.
        if late or receiver.quality.repeats > 2:
            sky.reason = "late" if late else "adrift"
        if late or invented or not due:
            return None
        return receiver

    def fuse(self, fix: Fix, receiver: Receiver, placed: bool) -> int | None:
        """Returns the bank's events, or None if the fix is left out."""
        bank, sky, shared = self.bank, self.state, self.bank.shared
        wheeled = bank.wheeled
        if fix.estimated and (wheeled or not placed):
            sky.reason = "adrift"
            return None
        observed = self._observe(fix, receiver, wheeled, sky.was_placed and not placed)
        checked = wheeled or not math.isnan(observed.speed_mps)
        aside_m, survey_m = self._aside(fix)
        if placed:
            seeds = (
                [] if fix.estimated else seeding.rivals(bank, self.switches, fix, aside_m, checked)
            )
        elif seeds := seeding.first_filters(bank, self.switches, fix, sky.hint, checked):
            shared["count"], sky.hint, sky.was_placed = 0, None, True
        else:
            sky.reason = "off_track"
            return None
        speed_miss = self._speed_miss(observed) if wheeled else None
        shared["fresh_until"], sky.fused_at = sky.fresh_until, observed.t
        take_fix(*bank.arguments, observed, bank.append(seeds))
        events = bank.conclude()
        if observed.after_outage:
            sky.settled_at = observed.t + SETTLING_S
        sky.reason = self._reason(observed, aside_m)
        sky.course = observed.course if sky.reason is None else math.nan
        sky.speed_mps = observed.speed_mps
        # The first fixes teach the noise even if they are rejected: they may be for that noise.
        if sky.reason is None or receiver.quality.samples < FIRST_FIXES:
            on_track = placed and bank.leader["track"] >= 0
            receiver.quality.learn(aside_m if on_track else None, survey_m, speed_miss)
        if sky.reason is None:
            delay_s = 0.0 if fix.self_timed else bank.mean.item(s.DELAY)
            receiver.vouch_for_utc(fix, delay_s)
            if (offset_s := receiver.trusted_utc_offset_s()) is not None:
                sky.utc_offset_s = offset_s
        return events

    def room_m(self, now: float) -> tuple[float, float]:
        """How much further the interval must reach each way, and set the receivers' alarms."""
        sky, apart_m, timing_m = self.state, 0.0, 0.0
        sky.alarms = []
        if now - sky.spare.heard_at < SPARE_S and now <= sky.fresh_until:
            apart_m = sky.spare.apart_m
            if apart_m or sky.spare_is_better:
                sky.alarms.append("receivers_disagree")
        if sky.port is not None:
            quality = sky.receivers[sky.port].quality
            if quality.speed_is_wrong:
                sky.alarms.append("gnss_speed_implausible")
            if quality.timing_s > BAD_TIMING_S:
                # Times that scatter are cut or rounded, and so are off on average too.
                timing_m = 2 * quality.timing_s * abs(self.bank.mean.item(s.SPEED))
                sky.alarms.append("gnss_time_implausible")
            elif quality.last and not quality.last.self_timed and not self.bank.has_had_wheels:
                timing_m = SLOW_LINK_S * abs(self.bank.mean.item(s.SPEED))
        return max(-apart_m, 0.0) + timing_m, max(apart_m, 0.0) + timing_m

    def _observe(self, fix: Fix, receiver: Receiver, wheeled: bool, lost: bool) -> Observed:
        sky, quality, t = self.state, receiver.quality, receiver.taken_at
        before = sky.started_at if sky.fused_at is None else sky.fused_at
        elapsed_s = max(t - (t if before is None else before), 0.1)
        own_speed = abs(self.bank.mean.item(s.SPEED))
        quality.stood_s = quality.stood_s + elapsed_s if own_speed < STANDING_MPS else 0.0
        speed = math.nan if fix.speed_mps is None or quality.speed_is_wrong else fix.speed_mps
        if speed == 0 and wheeled and own_speed > STANDING_MPS:
            # Some receivers say 0 below a walking pace, and some always.
            speed = math.nan
        course = quality.chord_course
        if fix.course_deg is not None and speed >= COURSE_MPS:
            course = math.radians(90 - fix.course_deg)
        wander_m, wander_s, white_m = quality.errors(fix)
        in_town = min(max(float(self.bank.shared["multipath"]) / TOWN - 1, 0.0), 1.0)
        return Observed(
            t,
            elapsed_s,
            float(lost or elapsed_s > receiver.silent_after_s),
            float(not fix.self_timed),
            float(fix.estimated),
            float(quality.samples < FIRST_FIXES and fix.sigma_m is None),
            fix.lat,
            fix.lon,
            speed,
            course,
            wander_m * (1 + TOWN_WANDER * in_town),
            wander_s,
            white_m,
            quality.timing_s,
            quality.doppler_mps(fix),
        )

    def _locate(self, fix: Fix) -> tuple[float, float]:
        """Along and aside, on the leader's track."""
        assert self.switches is not None
        f = self.bank.leader
        return self.switches.railmap.locate(int(f["track"]), mixture.along_m(f), fix.lat, fix.lon)

    def _aside(self, fix: Fix) -> tuple[float, float]:
        """The fix's offset from the leader's track, and the survey's error there."""
        if self.switches is None or (track := int(self.bank.leader["track"])) < 0:
            return 0.0, 0.0
        along_m, aside_m = self._locate(fix)
        return aside_m, self.switches.railmap.survey(track, along_m)[2]

    def _speed_miss(self, fix: Observed) -> float | None:
        """The fix's speed less the leader's, where that is good enough to judge it by."""
        f = self.bank.leader
        if not fix.speed_mps > COURSE_MPS or mixture.sigma(f, s.SPEED) > fix.speed_mps / 10:
            return None
        speed, accel, delay_s, lag_s = map(self.bank.mean.item, (s.SPEED, s.ACCEL, s.DELAY, s.LAG))
        ahead_s = fix.t - float(self.bank.shared["time"]) - fix.delayed * delay_s - lag_s
        return fix.speed_mps - abs(speed + accel * ahead_s)

    def _reason(self, fix: Observed, aside_m: float) -> str | None:
        sky, bank = self.state, self.bank
        belief = float(bank.shared["belief"])
        if belief > (REJECTED if sky.reason is None else BELIEVED):
            outlier = not math.isnan(fix.speed_mps) and bank.test_ratios.item(s.BY_DOPPLER) > 1
            return "speed" if outlier else None
        mode = modes.SOUND + int(bank.probabilities[modes.SOUND : modes.DIRECT].argmax())
        if fix.estimated or mode == modes.ADRIFT:
            return "adrift"
        if fix.t < sky.settled_at and belief > 1 - BELIEVED:
            return "settling"
        if mode == modes.DRAGGED:
            return "drag"
        if abs(aside_m) > SIGMAS * fix.wander_m:
            return "off_track"
        return "jump" if mode == modes.SOUND else "position"

    def _takes_over(self, fix: Fix, receiver: Receiver, now: float) -> bool:
        """A spare takes over from a silent receiver, or from a rejected one if it agrees itself."""
        sky, bank = self.state, self.bank
        f, spare = bank.leader, sky.spare
        if sky.port is not None and f["track"] != s.NOWHERE:
            ahead_s = receiver.taken_at - bank.shared["time"] - bank.shared["nominal"][1]
            moved_m = bank.mean.item(s.SPEED) * float(ahead_s)
            if f["track"] >= 0:
                along_m, aside_m = self._locate(fix)
                apart_m = along_m - mixture.along_m(f) - int(f["facing"]) * moved_m
            else:
                east_m, north_m = bank.in_plane(fix.lat, fix.lon)
                aside_m = math.hypot(east_m - f["mean"][s.ALONG], north_m - f["mean"][s.NORTH])
                apart_m, aside_m = 0.0, max(aside_m - abs(moved_m), 0)
            late_m = FREE_SIGMAS[1] * bank.mean.item(s.SPEED)
            doubt_m = math.hypot(receiver.quality.errors(fix)[0], mixture.sigma(f, s.ALONG), late_m)
            agrees = math.hypot(apart_m, aside_m) < SIGMAS * doubt_m
            spare.heard_at, spare.agreed = fix.t, spare.agreed + 1 if agrees else 0
            if sky.reason in ("drag", "speed") and abs(f["mean"][s.SHIFT]) < 2 * SIGMAS * doubt_m:
                # It would agree as well if it were dragged too.
                spare.agreed = 0
            spare.apart_m = 0.0 if agrees else apart_m or aside_m
        if now <= sky.fresh_until and not sky.spare_is_better:
            return False
        if sky.port is not None:
            self._forget_receiver()
        sky.port, sky.spare = fix.port, Spare()
        return True

    def _forget_receiver(self) -> None:
        for f in self.bank.live:
            mixture.forget_fixes(f, self.bank.shared)
            for part in (1, 2):
                # Delay and lag differ from the last receiver's. To take them as configured at each
                # change would count the configuration as new evidence of the place each time.
                state, apart = s.LEAD + part, 2 * FREE_SIGMAS[part] ** 2
                f["covariance"][state, state] = max(f["covariance"][state, state], apart)
