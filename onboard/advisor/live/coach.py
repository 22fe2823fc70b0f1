"""What to tell the driver now: the plan's cue for the moment at which he will have reacted."""

import math
from collections import deque

from onboard.advisor.course import SIGNAL_STANDOFF_M
from onboard.advisor.line import SHORTEST_RUN_M
from onboard.advisor.live.condition import Condition, Sample
from onboard.advisor.live.duty import Duty
from onboard.advisor.live.guidance import Cue, Guidance, Moment, Phase
from onboard.advisor.live.planning import Planning, Worker
from onboard.advisor.live.restrictions import Restrictions, restrictions_in
from onboard.frames.codec import Frame

# From a change of the advice to the driver's hand. Drivers take 2 to 5 s.
REACTION_S = 3.5
STANDING_MPS = 0.2
# A train that stands this near a signal at danger is not advised to draw up to it.
WAITING_M = 200.0
# A train that brakes this near its stop is left to the driver's eye.
DRAWING_UP_M = 40.0
# Advice that has stood this long is taken to be followed, where the frames do not give the notch.
FOLLOWED_S = 6.0
# A driver who is this near the advised speed may already be holding the train back.
NEAR_SPEED_MPS = 0.7


class Coach:
    """Ask it in the order of time, a few times a second."""

    def __init__(self, duty: Duty, worker: Worker) -> None:
        self.duty, self.planning = duty, Planning(duty, worker)
        self.condition = Condition(duty.dynamics)
        # Each change of the advised notch that the driver may not yet have made, and one more.
        self._advised: deque[tuple[float, int]] = deque(maxlen=16)
        self._cue: Cue | None = None
        self._stage = -1

    def forget_advice(self) -> None:
        """The driver has no advice, and goes his own way."""
        self._advised.clear()
        self._cue = None

    def cue(self, position: Frame, supervision: Frame, front_m: float, time_s: float) -> Cue | None:
        """None while there is no plan, unless the train only has to wait."""
        duty, planning, t = self.duty, self.planning, position["t"]
        assert duty.service
        if self.condition.declared is not duty.dynamics:
            self.condition = Condition(duty.dynamics)
        if self._stage != duty.stages:
            self._stage = duty.stages
            planning.forget()
        planning.collect(t)
        speed_mps = position["speed_mps"] if position["speed_mps"] >= STANDING_MPS else 0.0
        self._observe(position, front_m, speed_mps)
        if duty.is_waiting(front_m, time_s):
            speed_mps = 0.0
        now = Moment(front_m, speed_mps, time_s, self.condition.rise_c)
        restrictions = restrictions_in(supervision, front_m, duty.service.trip.line, duty.dynamics)
        soon, guidance = self._reacted(now, t), planning.guidance
        last = self._cue.now if self._cue else None
        shown_s = t - self._advised[-1][0] if self._advised else math.inf
        cue = guidance.cue(soon, last, shown_s) if guidance else None
        room_m = self._room_m(soon, restrictions)
        if room_m > 2 * SHORTEST_RUN_M or (speed_mps == 0 and duty.to_stop_m(front_m) > room_m):
            is_off_plan = cue is not None and cue.is_off_plan
            planning.review(t, soon, restrictions, self.condition.mass_t, is_off_plan)
        if guidance is not None and cue is not None:
            cue = cue._replace(now=self._at_a_stop(guidance, now, room_m, restrictions) or cue.now)
        elif duty.is_waiting(front_m, time_s):
            cue = Cue(Phase("stand", 0, front_m, 0.0), None, None, None)
        if cue and (not self._advised or self._advised[-1][1] != cue.now.notch):
            self._advised.append((t, cue.now.notch))
        self._cue = cue
        return cue

    def _room_m(self, moment: Moment, restrictions: Restrictions) -> float:
        """To where the train must next stand."""
        room_m = self.duty.to_stop_m(moment.distance_m)
        if restrictions.stop_m is None:
            return room_m
        return min(room_m, restrictions.stop_m - SIGNAL_STANDOFF_M - moment.distance_m)

    def _at_a_stop(
        self, guidance: Guidance, now: Moment, room_m: float, restrictions: Restrictions
    ) -> Phase | None:
        if now.speed_mps > 0:
            is_braking = self._cue is not None and self._cue.now.action == "brake"
            if room_m > (DRAWING_UP_M if is_braking else 1.0):
                return None
            rate_mps2 = guidance.dynamics.description.max_deceleration_mps2 or 0.0
            return Phase("brake", 0, now.distance_m, math.sqrt(2 * rate_mps2 * max(room_m, 0.0)))
        stop_m = restrictions.stop_m
        is_held = stop_m is not None and stop_m - now.distance_m < WAITING_M
        is_early = now.time_s < self.duty.leaves_s
        return Phase("stand", 0, now.distance_m, 0.0) if is_held or is_early else None

    def _reacted(self, now: Moment, t: float) -> Moment:
        """Until then the driver carries out what he was told that long before."""
        distance_m, speed_mps, time_s, rise_c = now
        guidance, cue = self.planning.guidance, self._cue
        if speed_mps == 0:
            return now._replace(time_s=max(time_s, self.duty.leaves_s) + REACTION_S)
        if guidance is None or cue is None:
            return Moment(
                distance_m + speed_mps * REACTION_S, speed_mps, time_s + REACTION_S, rise_c
            )
        grade_n, begun_s = guidance.grade_n(distance_m), 0.0
        ends_t = [*(since_t for since_t, _ in list(self._advised)[1:]), t]
        for (_, notch), end_t in zip(self._advised, ends_t, strict=True):
            if (seconds := end_t + REACTION_S - t - begun_s) <= 0:
                continue
            gain_mps = seconds * guidance.dynamics.acceleration_mps2(notch, speed_mps, grade_n)
            most_mps = guidance.ceiling_mps(distance_m + speed_mps * seconds)
            if notch > 0:
                most_mps = min(most_mps, max(cue.now.speed_mps, speed_mps))
            after_mps = max(min(speed_mps + gain_mps, most_mps), STANDING_MPS)
            distance_m += seconds * (speed_mps + after_mps) / 2
            speed_mps, begun_s = after_mps, begun_s + seconds
        return Moment(distance_m, speed_mps, time_s + REACTION_S, rise_c)

    def _observe(self, position: Frame, front_m: float, speed_mps: float) -> None:
        guidance, cue, t = self.planning.guidance, self._cue, position["t"]
        notch = position.get("notch")
        is_known = type(notch) is int and 0 <= notch <= len(self.duty.dynamics.notch_names)
        if not is_known:
            since_t, notch = self._advised[-1] if self._advised else (t, 0)
            is_known = t - since_t >= FOLLOWED_S
        is_held = cue is None or speed_mps > cue.now.speed_mps - NEAR_SPEED_MPS
        if guidance is not None and cue is not None and cue.now.action == "power":
            is_held = speed_mps > guidance.ceiling_mps(front_m) - NEAR_SPEED_MPS
        is_free = is_known and speed_mps > 0 and not is_held and not position.get("slip")
        grade_mps2 = guidance.grade_n(front_m) / (1000 * guidance.mass_t) if guidance else 0.0
        self.condition.add(Sample(t, speed_mps, max(notch or 0, 0), grade_mps2, is_free))
