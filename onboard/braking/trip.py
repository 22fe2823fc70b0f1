"""What changes from trip to trip: the train, the temporary limits and the route."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from maps.ahead.features import Features, steepest_permille
from maps.ahead.pieces import Network
from maps.limits import LimitRow, place_limits
from maps.railmap import RailMap
from maps.route import RouteRow, resolve_route
from onboard.braking import judge
from onboard.braking.coordinates import CoordinateDoubt
from onboard.braking.targets import ABOVE_TOP_MPS, Key
from onboard.braking.view import HORIZON_M, Railway, Sight, View
from onboard.braking.way import Body, Ways
from onboard.frames.trip import SET_TRAIN, sent_trip
from onboard.train.braked import BrakedTrain, braked_train
from onboard.train.description import parse_train


class Settings(NamedTuple):
    train: BrakedTrain | None
    limits: tuple[LimitRow, ...]
    route: tuple[RouteRow, ...]

    def changed_by(self, sent: Any) -> "Settings":
        """With a frame's `trip`. Its limits are added; its train and its route replace these."""
        trip, train = sent_trip(sent), self.train
        if trip.train:
            train = braked_train(parse_train(trip.train, SET_TRAIN), SET_TRAIN)
            train.say_assumptions(SET_TRAIN)
        return Settings(train, self.limits + (trip.limits or ()), trip.route or self.route)


class Trip:
    """A train on a map with its limits and route, and the views that are in use."""

    def __init__(
        self,
        railmap: RailMap,
        network: Network,
        doubt: CoordinateDoubt,
        train: BrakedTrain,
        limits: Sequence[LimitRow],
        route: Sequence[RouteRow],
    ) -> None:
        self.train = train
        self.ways = Ways(network, resolve_route(railmap, route))
        self._map, self._doubt, self._limits = railmap, doubt, limits
        self._periods = [row.period for row in limits if row.period]
        self._railway = Railway(self._features(limits), doubt.of_object)
        # The limits in force are those of any UTC in this span, or of none if it is None.
        self._span: tuple[float, float] | None = None
        self.holds_unclear_limits = self.lacks_utc = bool(self._periods)
        self._weakest_mps2 = min(figure for _, figure in train.safe_mps2 + train.service_mps2)
        self._delay_s = sum(train.to_slow) + train.traction_cutoff_s
        self._delay_s += judge.T_DRIVER_S + judge.indication_s(train.to_slow.service_s)
        descent = max(steepest_permille(railmap.tracks), train.unknown_descent_permille)
        self.longest_reach_m = self.braking_reach_m(
            train.max_speed_mps + ABOVE_TOP_MPS / 2, -descent
        )
        self._sights: list[Sight] = []
        # By the cab in use, then by whether cab A leads (1) or trails (−1): the least and the most
        # that the train reaches ahead of the antenna, and the most behind it.
        self.reaches_m = {
            cab: {
                leads: (*train.reach_m(cab, ahead), train.reach_m(cab, behind)[1])
                for leads, ahead, behind in ((1, "a", "b"), (-1, "b", "a"), (0, None, None))
            }
            for cab in ("a", "b", None)
        }

    def set_time(self, utc: float | None) -> None:
        """A limit with dates is in force within them, and whenever UTC is not known."""
        if not self._periods:
            return
        span = self._span
        if self.lacks_utc if utc is None else span and span[0] <= utc < span[1]:
            return
        self._span, rows = None, self._limits
        if utc is not None:
            bounds = [at for p in self._periods for at in (p.from_utc, p.to_utc) if at is not None]
            self._span = (
                max((at for at in bounds if at <= utc), default=-math.inf),
                min((at for at in bounds if at > utc), default=math.inf),
            )
            rows = [row for row in rows if row.period is None or row.period.holds(utc)]
        self.lacks_utc = utc is None
        self.holds_unclear_limits = utc is None or any(p.unclear for p in self._periods)
        self._railway, self._sights = self._railway._replace(features=self._features(rows)), []

    def lift(self, stops: frozenset[Key], speed_mps: float) -> None:
        if stops != self._railway.lifted:
            self._railway = self._railway._replace(lifted=stops, lifted_mps=speed_mps)
            self._sights = []

    def _features(self, rows: Sequence[LimitRow]) -> Features:
        tracks = self._doubt.tracks_for(self.train.train_class)
        return Features(tracks, self._doubt.lengthened(place_limits(self._map, rows)))

    def braking_reach_m(self, speed_mps: float, permille: float = 0.0) -> float:
        """No target further off than this can give an Indication."""
        deceleration = self._weakest_mps2 + self.train.gradient_mps2(permille)
        if deceleration <= 0:
            return HORIZON_M
        return min(HORIZON_M, speed_mps**2 / (2 * deceleration) + speed_mps * self._delay_s)

    def sights(self, bodies: Sequence[Body]) -> list[Sight]:
        """A view for each body. The first body is the reported one."""
        sights: list[Sight] = []
        for body in bodies:
            leg = self.ways.leg_of(body, leads=not sights) if self.ways.legs else None
            for sight in self._sights:
                if (view := sight.view).serves(body, leg):
                    break
            else:
                view = View(self.train, self._railway, self.ways, body, leg, self.longest_reach_m)
            sights.append(Sight(view, body))
        self._sights = sights
        return sights

    def forget(self) -> None:
        """After a reversal or a gap, nothing is known of how the train came here."""
        self.ways.forget()
        self._sights = []
