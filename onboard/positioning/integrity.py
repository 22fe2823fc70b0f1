"""Whether a fix is believed.

A fix in use is screened against the filter and its witnesses. Once fixes are in doubt, they are
taken again only after a run of them has agreed with each other and with the wheels.
"""

import math
from enum import Enum, auto
from typing import Literal

from msgspec import Struct, field

from onboard.positioning import bank as rows
from onboard.positioning import witnesses
from onboard.positioning.bank import Bank
from onboard.positioning.evidence import DragTest, Evidence, Run
from onboard.positioning.filter import state as s
from onboard.positioning.filter.fixes import GATE, JUMP_GATE, WANDER_TIME_S
from onboard.positioning.witnesses import Testimony, Witnesses


class Verdict(Enum):
    TAKE = auto()
    TAKE_AFRESH = auto()  # and forget what was known of the receiver's error
    REJECT = auto()
    MEASURE_AGAIN = auto()  # the filter has given way to the fix
    START_AGAIN = auto()  # the fix is a better guess of the place than the filter's


# After this long without fixes, the first may be reflections from a portal.
OUTAGE_S = 15.0
# A place that is found by such fixes may be this far out, until more have borne it out.
REFLECTION_M = 30.0
# How long a run must last: after an outage or a jump, and after a drag.
PROBATION_S, DRAG_PROBATION_S, PROBATION_FIXES = 4.9, 7.9, 3
# Fixes this close to the filter can do little harm, and are taken sooner.
CLOSE_M, CLOSE_PROBATION_S = 4.0, 2.9
# A fix or two gone wild cost no probation if the next is this close.
CLOSE_SIGMAS = 3.0
# A place that fixes have borne out for less than this gives way to a longer run against it.
YOUNG_S, SHORTEST_RUN_S = 20.0, 2.0
# If the wheels, not the fixes, may be wrong: the interval covers both after the first time, and
# the fixes win after the second, if the wheels could err by that share of the distance.
COVER_AFTER_S, YIELD_AFTER_S, WHEEL_ERROR_SHARE, WHEEL_ERROR_M = 10.0, 20.0, 0.012, 10.0
STOPPED_S, OFF_MAP_YIELD_S = 25.0, 300.0
# Until the wheels' size is known better than this, they cannot speak against fixes.
UNKNOWN_WEAR = 0.015
# Misfits in a row that show the filter's place to be wrong.
WRONG_PLACE_MISFITS = 10
# Fixes that jumped by more than this, and were then taken for want of anything better, leave a
# debt: the interval reaches back to the old place until they return, or for this long.
DEBT_M, DEBT_S = 30.0, 600.0


