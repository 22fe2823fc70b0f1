"""A position frame in, a supervision frame out. Nothing here opens a file or reads a clock."""

import logging
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import msgspec

from drivers.errors import InputError
from maps.ahead.pieces import Network
from maps.limits import LimitRow
from maps.railmap import RailMap
from maps.route import RouteRow
from onboard.braking import judge
from onboard.braking.buildup import Motion
from onboard.braking.dangers import Loops, Sight, Signals
from onboard.braking.motion import Speedometer, body_of, directions, is_standstill
from onboard.braking.placing import Place, Placer, Position
from onboard.braking.planning import shown
from onboard.braking.targets import Target
from onboard.braking.trip import Settings, Trip
from onboard.braking.view import View
from onboard.braking.way import Body
from onboard.frames.codec import VERSION, Frame
from onboard.train.braked import braked_train
from onboard.train.description import Train

log = logging.getLogger(__name__)

STATUSES = ("normal", "indication", "overspeed", "warning", "service_brake", "emergency_brake")
MONITORING = ("ceiling", "target", "release")

# An interval wider than this places the train nowhere.
WIDEST_M = 20_000.0
# A monitored target that has come this much further off is approached afresh.
RECEDED_M = 50.0

_NOT_SUPERVISING: Frame = dict.fromkeys(
    (
        *("v", "kind", "run", "seq", "t", "map", "status", "reason", "monitoring", "speed_mps"),
        *("max_speed_mps", "ceiling_mps", "permitted_mps", "warning_mps", "intervention_mps"),
        *("emergency_mps", "release_mps", "target_mps", "target_distance_m", "target_name"),
        *("target_kind", "indication_distance_m", "alarms", "ahead"),
    )
)


