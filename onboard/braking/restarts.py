"""What a daemon that has just started does not know yet, and what may be assumed meanwhile."""

from collections.abc import Iterator, Sequence

from msgspec import structs

from onboard.braking.motion import body_of
from onboard.braking.placing import Place, Position
from onboard.braking.trip import Trip
from onboard.braking.way import Body

# In this time no locomotive is turned round, and no driver changes ends and starts.
CARRY_OVER_S = 30.0


class Carryover:
    """Fills the first frames of a new run with the cab, the facing and the UTC of the old one."""

    def __init__(self) -> None:
        self._last: tuple[Position, Place] | None = None
        self._before: tuple[Position, Place] | None = None

    def new_run(self) -> None:
        self._before = self._before or self._last

    def fill(self, position: Position, places: list[Place]) -> None:
        if self._before is not None:
            old, was = self._before
            since_s = (position.t or 0.0) - (old.t or 0.0)
            if 0 < since_s < CARRY_OVER_S:
                if position.cab is None:
                    position.cab, position.reverser = old.cab, old.reverser
                if position.utc is None and old.utc is not None:
                    position.utc = old.utc + since_s
                for place in places:
                    if place.facing is None and place.track == was.track:
                        place.facing = was.facing
            else:
                self._before = None
        self._last = position, places[0]


def doubts_of(position: Position, place: Place, trip: Trip) -> Iterator[str]:
    """What a frame leaves open, so that the worst is supervised."""
    for name, is_open in (
        ("cab", position.cab is None),
        ("facing", place.facing is None),
        ("direction", place.direction is None),
        ("utc", trip.lacks_utc),
    ):
        if is_open:
            yield name


def possible_bodies(trip: Trip, place: Place, direction: int, cab: str | None) -> Sequence[Body]:
    """The train as it lies for each cab and facing that the frame leaves open."""
    return [
        body_of(trip, structs.replace(place, facing=facing), direction, one)
        for one in ([cab] if cab else ["a", "b"])
        for facing in ([place.facing] if place.facing else [1, -1])
    ]
