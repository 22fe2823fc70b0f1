"""What a map says about the railway, apart from its geometry.

A map is a set of tracks. Metres along a track start at 0 and have no jumps; the coordinate is the
label on the posts, and rises with them, except at a jump. A direction is 1 towards rising metres
and −1 towards falling ones.
"""

from typing import Literal, NewType, get_args

from msgspec import Struct

Coordinate = NewType("Coordinate", float)
Along = NewType("Along", float)

ObjectKind = Literal["signal", "switch", "crossing", "station", "tunnel_portal", "loop", "tag"]
# Some railways sign a limit for each class of train.
TrainClass = Literal["freight", "passenger", "tilting"]
TRAIN_CLASSES: tuple[TrainClass, ...] = get_args(TrainClass)


class Limit(Struct, frozen=True, array_like=True, gc=False):
    """A speed limit, with `from_m <= to_m`. A limit of 0 is a stop that must not be passed."""

    from_m: Along
    to_m: Along
    limit_kmh: float
    name: str | None = None
    direction: int = 0  # 0: it holds both ways


class Gradient(Struct, frozen=True, array_like=True, gc=False):
    """Uphill towards rising metres. Where no stretch covers a place, its gradient is unknown."""

    from_m: Along
    to_m: Along
    permille: float


class TrackObject(Struct, frozen=True, array_like=True, gc=False):
    along_m: Along
    kind: ObjectKind
    name: str | None = None  # of a tag (a balise or an RFID tag): the id that it sends
    direction: int = 0  # the direction of the trains that it applies to; 0: both


class Link(Struct, frozen=True, array_like=True):
    """A train that passes `along_m` in `direction` may go on along track number `to_track`.

    It does so from `to_along_m`, in `to_direction`. A link within a track is a switch whose other
    branch is the track itself. A way that can be run in both senses is two links.
    """

    along_m: Along
    direction: int
    to_track: int
    to_along_m: Along
    to_direction: int


class Jump(Struct, frozen=True, array_like=True):
    along_m: Along
    before_m: Coordinate
    after_m: Coordinate


class Use(Struct, frozen=True, array_like=True, gc=False):
    """How a stretch is normally run. It guides the choice of a route, and forbids nothing."""

    from_m: Along
    to_m: Along
    direction: int = 0  # the usual one; 0: both, or not known
    siding: bool = False  # a yard, spur, loop or crossover, as against a running line


class Track(Struct, frozen=True):
    """One unbranched run of rail. Each tuple is sorted by metres along it."""

    id: str  # unique in the map: the frames' `track`
    line: str  # shared by the tracks of one line: the frames' `line`
    length_m: float
    links: tuple[Link, ...] = ()
    jumps: tuple[Jump, ...] = ()
    limits: tuple[Limit, ...] = ()
    gradients: tuple[Gradient, ...] = ()
    objects: tuple[TrackObject, ...] = ()
    # `limits` are the lowest of any class. A class that is allowed more has its own full set.
    class_limits: tuple[tuple[TrainClass, tuple[Limit, ...]], ...] = ()
    uses: tuple[Use, ...] = ()

    def limits_for(self, train_class: TrainClass | None) -> tuple[Limit, ...]:
        return next((own for name, own in self.class_limits if name == train_class), self.limits)

    def is_called(self, name: str | None) -> bool:
        """Whether a table's `track` cell means this track. An empty cell means every track."""
        return name is None or self.id in (name, f"{self.line}/{name}")
