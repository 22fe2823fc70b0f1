"""What the train is to run today, what `chainage set` changes of it, and how far it has come."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from drivers.errors import InputError
from maps.limits import LimitRow
from onboard.advisor.course import Halt, Trip
from onboard.advisor.dynamics import Dynamics, build_dynamics, check_train
from onboard.advisor.inputs import Service
from onboard.advisor.line import SHORTEST_RUN_M
from onboard.advisor.railway import Railway
from onboard.advisor.timetable import DAY_S, Clock
from onboard.frames.codec import Frame
from onboard.frames.trip import SET_TRAIN, SentTrip, sent_trip
from onboard.train.description import parse_train

log = logging.getLogger(__name__)

# A timetable names a station by one coordinate. A train that stands this near it has called there.
AT_STOP_M = 100.0
# A train may begin this far before its first station, as at the far end of a yard.
BEFORE_START_M = 2000.0
# One that is first seen this far beyond it has already left.
UNDER_WAY_M = 1000.0
# A train that runs this long before its departure is not the one in the timetable.
TOO_EARLY_S = 1800.0


class Stage(NamedTuple):
    """The way from some place to the next timed stop, with distances from that place."""

    trip: Trip
    due_s: float
    name: str | None


class Duty:
    """`describe` gives the service on a railway, and its `time_s` is None for the fastest run.

    `service` is that on the `railway` as it is given, or None until a route is set.
    `either_way` says that no flag gave the direction, so that the train's own is taken.
    Unless `start_is_given`, the running time counts from wherever the train is.
    """

    def __init__(
        self,
        railway: Railway,
        dynamics: Dynamics,
        describe: Callable[[Railway], Service],
        service: Service | None,
        zone: tzinfo | None = None,
        late_s: float = 0.0,
        either_way: bool = False,
        start_is_given: bool = True,
    ) -> None:
        self._railway, self._own_dynamics, self._describe = railway, dynamics, describe
        self._zone, self._late_s, self._either_way = zone, late_s, either_way
        self._start_is_given = start_is_given
        assert railway.railmap
        self.railmap, self.dynamics, self.service = railway.railmap, dynamics, service
        # Count the changes that outdate a plan, and those after which it cannot even stand in.
        self.edition = self.stages = 0
        self._trip_name: tuple[object, object] | None = None
        self._sent: SentTrip | None = SentTrip()
        # The limits, the route that was set, the class and the way that `service` is for.
        own = tuple(railway.limits), None, railway.train_class, False
        self._service_for: object = service and own
        self._way: object = railway.route, False
        self._fault: str | None = None
        self._reversed = False
        self.begin()

    def begin(self) -> None:
        """From the start, as when the frames' time has run backwards."""
        self.stages += 1
        self.has_arrived = False
        # When the train may leave the stop that it last came to, and where that is.
        self.leaves_s, self._called_m = -math.inf, 0.0
        # False if time had to be counted from a guess, so that the lateness is not known.
        self.knows_lateness = True
        self._calls_made = 0
        # The frames' `t` at the timetabled departure, and whether that is now fixed.
        self._origin_t, self._is_timed = math.nan, False

    def update(self, position: Frame) -> str | None:
        """Take up the frame's trip and the limits that are in force. Returns why that fails."""
        name = position.get("trip_id") and (position["run"], position["trip_id"])
        if name != self._trip_name:
            if name and position.get("trip") is None:
                return "trip_pending"
            self._trip_name = name
            self._take(position.get("trip") if name else {})
        if self._sent is None:
            return "bad_trip"
        limits = _in_force((*self._railway.limits, *(self._sent.limits or ())), position["utc"])
        wanted = limits, self._sent.route, self.dynamics.description.train_class, self._reversed
        if wanted != self._service_for:
            self._service_for, self._fault = wanted, self._renew_service(limits, self._sent)
        return self._fault

    def _take(self, trip: object) -> None:
        before = self._sent
        try:
            self._sent = sent = sent_trip(trip)
            if before is None or sent.train != before.train:
                self.dynamics, self.edition = self._train_of(sent), self.edition + 1
        except InputError as error:
            log.warning("The trip that was set cannot be advised on: %s", error)
            self._sent = None

    def _train_of(self, sent: SentTrip) -> Dynamics:
        if not sent.train:
            return self._own_dynamics
        train = parse_train(sent.train, SET_TRAIN)
        check_train(train, SET_TRAIN)
        return build_dynamics(train, self._own_dynamics.voltage_share)

    def _renew_service(self, limits: tuple[LimitRow, ...], sent: SentTrip) -> str | None:
        railway = replace(
            self._railway,
            route=sent.route or self._railway.route,
            limits=limits,
            train_class=self.dynamics.description.train_class,
        )
        self.edition += 1
        if self._way != (way := (railway.route, self._reversed)):
            self._way, self.stages = way, self.stages + 1
        try:
            service = self._describe(railway)
        except InputError as error:
            log.warning("There is no advice until a route is set that fits: %s", error)
            self.service = None
            return "no_route"
        if self._reversed:
            line = service.trip.line
            turned = replace(service.trip, line=line.between(line.length_m, 0.0))
            service = service._replace(trip=turned)
        self.service = service
        return None

    def front_m(self, position: Frame) -> float | None:
        """Where the head of the train is, if it is on its way and does not run against it."""
        assert self.service and self._sent
        line, railmap = self.service.trip.line, self.railmap
        places = [(position.get("track"), position["along_m"])]
        if None in places[0] and position["coordinate_m"] is not None:
            found = railmap.find(position["line"], position["coordinate_m"])
            places = [(railmap.tracks[track].id, along_m) for track, along_m in found]
        for track, along_m in places:
            if (rail := line.rail_at(track, along_m)) is None:
                continue
            looks = (position["facing"] or 0) * {"a": 1, "b": -1, None: 0}[position["cab"]]
            if (position["direction"] or looks) == -rail.direction:
                may_turn = self._either_way and not self._sent.route and not self._is_timed
                self._reversed ^= may_turn
                return None
            ends_m = self.dynamics.description.antenna_to_end_m or (0.0, 0.0)
            nose_m = ends_m[position["facing"] == -rail.direction]
            front_m = rail.distance_m(along_m) + nose_m
            return front_m if front_m >= -BEFORE_START_M else None
        return None

    def time_s(self, position: Frame, front_m: float, is_standing: bool) -> float | None:
        """Since the timetabled departure. With no clock, that was when the train moved off.

        A train that is first seen on its way, as after a restart, is taken to be keeping time.
        """
        assert self.service
        t, clock = position["t"], self.service.clock
        if clock is None:
            if not self._is_timed:
                self.knows_lateness = not (self._start_is_given and front_m > UNDER_WAY_M)
                run_s = 0.0 if self.knows_lateness else _scheduled_s(self.service, front_m)
                self._origin_t, self._is_timed = t - self._late_s - run_s, not is_standing
        elif (utc := position["utc"]) is not None:
            middle_s = (self.service.time_s or 0.0) / 2
            self._origin_t = t - utc + _nearest(clock, self._zone, utc - middle_s)
            self._is_timed |= not is_standing
            self.leaves_s = max(self.leaves_s, 0.0)
        return None if math.isnan(self._origin_t) else t - self._origin_t

    def is_out_of_time(self, time_s: float, is_standing: bool) -> bool:
        return time_s < -TOO_EARLY_S and not is_standing

    def call_at_stops(self, front_m: float, time_s: float, is_standing: bool) -> None:
        """A stop is done with once the train has stood at it, or has run past."""
        assert self.service
        trip = self.service.trip
        for halt in (*trip.halts, Halt(trip.line.length_m))[self._calls_made :]:
            to_go_m = halt.distance_m - front_m
            if to_go_m > (AT_STOP_M if is_standing else -AT_STOP_M):
                return
            if to_go_m >= -AT_STOP_M:
                arrival_s = time_s if halt.arrival_s is None else max(time_s, halt.arrival_s)
                self.leaves_s, self._called_m = arrival_s + halt.dwell_s, halt.distance_m
            self._calls_made, self.stages = self._calls_made + 1, self.stages + 1
            self.has_arrived = self._calls_made > len(trip.halts)

    def is_waiting(self, front_m: float, time_s: float) -> bool:
        """Whether the train is at a stop before its departure, even if it draws up the platform."""
        return time_s < self.leaves_s and abs(front_m - self._called_m) <= AT_STOP_M

    def to_stop_m(self, front_m: float) -> float:
        assert self.service
        return self.service.trip.stops_m()[self._calls_made + 1] - front_m

    def stage(self, from_m: float) -> Stage:
        """`from_m` lies before the next stop by more than the shortest run."""
        assert self.service
        trip, time_s, _ = self.service
        end_name = dict(trip.line.places).get(trip.line.length_m)
        last = Halt(trip.line.length_m, 0.0, time_s or -DAY_S, end_name)
        ahead = (*trip.halts[self._calls_made :], last)
        end = next(halt for halt in ahead if halt.arrival_s is not None)
        halts = ahead[: ahead.index(end)]
        between = from_m + SHORTEST_RUN_M, end.distance_m
        passes = (place for place in trip.passes if between[0] < place.distance_m < between[1])
        part = replace(
            trip,
            line=trip.line.between(from_m, end.distance_m),
            halts=tuple(replace(it, distance_m=it.distance_m - from_m) for it in halts),
            passes=tuple(replace(it, distance_m=it.distance_m - from_m) for it in passes),
            end_speed_mps=trip.end_speed_mps if end is last else 0.0,
        )
        return Stage(part, end.arrival_s or 0.0, end.name)


def _in_force(limits: tuple[LimitRow, ...], utc: float | None) -> tuple[LimitRow, ...]:
    """As for the braking module, a limit with dates also holds whenever UTC is not known."""
    return tuple(row for row in limits if not row.period or utc is None or row.period.holds(utc))


def _scheduled_s(service: Service, distance_m: float) -> float:
    """When a train at a steady speed between its timed places would be there."""
    trip = service.trip
    dwells_s = {halt.distance_m: halt.dwell_s for halt in trip.halts}
    places_m, times_s = [0.0], [0.0]
    for place_m, time_s, _ in trip.timings(service.time_s or 0.0):
        places_m += [place_m, place_m]
        times_s += [time_s, time_s + dwells_s.get(place_m, 0.0)]
    return float(np.interp(distance_m, places_m, times_s))


def _nearest(clock: Clock, zone: tzinfo | None, utc: float) -> float:
    """The moment nearest to `utc` at which the railway's clocks show the departure."""
    now = datetime.fromtimestamp(utc, UTC if clock.is_utc else zone)
    midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
    days = (midnight + timedelta(days, clock.departure_s) for days in (-1, 0, 1))
    return min((day.timestamp() for day in days), key=lambda moment: abs(moment - utc))
