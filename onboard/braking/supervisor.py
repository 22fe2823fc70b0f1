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
from onboard.braking.answer import STATUSES, blank_frame, fill_in
from onboard.braking.buildup import Motion
from onboard.braking.dangers import Dangers
from onboard.braking.motion import Speedometer, body_of, is_standstill, ways_to_leave
from onboard.braking.placing import Place, Placer, Position, lacks_bounds
from onboard.braking.targets import Target
from onboard.braking.trip import Settings, Trip
from onboard.braking.view import Sight
from onboard.braking.way import Body
from onboard.frames.codec import Frame
from onboard.train.braked import braked_train
from onboard.train.description import Train

log = logging.getLogger(__name__)

# An interval wider than this places the train nowhere.
WIDEST_M = 20_000.0
# A monitored target that has come this much further off is approached afresh.
RECEDED_M = 50.0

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
        self._dangers = Dangers()
        self._blank = blank_frame(railmap.id)
        braked = None if train is None else braked_train(train)
        self._own = Settings(braked, tuple(limits), tuple(route or ()))
        self._trip_name: tuple[object, object] | None = None
        self._settings = self._own
        self._trip = self._start_trip(self._own)
        self._trip_fault: str | None = None
        self._run = self._seq = None
        self._level = judge.NORMAL
        # The target whose monitoring has begun, and the nearest that the train has been to it.
        self._monitored: Target | None = None
        self._nearest_m = math.inf
        # The track on which the train last moved, and the way.
        self._moved: tuple[int, int] | None = None

    def step(self, frame: Frame) -> Frame:
        if (run := frame.get("run")) != self._run:
            self._lose_sight()
        self._run, self._seq = run, frame.get("seq")
        try:
            position = msgspec.convert(frame, Position)
        except msgspec.ValidationError:
            return self.unknown(frame.get("t"), "bad_frame")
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

    def resume(self, status: str) -> None:
        """Take over an intervention that was in force before a restart."""
        self._level = STATUSES.index(status)

    def silence(self, t: float | None) -> Frame:
        """The frame to send while no position frames come."""
        return self.unknown(t, "no_frames")

    def unknown(self, t: float | None, reason: str) -> Frame:
        """A frame that supervises nothing. An intervention in force stays in force."""
        self._lose_sight()
        if self._level < judge.SERVICE:
            self._level = judge.NORMAL
        frame = self._blank.copy()
        status = STATUSES[self._level] if self._level else "unknown"
        frame.update(run=self._run, seq=self._seq, t=t, status=status, reason=reason, alarms=[])
        return frame

    def _lose_sight(self) -> None:
        self._moved = None
        if self._trip is not None:
            self._trip.forget()

    def _start_trip(self, settings: Settings) -> Trip | None:
        train, limits, route = settings
        return None if train is None else Trip(self._map, self._network, train, limits, route)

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
        motion = self._speedometer.motion(position, speed_mps)
        sights = trip.sights(self._bodies(trip, position.cab, places, motion[0]))
        at_danger = self._dangers.rows(position.aspect, position.occupancy, motion[0] > 0, sights)
        sight = sights[0]
        out = self._judge(sight, motion, at_danger[0])
        for place in range(1, len(sights)):
            rival = self._judge(sights[place], motion, at_danger[place])
            if _severity(rival) > _severity(out):
                sight, out, rival = sights[place], rival, out
            for slot in _LOWEST_OF_ALL:
                out[slot] = min(out[slot], rival[slot])
        self._latch(int(out[judge.LEVEL]), out[judge.ALLOWED], motion)

        frame = self._blank.copy()
        frame["run"], frame["seq"], frame["t"] = self._run, self._seq, position.t
        frame["status"] = STATUSES[self._level]
        target = fill_in(frame, trip, sight, out, speed_mps)
        if target is not None and out[judge.MONITORING]:
            self._monitor(target, frame["target_distance_m"])
        else:
            self._monitored = None
        if self._dangers.signal_not_mapped:
            frame["alarms"].append("signal_not_mapped")
        if lacks_bounds(position):
            frame["alarms"].append("bounds_missing")
        if len(sights) > len(places):
            frame["alarms"].append("direction_unknown")
        return frame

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
        return view.judge(body, motion, at_danger, row)

    def _monitor(self, target: Target, distance_m: float) -> None:
        is_new = self._monitored is None or self._monitored.key != target.key
        if is_new or distance_m < self._nearest_m:
            self._nearest_m = distance_m
        self._monitored = target

    def _latch(self, level: int, allowed_mps: float, motion: Motion) -> None:
        if level >= self._level:
            holds = False
        elif self._level == judge.EMERGENCY:
            holds = not is_standstill(motion)
        else:
            holds = (
                self._level >= judge.OVERSPEED and motion[0] - judge.SAME_SPEED_MPS > allowed_mps
            )
        if not holds:
            self._level = level


def _severity(out: list[float]) -> tuple[float, float, float]:
    return out[judge.LEVEL], -out[judge.PERMITTED], -out[judge.TO_INDICATION]
