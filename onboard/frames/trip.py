"""A position frame's `trip`: what `chainage set` has given the daemon."""

import msgspec
from msgspec import Struct

from drivers.errors import InputError
from maps.limits import LimitRow
from maps.route import RouteRow

SET_TRAIN = "the train that was set"


class SentTrip(Struct):
    train: str | None = None
    limits: tuple[LimitRow, ...] | None = None
    route: tuple[RouteRow, ...] | None = None


def sent_trip(trip: object) -> SentTrip:
    try:
        return msgspec.convert(trip, SentTrip)
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from error
