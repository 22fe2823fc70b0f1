"""A position frame in, a supervision frame out. Nothing here opens a file or reads a clock."""

import logging
import math
from collections.abc import Sequence

import msgspec

from drivers.errors import InputError
from maps.ahead.pieces import Network
from maps.limits import LimitRow
from maps.railmap import RailMap
from maps.route import RouteRow
from onboard.braking import judge
from onboard.braking.answer import blank_frame, fill_in
from onboard.braking.buildup import Motion
from onboard.braking.coordinates import CoordinateDoubt
from onboard.braking.dangers import Dangers
from onboard.braking.intervention import BRAKING, STATUS, Cause, Intervention, State
from onboard.braking.memory import Remembered
from onboard.braking.motion import (
    RollAway,
    Speedometer,
    body_of,
    is_setting_back,
    is_standstill,
    ways_to_leave,
)
from onboard.braking.override import Override, nearest_stops
from onboard.braking.placing import Place, Placer, Position, lacks_bounds
from onboard.braking.planning import shown
from onboard.braking.restarts import Carryover, doubts_of, possible_bodies
from onboard.braking.targets import Target
from onboard.braking.trip import Settings, Trip
from onboard.braking.view import Sight
from onboard.braking.way import Body
from onboard.frames.codec import Frame
from onboard.frames.listener import SILENT_S
from onboard.train.braked import braked_train
from onboard.train.description import Train

log = logging.getLogger(__name__)

# An interval wider than this places the train nowhere.
WIDEST_M = 20_000.0
# A monitored target that has come this much further off is approached afresh.
RECEDED_M = 50.0

# The causes that a temporary limit with dates may be.
_DATED = ("ceiling", "limit", "stop")

# Of several tracks or directions, the worst gives the target, and all give these.
_LOWEST_OF_ALL = (*range(judge.CEILING, judge.EMERGENCY_AT + 1), judge.TO_INDICATION)