class Integrity(Struct):
    reason: str | None = None  # why the last fix was rejected
    doubt: Literal["outage", "outlier", "drag"] | None = None
    doubt_since: float = 0.0
    run: Run | None = None
    judged_at: float | None = None
    trusted_s: float = 0.0  # since the place was found
    unbroken_s: float = 0.0  # since the last doubt
    drag: DragTest = field(default_factory=DragTest)
    witnesses: Witnesses = field(default_factory=Witnesses)
    last_along_m: float | None = None  # what is left of the last fix's miss, if on the track
    stepped: bool = False
    at_portal: bool = False  # the place was found after a time without fixes
    debt_m: float = 0.0
    debt_since: float = 0.0
    cover_m: float = 0.0

    def judge(self, bank: Bank, rank: int, seen: Evidence, t: float, period_s: float) -> Verdict:
        """Judge a measured fix by the hypothesis at `rank`. `reason` then says why, if rejected."""
        step_s = period_s if self.judged_at is None else max(t - self.judged_at, 0.0)
        outage = step_s > max(OUTAGE_S, 3 * period_s)
        self.judged_at, self.cover_m = t, 0.0
        heard = [] if bank.coasting else witnesses.hear(bank, rank)
        if outage:
            self._begin_doubt("outage" if self.doubt != "drag" else "drag", t)
        if bank.coasting:
            verdict = self._without_wheels(bank, seen, t, math.inf if outage else step_s)
        else:
            verdict = self._with_wheels(bank, seen, heard, t, step_s)
        if verdict in (Verdict.TAKE, Verdict.TAKE_AFRESH):
            self.trusted_s += min(step_s, period_s)
            self.unbroken_s += min(step_s, period_s)
            self.reason = self.doubt = self.run = None
            self.last_along_m = 0.0
            if heard:
                self.witnesses.renew_due(bank, t, heard)
        return verdict

    def start(self, bank: Bank, t: float) -> None:
        """The filter has just been set by a fix."""
        self.witnesses.renew_all(bank, t)
        self.wheels_were_wrong()
        self.unbroken_s = 0.0

    def wheels_were_wrong(self) -> None:
        self.reason = self.doubt = self.run = None
        self.drag = DragTest()

    def change_receiver(self, t: float) -> None:
        self._begin_doubt("drag" if self.doubt == "drag" else "outlier", t - PROBATION_S)

    def may_be_noise(self, t: float) -> bool:
        """Reflections pass, so rejections that last tell of a noisy receiver."""
        lasted_s = t - self.doubt_since
        return lasted_s > (DRAG_PROBATION_S if self.trusted_s < YOUNG_S else YIELD_AFTER_S)

    def room_m(self, now: float) -> tuple[float, float]:
        """How much further the interval must reach, behind and ahead."""
        if now - self.debt_since > DEBT_S:
            self.debt_m = 0.0
        owed_m = self.debt_m + (self.last_along_m or 0.0)
        least_m = REFLECTION_M if self.at_portal and self.trusted_s < PROBATION_S + 1 else 0.0
        return max(-self.cover_m, -owed_m, least_m), max(self.cover_m, owed_m, least_m)

    def _begin_doubt(self, doubt: Literal["outage", "outlier", "drag"], t: float) -> None:
        self.doubt, self.doubt_since, self.run, self.drag = doubt, t, None, DragTest()

    def _extend_run(self, seen: Evidence, t: float, step_m: float) -> Run:
        if self.run is None or not self.run.extend(t, seen, step_m):
            self.run = Run(t, t, seen.along_m, seen.aside_m, (t, seen.along_m))
        return self.run

    def _outlasts_trust(self, run: Run) -> bool:
        long_enough = run.count >= PROBATION_FIXES and run.span_s >= SHORTEST_RUN_S
        return long_enough and self.trusted_s < min(YOUNG_S, run.span_s + SHORTEST_RUN_S)

    def _without_wheels(self, bank: Bank, seen: Evidence, t: float, step_s: float) -> Verdict:
        """Nothing but inertia speaks against a fix, and that less with every second."""
        if self.last_along_m is not None and seen.on_track and bank.track >= 0:
            jump_m = seen.along_m - self.last_along_m
            if abs(jump_m) > DEBT_M * max(step_s, 1.0) ** 2 and self.trusted_s >= YOUNG_S:
                self._owe(-jump_m, t)
        was_rejected, self.reason = self.reason not in (None, "settling"), seen.objection()
        self.last_along_m = seen.along_m if seen.on_track else None
        if self.reason is None and (self.run is None or t - self.doubt_since < SHORTEST_RUN_S):
            # One step in the fixes is the receiver's. A second is the train's.
            self.stepped = abs(seen.along_jump) > CLOSE_SIGMAS and not self.stepped
            return Verdict.TAKE_AFRESH if self.stepped else Verdict.TAKE
        if self.run is None:
            self.doubt_since = t
        elif was_rejected != (self.reason is not None):
            self.run = None
        run = self._extend_run(seen, t, math.inf)
        if self.reason is None:
            # Fixes that drift about may cross the track by chance.
            self.reason = "settling"
            if run.count < PROBATION_FIXES:
                return Verdict.REJECT
            bank.loosen(s.ALONG, abs(seen.along_m))
            return Verdict.TAKE_AFRESH
        adrift = bank.track < 0 and run.count >= PROBATION_FIXES and run.span_s >= SHORTEST_RUN_S
        return Verdict.START_AGAIN if adrift or self._outlasts_trust(run) else Verdict.REJECT

    def _owe(self, metres: float, t: float) -> None:
        self.debt_m, self.debt_since = self.debt_m + metres, t
        if abs(self.debt_m) < DEBT_M and abs(self.debt_m) < abs(metres) / 2:
            self.debt_m = 0.0

    def _with_wheels(
        self, bank: Bank, seen: Evidence, heard: list[Testimony], t: float, step_s: float
    ) -> Verdict:
        self.last_along_m = None
        brief = self.doubt == "outlier" and t - self.doubt_since < PROBATION_S
        if self.doubt is None or brief:
            self.reason = self._screen(bank, seen, heard, t, step_s)
            if self.reason is None:
                return Verdict.TAKE
            if self.doubt is None:
                self.doubt, self.doubt_since = "outlier", t
        noise = 2 * bank.shared.item(s.WHITE_NOISE)
        noise += 2 * bank.shared.item(s.WANDER_NOISE) * min(step_s, PROBATION_S) / WANDER_TIME_S
        # Off the map, nothing holds the estimate from swinging about with its heading.
        step_m = GATE * math.sqrt(noise + seen.map_sigma_m**2) if bank.track >= 0 else DEBT_M
        run = self._extend_run(seen, t, step_m + GATE * seen.speed_doubt_mps * step_s)
        if self.doubt != "outlier" or not brief:
            self.reason = "drag" if self.doubt == "drag" else seen.objection() or "settling"
        return self._weigh_run(bank, seen, heard, run)

    def _screen(
        self, bank: Bank, seen: Evidence, heard: list[Testimony], t: float, step_s: float
    ) -> str | None:
        objection = seen.objection()
        jumped = seen.jump > (CLOSE_SIGMAS if self.doubt else JUMP_GATE)
        lane = None
        if objection in (None, "speed") and self.drag.fires(t, seen, step_s):
            lane = self.witnesses.before(self.drag.since, heard)
        elif objection in (None, "position") and not jumped:
            lane = self.witnesses.accuser(heard)
        if lane is None:
            return objection or ("jump" if jumped else None)
        self.witnesses.go_back(bank, lane)
        self._begin_doubt("drag", t)
        return "drag"

    def _weigh_run(self, bank: Bank, seen: Evidence, heard: list[Testimony], run: Run) -> Verdict:
        # The run that began the doubt must come closer than one that has jumped since.
        original = self.doubt != "outage" and run.since <= self.doubt_since
        fits = seen.objection(CLOSE_SIGMAS if original else GATE) is None
        agrees = run.speeds_agree(seen, math.sqrt(bank.shared.item(s.DOPPLER_NOISE)))
        young = self.trusted_s < YOUNG_S or (
            not agrees and rows.sigma(bank.leader, s.WEAR) > UNKNOWN_WEAR
        )
        if young and seen.on_track and not (fits and agrees):
            self.cover_m = seen.along_m
        unproven = not fits or self.trusted_s < PROBATION_S
        if unproven and self._outlasts_trust(run) and (agrees or self.trusted_s <= SHORTEST_RUN_S):
            return Verdict.START_AGAIN
        if self._filter_is_astray(bank, seen, run):
            return Verdict.START_AGAIN
        close = abs(seen.along_m) < CLOSE_M and abs(seen.aside_m) < CLOSE_M
        probation_s = CLOSE_PROBATION_S if close else PROBATION_S
        probation_s = DRAG_PROBATION_S if self.doubt == "drag" else probation_s
        if run.count < PROBATION_FIXES or run.span_s < probation_s or not agrees:
            return Verdict.REJECT
        if fits:
            self.drag, self.unbroken_s = DragTest(), 0.0
            return Verdict.TAKE_AFRESH
        return self._reconsider(bank, seen, heard, run)

    def _filter_is_astray(self, bank: Bank, seen: Evidence, run: Run) -> bool:
        """On the map, the curves say so. Off it there is no telling, and no coordinate at stake."""
        lasted_s = run.until - self.doubt_since
        if bank.track >= 0:
            misfits = bank.leader.item(s.MISFITS)
            return misfits >= WRONG_PLACE_MISFITS and seen.on_track and lasted_s > PROBATION_S
        return lasted_s > (YIELD_AFTER_S if self.doubt == "outage" else OFF_MAP_YIELD_S)

    def _reconsider(self, bank: Bank, seen: Evidence, heard: list[Testimony], run: Run) -> Verdict:
        """Fixes keep step with the wheels at another place. Is it the filter that is wrong?"""
        t, near_m = run.until, GATE * seen.along_sigma_m
        if bank.track < 0 or not seen.on_track:
            return Verdict.REJECT
        if (lane := self.witnesses.backer(seen, heard, self.unbroken_s < YOUNG_S)) is not None:
            self.witnesses.go_back(bank, lane)
            self._begin_doubt("outage", t)
            return Verdict.REJECT
        repaid = self.debt_m != 0 and abs(seen.along_m - self.debt_m) < 2 * near_m
        # A drag that has stopped where it got to is what wheels that erred for a while look like.
        stopped = self.doubt == "drag" and run.held_s >= STOPPED_S
        if stopped or (self.doubt == "outage" and run.span_s >= COVER_AFTER_S):
            self.cover_m = seen.along_m
        could_err_m = near_m + WHEEL_ERROR_M + WHEEL_ERROR_SHARE * bank.shared.item(s.BLIND_M)
        outlasted = self.doubt == "outage" and run.span_s >= YIELD_AFTER_S
        outlasted |= stopped and not bank.leader.item(s.HEADING_KNOWN)
        if repaid or (outlasted and abs(seen.along_m) < could_err_m):
            self.debt_m, self.debt_since, self.cover_m = 0 if repaid else -seen.along_m, t, 0.0
            bank.loosen(s.ALONG, abs(seen.along_m))
            bank.loosen(s.WEAR, abs(seen.along_m) / max(bank.shared.item(s.BLIND_M), 1000.0))
            return Verdict.MEASURE_AGAIN
        return Verdict.REJECT
