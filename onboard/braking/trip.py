"""What changes from trip to trip: the train, the temporary limits and the route."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from drivers.errors import InputError
from maps.ahead.features import Features, steepest_permille
from maps.ahead.pieces import Network
from maps.limits import LimitRow, place_limits
from maps.railmap import RailMap
from maps.route import RouteRow, resolve_route
from onboard.braking import judge
from onboard.braking.targets import ABOVE_TOP_MPS
from onboard.braking.view import HORIZON_M, Sight, View
from onboard.braking.way import Body, Ways
from onboard.train.braked import BrakedTrain, braked_train
from onboard.train.description import parse_train

SET_TRAIN = "the train that was set"


class Settings(NamedTuple):
    train: BrakedTrain | None
    limits: tuple[LimitRow, ...]
    route: tuple[RouteRow, ...]

    def changed_by(self, sent: Any) -> "Settings":
        """With a frame's `trip`. Its limits are added; its train and its route replace these."""
        try:
            trip = msgspec.convert(sent, _Sent)
        except msgspec.ValidationError as error:
            raise InputError(str(error)) from error
        train = self.train
        if trip.train:
            train = braked_train(parse_train(trip.train, SET_TRAIN), SET_TRAIN)
            train.say_assumptions(SET_TRAIN)
        return Settings(train, self.limits + (trip.limits or ()), trip.route or self.route)


class _Sent(Struct):
    train: str | None = None
    limits: tuple[LimitRow, ...] | None = None
    route: tuple[RouteRow, ...] | None = None


class Trip:
    """A train on a map with its limits and route, and the views that are in use."""

    def __init__(
        self,
        railmap: RailMap,
        network: Network,
        train: BrakedTrain,
        limits: Sequence[LimitRow],
        route: Sequence[RouteRow],
    ) -> None:
        self.train = train
        self.ways = Ways(network, resolve_route(railmap, route))
        self._features = Features(railmap.tracks, place_limits(railmap, limits))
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
                view = View(self.train, self._features, self.ways, body, leg, self.longest_reach_m)
            sights.append(Sight(view, body))
        self._sights = sights
        return sights

    def forget(self) -> None:
        """After a reversal or a gap, nothing is known of how the train came here."""
        self.ways.forget()
        self._sights = []
