"""What survey files say, before any of it is believed. Importers fill a `Survey`."""

from dataclasses import dataclass, field
from typing import NamedTuple

from drivers.common.arrays import Floats
from drivers.errors import InputError
from maps.model import ObjectKind, TrainClass

# The name of a line that nothing names. A file's name would make the map's id depend on it.
UNNAMED_LINE = "1"
MAX_COORDINATE_M = 100_000_000  # ten times the longest line
LONGEST_TRACK_M = 12_000_000.0  # Moscow to Vladivostok is 9,300 km
HEIGHTS_M = (-500, 6000)  # no railway lies lower or higher


@dataclass(frozen=True, slots=True, kw_only=True)
class Row:
    line: str | None = None
    track: str | None = None
    overlap_pass: int | None = None  # where a jump repeats its coordinates: which time, from 1
    where: str = "survey"  # for messages: "posts.csv:9", or "area.osm: node 17"


@dataclass(frozen=True, slots=True)
class Post(Row):
    coordinate_m: float
    lat: float
    lon: float
    gradient_permille: float | None = None
    accuracy_m: float | None = None
    height_m: float | None = None
    # Errors that a post shares with its neighbours, which no smoothing removes.
    aside_sigma_m: float | None = None
    along_sigma_m: float | None = None
    nominal: bool = False  # the value is a sign's, hung on the nearest mast


@dataclass(frozen=True, slots=True)
class JumpRow(Row):
    before_m: float
    after_m: float


@dataclass(frozen=True, slots=True)
class GradientRow(Row):
    from_m: float
    to_m: float
    permille: float


@dataclass(frozen=True, slots=True)
class LimitRow(Row):
    from_m: float
    to_m: float
    limit_kmh: float
    name: str | None = None
    direction: int = 0
    train_class: TrainClass | None = None


@dataclass(frozen=True, slots=True)
class UseRow(Row):
    from_m: float
    to_m: float
    direction: int
    siding: bool


@dataclass(frozen=True, slots=True)
class ObjectRow(Row):
    coordinate_m: float
    kind: ObjectKind
    name: str | None = None
    direction: int = 0


@dataclass(frozen=True, slots=True)
class LinkRow(Row):
    """A train that passes a coordinate in a direction may go on from another place."""

    coordinate_m: float
    direction: int
    onto: Row
    onto_m: float


@dataclass(frozen=True, slots=True)
class PointObject(Row):
    """An object that is known by its place on the ground, and belongs to the nearest track."""

    lat: float
    lon: float
    kind: ObjectKind
    name: str | None = None
    direction: int = 0


class WayLimit(NamedTuple):
    first: float
    last: float
    limit_kmh: float
    direction: int
    name: str | None = None


class WayUse(NamedTuple):
    first: int
    last: int
    direction: int
    siding: bool


class WayObject(NamedTuple):
    vertex: float  # may lie between two
    kind: ObjectKind
    name: str | None
    direction: int


@dataclass(eq=False)
class Way:
    """A drawn track. Its features lie at vertices, and their directions are the drawing's."""

    id: str
    line: str | None
    points: Floats  # Earth-centred
    accuracy_m: float
    where: str
    in_network: bool = False  # its source says how it joins others, so nothing is guessed
    # Under None are the limits of a train that names no class.
    limits: dict[TrainClass | None, list[WayLimit]] = field(default_factory=dict)
    uses: list[WayUse] = field(default_factory=list)
    heights: Floats | None = None  # at each point; NaN where there is none
    objects: list[WayObject] = field(default_factory=list)


class Passage(NamedTuple):
    """A train that reaches a vertex of one way, in a direction, may go on along another."""

    way: Way
    vertex: int
    direction: int
    to_way: Way
    to_vertex: int
    to_direction: int

    def backwards(self) -> "Passage":
        return Passage(
            self.to_way, self.to_vertex, -self.to_direction, self.way, self.vertex, -self.direction
        )


def refuse_endless_track(length_m: float, where: str) -> None:
    """Memory goes with a track's length, and a small file can zigzag round the Earth."""
    if length_m > LONGEST_TRACK_M:
        cause = f"this track is {length_m / 1000:,.0f} km long, and the limit is"
        raise InputError(f"{cause} {LONGEST_TRACK_M / 1000:,.0f} km. Check its points.", where)


class Findings:
    """What was distrusted and what was done about it, each said once."""

    def __init__(self) -> None:
        self._notes: dict[tuple[str, str], str] = {}

    def note(self, where: str, cause: str, action: str) -> None:
        self._notes.setdefault((where, cause), action)

    def lines(self) -> list[str]:
        return [f"{where}: {cause}. {action}." for (where, cause), action in self._notes.items()]


@dataclass
class Survey:
    posts: list[Post] = field(default_factory=list)
    jumps: list[JumpRow] = field(default_factory=list)
    gradients: list[GradientRow] = field(default_factory=list)
    limits: list[LimitRow] = field(default_factory=list)
    uses: list[UseRow] = field(default_factory=list)
    objects: list[ObjectRow] = field(default_factory=list)
    links: list[LinkRow] = field(default_factory=list)
    points: list[PointObject] = field(default_factory=list)
    ways: list[Way] = field(default_factory=list)
    passages: list[Passage] = field(default_factory=list)
    attribution: list[str] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)


def metres(value: float) -> str:
    """A coordinate as a user wrote it, so that it can be searched for."""
    return f"{value:.2f}".rstrip("0").rstrip(".")
