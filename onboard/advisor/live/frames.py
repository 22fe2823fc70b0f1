"""Position and supervision frames in, an advice frame out for each position frame.

Nothing here opens a file or reads a clock.
"""

import logging
import math

from onboard.advisor.live.coach import STANDING_MPS, Coach
from onboard.advisor.live.duty import Duty
from onboard.advisor.live.guidance import Cue
from onboard.advisor.live.planning import Worker, at_once
from onboard.frames.codec import SHAPES, VERSION, Frame
from onboard.frames.listener import SILENT_S

log = logging.getLogger(__name__)

# The notch is chosen this often. The checks against the supervision are made for every frame.
DECISION_S = 0.5
# Under these the driver has only the supervision to attend to.
QUIET = ("normal", "indication")
# Above this, a train that has been told to slow down for a target gets no power.
CREEPING_MPS = 4.0

_BLANK: Frame = {"v": VERSION, "kind": "advice"} | dict.fromkeys(SHAPES["advice"].__struct_fields__)


class LiveAdvisor:
    """Give it the frames in order. `worker` makes the plans."""

    def __init__(self, duty: Duty, worker: Worker = at_once) -> None:
        self.duty, self.coach = duty, Coach(duty, worker)
        self._position: Frame | None = None
        self._supervision: Frame | None = None
        self._is_answered = True
        self._cue: Cue | None = None
        self._decided_t = self._answered_t = -math.inf
        self._faults: set[str] = set()

    def hear(self, frame: Frame) -> list[Frame]:
        """A position is answered when its supervision comes, or else when the next one does."""
        answers = []
        if frame["kind"] == "position":
            answers = self._flush()
            self._position, self._is_answered = frame, False
        elif frame["kind"] == "supervision":
            self._supervision = frame
        position, supervision = self._position, self._supervision
        if position and supervision and all(position[k] == supervision[k] for k in ("run", "seq")):
            answers += self._flush()
        return answers

    def _flush(self) -> list[Frame]:
        """The answer to a position that is still waiting for its supervision."""
        if self._is_answered or (position := self._position) is None:
            return []
        return [self.answer(position, self._supervision)]

    def answer(self, position: Frame, supervision: Frame | None) -> Frame:
        self._position, self._is_answered = position, True
        try:
            return self._answer(position, supervision)
        except Exception as error:
            # Frames are checked for their types, and not for every value that they may hold.
            if (fault := type(error).__name__) not in self._faults:
                self._faults.add(fault)
                log.warning("A frame could not be advised on: %s.", fault, exc_info=error)
            return self.withheld(position["t"], "bad_frame")

    def withheld(self, t: float | None, reason: str) -> Frame:
        """A frame with no advice."""
        self._cue, self._decided_t = None, -math.inf
        self.coach.forget_advice()
        return self._headed(t) | {"reason": reason}

    def _headed(self, t: float | None) -> Frame:
        run, seq = (self._position and self._position[key] for key in ("run", "seq"))
        return _BLANK | {"run": run, "seq": seq, "t": t, "map": self.duty.railmap.id, "alarms": []}

    def _answer(self, position: Frame, supervision: Frame | None) -> Frame:
        duty, t = self.duty, position["t"]
        if t < self._answered_t:
            duty.begin()
        self._answered_t = t
        if reason := self._unplaced(position):
            return self.withheld(t, reason)
        if (front_m := duty.front_m(position)) is None:
            return self.withheld(t, "off_route")
        is_standing = position["speed_mps"] < STANDING_MPS
        if (time_s := duty.time_s(position, front_m, is_standing)) is None:
            return self.withheld(t, "no_clock")
        if duty.is_out_of_time(time_s, is_standing):
            return self.withheld(t, "off_timetable")
        duty.call_at_stops(front_m, time_s, is_standing)
        if duty.has_arrived:
            return self.withheld(t, "arrived")
        if supervision is None or not _is_for(supervision, position):
            return self.withheld(t, "no_supervision")
        if supervision["status"] not in QUIET:
            return self.withheld(t, "warning")
        if t - self._decided_t >= DECISION_S - 1e-6:
            self._cue, self._decided_t = self.coach.cue(position, supervision, front_m, time_s), t
        if self._cue is None:
            reason = "no_plan" if self.coach.planning.failure else "planning"
            return self._headed(t) | {"reason": reason}
        frame = self._advice(self._cue, t, front_m, time_s)
        return _under(supervision, position["speed_mps"], frame)

    def _unplaced(self, position: Frame) -> str | None:
        if position["map"] not in (None, self.duty.railmap.id):
            return "other_map"
        if reason := self.duty.update(position):
            return reason
        is_lost = position["mode"] in ("init", "lost") or position["speed_mps"] is None
        return "no_position" if is_lost else None

    def _advice(self, cue: Cue, t: float, front_m: float, time_s: float) -> Frame:
        frame, now, names = self._headed(t), cue.now, self.duty.dynamics.notch_names
        # A step of the brake is told by the speed to come down to.
        frame["action"], frame["notch"] = now.action, max(now.notch, 0)
        frame["speed_mps"] = now.speed_mps
        frame["notch_name"] = names[now.notch - 1] if now.notch > 0 else None
        if now.action == "stand":
            wait_s = self.duty.leaves_s - time_s
            frame["depart_in_s"] = wait_s if wait_s > 0 else None
        elif (following := cue.next) is not None:
            frame["next_action"], frame["next_notch"] = following.action, max(following.notch, 0)
            frame["next_distance_m"] = max(float(following.distance_m) - front_m, 0.0)
            frame["next_speed_mps"] = float(following.speed_mps)
        if self.duty.service and self.duty.service.time_s is not None and self.duty.knows_lateness:
            frame["late_s"], frame["timing_name"] = cue.late_s, cue.timing_name
        frame["basis"], frame["plan"] = cue.basis, self.coach.planning.count
        frame["mass_t"], frame["age_s"] = float(self.coach.condition.mass_t), t - self._decided_t
        return frame


def _is_for(supervision: Frame, position: Frame) -> bool:
    """Whether it supervises this train now. An intervention counts even with no speeds."""
    if supervision.get("run") != position["run"] or supervision["t"] is None:
        return False
    is_fresh = abs(position["t"] - supervision["t"]) <= SILENT_S
    status, permitted_mps = supervision["status"], supervision["permitted_mps"]
    return is_fresh and status != "unknown" and (permitted_mps is not None or status not in QUIET)


def _under(supervision: Frame, speed_mps: float, frame: Frame) -> Frame:
    """Whatever the plan says: no more than the permitted speed, and no power against a target."""
    frame["speed_mps"] = min(frame["speed_mps"], supervision["permitted_mps"])
    target_mps = supervision["target_mps"] if supervision["status"] == "indication" else None
    if target_mps is not None and speed_mps > max(target_mps, CREEPING_MPS) and frame["notch"] > 0:
        frame |= {"action": "coast", "notch": 0, "notch_name": None}
        frame["speed_mps"] = min(frame["speed_mps"], speed_mps)
    return frame