class Verdict(NamedTuple):
    out: list[float]
    view: View
    body: Body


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
        self._signals, self._loops = Signals(), Loops()
        self._blank = {**_NOT_SUPERVISING, "v": VERSION, "kind": "supervision", "map": railmap.id}
        braked = None if train is None else braked_train(train)
        self._own = Settings(braked, tuple(limits), tuple(route or ()))
        self._trip_name: tuple[object, object] | None = None
        self._settings = self._own
        self._trip = self._start_trip(self._own)
        self._trip_fault: str | None = None
        self._run = self._seq = None
        self._level = judge.NORMAL
        self._monitored: tuple[Hashable, float] | None = None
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
        motion = self._speedometer.motion(position, position.speed_mps)
        return self._supervise(self._trip, position, places, motion)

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
        self, trip: Trip, position: Position, places: list[Place], motion: Motion
    ) -> Frame:
        bodies = self._bodies(trip, position.cab, places, motion[0])
        sights = trip.sights(bodies)
        at_danger = self._signals.at_danger(position.aspect, motion[0] > 0, sights)
        self._loops.add_stops(position.occupancy or {}, sights, at_danger)
        verdicts = [
            Verdict(sight[0].judge(sight[1], motion, rows, self._monitored_row(sight)), *sight)
            for sight, rows in zip(sights, at_danger, strict=True)
        ]
        verdict = verdicts[0] if len(verdicts) == 1 else _most_restrictive(verdicts)
        self._latch(verdict.out, motion)
        frame = self._frame(trip, position, verdict)
        if len(bodies) > len(places):
            frame["alarms"].append("direction_unknown")
        return frame

    def _bodies(self, trip: Trip, cab: str | None, places: list[Place], speed: float) -> list[Body]:
        track, _, _, _, direction, _ = places[0]
        if direction and self._moved != (track, direction):
            if self._moved == (track, -direction):
                trip.forget()
            self._moved = (track, direction)
        bodies = []
        for place in places:
            last = self._moved[1] if self._moved and self._moved[0] == place.track else None
            for way in directions(place, cab, speed, last):
                bodies.append(body_of(trip, place, way, cab))
            trip.ways.note(place.track, place.along_m)
        return bodies

    def _monitored_row(self, sight: Sight) -> int:
        if self._monitored is not None:
            (view, body), (key, nearest_m) = sight, self._monitored
            row = view.rows.get(key)
            if row is not None and view.targets[row].x_m - body.front_m <= nearest_m + RECEDED_M:
                return row
        return -1

    def _latch(self, out: list[float], motion: Motion) -> None:
        if self._level == judge.EMERGENCY:
            holds = not is_standstill(motion)
        else:
            is_fast = motion[0] - judge.SAME_SPEED_MPS > out[judge.ALLOWED]
            holds = is_fast and self._level >= judge.OVERSPEED
        self._level = max(int(out[judge.LEVEL]), self._level if holds else judge.NORMAL)

    def _frame(self, trip: Trip, position: Position, verdict: Verdict) -> Frame:
        out, view, body = verdict
        frame = self._blank.copy()
        frame["run"], frame["seq"], frame["t"] = self._run, self._seq, position.t
        frame["status"] = STATUSES[self._level]
        frame["monitoring"] = MONITORING[int(out[judge.MONITORING])]
        frame["speed_mps"], frame["max_speed_mps"] = position.speed_mps, trip.train.max_speed_mps
        frame["ceiling_mps"], frame["permitted_mps"] = out[judge.CEILING], out[judge.PERMITTED]
        frame["warning_mps"] = out[judge.WARNING_AT]
        frame["intervention_mps"] = out[judge.SERVICE_AT]
        frame["emergency_mps"] = out[judge.EMERGENCY_AT]
        target = view.targets[int(out[judge.SHOWN])] if out[judge.SHOWN] >= 0 else None
        if target is not None:
            frame["target_mps"], frame["target_name"] = target.speed_mps, shown(target.name)
            frame["target_distance_m"] = max(0.0, target.x_m - body.front_m)
            frame["target_kind"] = target.kind
            if target.kind == "signal" and trip.train.release_mps:
                frame["release_mps"] = trip.train.release_mps
        if target is not None and out[judge.MONITORING]:
            self._monitor(target.key, frame["target_distance_m"])
        else:
            self._monitored = None
            if out[judge.TO_INDICATION] < math.inf:
                frame["indication_distance_m"] = out[judge.TO_INDICATION]
        frame["alarms"] = self._alarms(trip, position, verdict, target)
        frame["ahead"] = view.planning.ahead(body.front_m)
        return frame

    def _monitor(self, key: Hashable, distance_m: float) -> None:
        if self._monitored is None or self._monitored[0] != key or distance_m < self._monitored[1]:
            self._monitored = (key, distance_m)

    def _alarms(
        self, trip: Trip, position: Position, verdict: Verdict, target: Target | None
    ) -> list[str]:
        out, view, body = verdict
        front_m = body.front_m
        to_m = front_m if target is None else max(front_m, target.x_m)
        alarms = []
        if view.assumed.meet(front_m, to_m):
            alarms.append("gradient_assumed")
        if view.too_steep.meet(front_m, to_m):
            alarms.append("brakes_too_weak")
        if target is not None and view.fork_m <= target.x_m:
            alarms.append("branches_ahead")
        if trip.ways.legs and view.leg is None:
            alarms.append("off_route")
        if view.map_end_m - front_m < trip.braking_reach_m(position.speed_mps or 0.0):
            alarms.append("map_ends")
        if out[judge.CEILING] == 0 or (target is not None and target.x_m < front_m):
            alarms.append("stop_passed")
        if self._signals.not_mapped:
            alarms.append("signal_not_mapped")
        return alarms


def _most_restrictive(verdicts: list[Verdict]) -> Verdict:
    """The worst verdict's target, with the lowest of every verdict's speeds."""
    worst = min(
        verdicts,
        key=lambda v: (-v.out[judge.LEVEL], v.out[judge.PERMITTED], v.out[judge.TO_INDICATION]),
    )
    for slot in (*range(judge.CEILING, judge.EMERGENCY_AT + 1), judge.TO_INDICATION):
        worst.out[slot] = min(verdict.out[slot] for verdict in verdicts)
    return worst
