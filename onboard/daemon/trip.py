"""What changes from trip to trip, and a request to change it."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType, structs
from msgspec.structs import astuple

from drivers.errors import InputError
from drivers.readings import Cab
from maps.limits import LimitRow, place_limits
from maps.route import RouteError, RouteRow, resolve_route
from onboard.daemon.control import RowError
from onboard.frames.codec import MAX_DATAGRAM_BYTES, encode_frame
from onboard.train.braked import braked_train
from onboard.train.description import parse_train

# Importing it compiles kernels, and `chainage set` and the display must not wait for that.
if TYPE_CHECKING:
    from maps.railmap import RailMap

# A trip travels inside a position frame, and must leave room for the frame's own keys.
MAX_TRIP_BYTES = MAX_DATAGRAM_BYTES - 10_000
ID_DIGITS = 12


class Trip(Struct, frozen=True):
    train: str | None = None  # the file's text
    limits: tuple[LimitRow, ...] | None = None
    route: tuple[RouteRow, ...] | None = None
    cab: Cab | None = None

    def for_braking(self) -> tuple[str | None, dict[str, Any] | None]:
        """The `trip_id` and `trip` of a frame."""
        # A limit's period is its last cell, and is sent only if it has one.
        limits = self.limits and [row if row.period else astuple(row)[:-1] for row in self.limits]
        parts = {"train": self.train, "limits": limits, "route": self.route}
        if all(part is None for part in parts.values()):
            return None, None
        text = msgspec.json.encode(parts)
        return hashlib.sha256(text).hexdigest()[:ID_DIGITS], msgspec.json.decode(text)

    def check(self, railmap: RailMap | None) -> None:
        if self.train is not None:
            braked_train(parse_train(self.train, "the train"))
        for row, limit in enumerate(self.limits or ()):
            railmap = _needed(railmap, "limits")
            try:
                place_limits(railmap, [limit])
            except InputError as error:
                raise RowError(error.cause, "limits", row) from error
        if self.route:
            try:
                resolve_route(_needed(railmap, "a route"), self.route)
            except RouteError as error:
                raise RowError(error.cause, "route", error.place) from error


class Position(Struct, frozen=True):
    line: str | None
    coordinate_m: float
    accuracy_m: Annotated[float, Meta(gt=0)] | None = None
    facing: Literal[-1, 1] | None = None


class Authority(Struct, frozen=True):
    """To pass the stop of this kind and name, below a speed and within a distance and a time."""

    kind: str
    name: str | None
    speed_kmh: Annotated[float, Meta(gt=0, le=60)]
    distance_m: Annotated[float, Meta(gt=0, le=2000)]
    time_s: Annotated[float, Meta(gt=0, le=600)]


class Change(Struct, frozen=True, tag="set", tag_field="event", forbid_unknown_fields=True):
    """A part that is left out stays as it is, and one that is None is cleared."""

    train: str | UnsetType | None = UNSET
    limits: tuple[LimitRow, ...] | UnsetType | None = UNSET
    route: tuple[RouteRow, ...] | UnsetType | None = UNSET
    cab: Cab | UnsetType | None = UNSET
    position: Position | None = None
    override: Authority | None = None
    by_driver: bool = False  # entered at the display, which only a standing train allows

    def parts(self) -> dict[str, Any]:
        """The parts of the trip that it sets or clears."""
        parts = {name: getattr(self, name) for name in Trip.__struct_fields__}
        return {name: new for name, new in parts.items() if new is not UNSET}

    def applied_to(self, trip: Trip) -> Trip:
        return structs.replace(trip, **self.parts())

    def check(self, trip: Trip, railmap: RailMap | None) -> None:
        """Only the new parts are judged, so that an old one that no longer fits blocks nothing."""
        self.applied_to(Trip()).check(railmap)
        if self.position is not None:
            _needed(railmap, "a position")
        size = len(encode_frame(self.applied_to(trip).for_braking()[1] or {}))
        if size > MAX_TRIP_BYTES:
            raise InputError(
                f"train, limits and route come to {size:,} bytes, and a frame carries "
                f"{MAX_TRIP_BYTES:,}. Give only this trip's limits, and put the rest in the map."
            )


def _needed(railmap: RailMap | None, what: str) -> RailMap:
    if railmap is None:
        raise InputError(f"there is no map to place {what} on.")
    return railmap