class Supervisor:
    """Give it the frames in order: an intervention lasts from one to the next."""

    def __init__(
        self,
        railmap: RailMap,
        train: Train | None,
        limits: Sequence[LimitRow] = (),
        route: Sequence[RouteRow] | None = None,
    ) -> None:
        self._map, self._network = railmap, Network(railmap.tracks)
        self._placer, self._speedometer = Placer(railmap), Speedometer()
        self._doubt = CoordinateDoubt(railmap, self._network)
        self._dangers, self._intervention, self._override = Dangers(), Intervention(), Override()
        self._roll_away, self._carryover = RollAway(), Carryover()
        self._blank = blank_frame(railmap.id)
        braked = None if train is None else braked_train(train)
        self._own = Settings(braked, tuple(limits), tuple(route or ()))
        self._trip_name: tuple[object, object] | None = None
        self._settings = self._own
        self._trip = self._start_trip(self._own)
        self._trip_fault: str | None = None
        self._run = self._seq = None
        # The time of the last frame, and that since the one before.
        self._t, self._step_s = -math.inf, 0.0
        # The target whose monitoring has begun, and the nearest that the train has been to it.
        self._monitored: Target | None = None
        self._nearest_m = math.inf
        # The track on which the train last moved, and the way.
        self._moved: tuple[int, int] | None = None

    def step(self, frame: Frame) -> Frame:
        if is_new_run := (run := frame.get("run")) != self._run:
            self._lose_sight()
            self._carryover.new_run()
        self._run, self._seq = run, frame.get("seq")
        try:
            position = msgspec.convert(frame, Position)
        except msgspec.ValidationError:
            return self.unknown(frame.get("t"), "bad_frame")
        t = position.t or 0.0
        after_gap = is_new_run or not 0 <= t - self._t <= SILENT_S
        self._t, self._step_s = t, t - self._t if t > self._t > -math.inf else 0.0
        self._dangers.loops.prove(position.occupancy or {}, t, after_gap)
        answer = self._answer(position)
        if answer["reason"] is not None:
            self._dangers.hear_unplaced(position.aspect)
            self._override.run((position.speed_mps or 0.0) * self._step_s)
        return answer

    def _answer(self, position: Position) -> Frame:
        if position.map is not None and position.map != self._map.id:
            return self.unknown(position.t, "other_map")
        self._follow_trip(position)
        if self._trip_fault or self._trip is None:
            return self.unknown(position.t, self._trip_fault or "no_train")
        if position.mode in ("init", "lost"):
            return self.unknown(position.t, "no_position")
        if not (places := self._placer.places(position)):
            return self.unknown(position.t, "off_map")
        if position.speed_mps is None:
            return self.unknown(position.t, "no_speed")
        for place in places:
            if place.high_m - place.low_m > WIDEST_M:
                return self.unknown(position.t, "no_position")
        return self._supervise(self._trip, position, places, position.speed_mps)

    def remembered(self) -> Remembered:
        """What a restart must not forget."""
        now, signals, loops = self._intervention, self._dangers.signals, self._dangers.loops
        on_map = (tuple(signals.known.items()), loops.blocked, self._override.granted)
        state = now.state if now.state in BRAKING else State.NONE
        return Remembered(
            self._map.id if any(on_map) else None, state, now.cause, now.doubts, *on_map
        )

    def resume(self, status: str | None, kept: Remembered) -> None:
        """Take over the intervention that was in force before a restart, and what was known."""
        now = self._intervention
        if status == STATUS[kept.state]:
            now.state, now.cause, now.doubts = kept.state, kept.cause, kept.doubts
        elif status is not None:
            now.state, now.cause = State(status), Cause("resumed")
        if kept.map == self._map.id:
            self._dangers.signals.known = dict(kept.signals)
            self._dangers.loops.blocked = kept.loops
            self._override.resume(kept.override)

    def silence(self, t: float | None) -> Frame:
        """The frame to send while no position frames come."""
        return self.unknown(t, "no_frames")

    def unknown(self, t: float | None, reason: str) -> Frame:
        """A frame that supervises nothing. An intervention in force stays in force."""
        self._lose_sight()
        self._intervention.lose_sight()
        frame = self._headed(t, "unknown")
        frame["reason"], frame["alarms"] = reason, []
        return frame

    def _headed(self, t: float | None, quiet_status: str) -> Frame:
        frame, now = self._blank.copy(), self._intervention
        frame["run"], frame["seq"], frame["t"] = self._run, self._seq, t
        frame["status"] = quiet_status if now.state is State.NONE else STATUS[now.state]
        if now.cause is not None:
            frame["cause"], frame["cause_name"] = now.cause
        return frame

    def _lose_sight(self) -> None:
        self._moved = None
        if self._trip is not None:
            self._trip.forget()

    def _start_trip(self, settings: Settings) -> Trip | None:
        train, limits, route = settings
        if train is None:
            return None
        return Trip(self._map, self._network, self._doubt, train, limits, route)

    def _follow_trip(self, position: Position) -> None:
        """Take up what `chainage set` has changed. Until it is here, nothing is supervised."""
        name = None if position.trip_id is None else (self._run, position.trip_id)
        if name == self._trip_name and self._trip_fault != "trip_pending":
            return
        self._trip_name, self._trip_fault = name, None
        if name is not None and position.trip is None:
            self._trip_fault = "trip_pending"
            return
        try:
            settings = self._own if name is None else self._own.changed_by(position.trip)
            if settings != self._settings:
                trip = self._start_trip(settings)
                if trip is not None and self._trip is not None:
                    trip.ways.take_trail(self._trip.ways)
                self._trip, self._settings = trip, settings
        except InputError as error:
            log.warning("The trip that was set cannot be supervised: %s", error)
            self._trip_fault = "bad_trip"

    def _supervise(
        self, trip: Trip, position: Position, places: list[Place], speed_mps: float
    ) -> Frame:
        self._carryover.fill(position, places)
        motion = self._speedometer.motion(position, speed_mps, self._step_s)
        if not motion[0]:
            for place in places:
                place.direction = 0
        trip.set_time(position.utc)
        sights, at_danger = self._look(trip, position, places, motion)
        worst, out = 0, self._judge(sights[0], motion, at_danger[0])
        for number in range(1, len(sights)):
            rival = self._judge(sights[number], motion, at_danger[number])
            if _severity(rival) > _severity(out):
                worst, out, rival = number, rival, out
            for slot in _LOWEST_OF_ALL:
                out[slot] = min(out[slot], rival[slot])
        sight = sights[worst]
        is_rolling = self._roll_away.is_rolling(position, places[0], motion[0], self._step_s)
        if out[judge.LEVEL] > judge.INDICATION or self._intervention.state is not State.NONE:
            doubts = self._doubts(trip, position, places[0])
            self._intervention.review(motion, out[judge.ALLOWED], doubts)
            if (level := int(out[judge.LEVEL])) > judge.INDICATION:
                is_sure = level < judge.EMERGENCY or not doubts
                if is_sure or self._is_sure(trip, position.cab, places, motion, sights, at_danger):
                    doubts = frozenset()
                self._intervention.call_for(level, self._cause(sight, out), doubts)
        if (signal := self._dangers.signals.overrun) is not None:
            self._intervention.call_for(judge.EMERGENCY, Cause("signal_passed", shown(signal.name)))
        if is_rolling and trip.train.brake_on_roll_away:
            self._intervention.call_for(judge.EMERGENCY, Cause("roll_away"))

        frame = self._headed(position.t, "indication" if out[judge.LEVEL] else "normal")
        target = fill_in(frame, trip, sight, at_danger[worst], out, speed_mps)
        if target is not None and out[judge.MONITORING]:
            self._monitor(target, frame["target_distance_m"])
        else:
            self._monitored = None
        frame["override"] = self._override.described(self._t)
        if is_standstill(motion) and (stops := nearest_stops(sights, at_danger)):
            distance_m, stop = stops[0]
            frame["next_stop"] = {
                "kind": stop.kind,
                "name": shown(stop.name),
                "distance_m": distance_m,
            }
        if is_rolling:
            frame["alarms"].append("roll_away")
        if self._dangers.signals.not_mapped:
            frame["alarms"].append("signal_not_mapped")
        if lacks_bounds(position):
            frame["alarms"].append("bounds_missing")
        if len(sights) > len(places):
            frame["alarms"].append("direction_unknown")
        return frame

    def _look(
        self, trip: Trip, position: Position, places: list[Place], motion: Motion
    ) -> tuple[list[Sight], list[list[int]]]:
        """Each way that is supervised, and the rows of the signals and loops that are stops."""
        override, moving = self._override, motion[0] > 0
        trip.lift(override.keys, override.ceiling_mps)
        sights = trip.sights(self._bodies(trip, position.cab, places, motion[0]))
        setting_back = is_setting_back(places[0], position.cab)
        rows = self._dangers.rows(position, self._t, sights, moving, setting_back, override.keys)
        # A change counts from the next frame, when the signal that was excused has been passed.
        if override.granted is not None:
            override.run(motion[0] * self._step_s)
            override.follow(self._t, sights)
        if position.override is not None:
            stops = nearest_stops(sights, rows) if is_standstill(motion) else []
            override.grant(position.override, stops)
        return sights, rows

    def _doubts(self, trip: Trip, position: Position, place: Place) -> frozenset[str]:
        loops = (f"loop {name}" for name in self._dangers.loops.unproved)
        return frozenset((*doubts_of(position, place, trip), *loops))

    def _is_sure(
        self,
        trip: Trip,
        cab: str | None,
        places: list[Place],
        motion: Motion,
        sights: list[Sight],
        at_danger: list[list[int]],
    ) -> bool:
        """Whether the emergency brake is called for however the doubts are settled."""
        verdicts: dict[int, list[bool]] = {}
        for sight, rows in zip(sights, at_danger, strict=True):
            view, body, unproved = sight.view, sight.body, self._dangers.loops.unproved
            doubtful = [row for name in unproved for row in view.loops.get(name, ())]
            proved = [row for row in rows if row not in doubtful]
            here = (body.track, body.direction * body.antenna_m)
            number = [(place.track, place.along_m) for place in places].index(here)
            for possible in possible_bodies(trip, places[number], body.direction, cab):
                out = self._judge(Sight(view, possible), motion, proved)
                may_have_lapsed = trip.lacks_utc and self._cause(sight, out).kind in _DATED
                is_called_for = out[judge.LEVEL] == judge.EMERGENCY and not may_have_lapsed
                verdicts.setdefault(number, []).append(is_called_for)
        return any(map(all, verdicts.values()))

    def _cause(self, sight: Sight, out: list[float]) -> Cause:
        if out[judge.CAUSE] < 0:
            return Cause(
                "override" if out[judge.CEILING] == self._override.ceiling_mps else "ceiling"
            )
        target = sight.view.targets[int(out[judge.CAUSE])]
        is_passed = sight.body.estimated_front_m >= target.x_m + target.doubt_m
        kind = "signal_passed" if target.kind == "signal" and is_passed else target.kind
        return Cause(kind, shown(target.name))

    def _bodies(self, trip: Trip, cab: str | None, places: list[Place], speed: float) -> list[Body]:
        track, direction = places[0].track, places[0].direction
        if direction and self._moved != (track, direction):
            if self._moved == (track, -direction):
                trip.forget()
            self._moved = (track, direction)
        bodies = []
        for place in places:
            trip.ways.note(place.track, place.along_m)
            if place.direction:
                bodies.append(body_of(trip, place, place.direction, cab))
                continue
            last = self._moved[1] if self._moved and self._moved[0] == place.track else None
            bodies += [
                body_of(trip, place, way, cab) for way in ways_to_leave(place, cab, speed, last)
            ]
        return bodies

    def _judge(self, sight: Sight, motion: Motion, at_danger: list[int]) -> list[float]:
        view, body, row = sight.view, sight.body, -1
        if self._monitored is not None:
            row = view.rows.get(self._monitored.key, -1)
            if row >= 0 and view.targets[row].x_m - body.front_m > self._nearest_m + RECEDED_M:
                row = -1
        return view.judge(body, motion, at_danger, self._override.ceiling_mps, row)

    def _monitor(self, target: Target, distance_m: float) -> None:
        is_new = self._monitored is None or self._monitored.key != target.key
        if is_new or distance_m < self._nearest_m:
            self._nearest_m = distance_m
        self._monitored = target


def _severity(out: list[float]) -> tuple[float, float, float]:
    return out[judge.LEVEL], -out[judge.PERMITTED], -out[judge.TO_INDICATION]
