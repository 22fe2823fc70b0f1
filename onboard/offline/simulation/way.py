"""The true rail under a journey, as dense points on the WGS 84 ellipsoid."""

from dataclasses import dataclass

import numpy as np
from pyproj import Geod

from drivers.common.arrays import Floats
from onboard.offline.simulation.scenario import Line
from onboard.offline.simulation.stream import Stream

GEOD = Geod(ellps="WGS84")
# A chord this long leaves a 300 m curve by under 2 mm.
STEP_M = 2.0

STRAIGHT_M = (300, 1300)
ARC_M = (250, 700)
TRANSITION_M = 100
GRADE_M = (700, 1600)
GRADE_RAMP_M = 200
# Curves turn back towards the line's general heading beyond this, so it never crosses itself.
MAX_SWING_RAD = 0.9
# Between the two labels of a jump, so that the knots keep rising.
JUMP_WIDTH_M = 1e-6


@dataclass(frozen=True)
class Rail:
    """Geometry alone. Headings are degrees from north; curvature is 1/m, left positive."""

    way_m: Floats
    lat: Floats
    lon: Floats  # unwrapped: it runs on past 180°
    heading_deg: Floats
    curvature: Floats

    @classmethod
    def through(cls, lat: Floats, lon: Floats) -> "Rail":
        leaving, back, length = GEOD.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])
        # A turn is the angle between the two geodesics that meet at a point, as a gyro feels it.
        turn = (back[:-1] - leaving[1:]) % 360 - 180
        curvature = np.pad(2 * np.radians(turn) / (length[:-1] + length[1:]), 1, mode="edge")
        heading = np.append(leaving, back[-1] + 180) + np.pad(turn / 2, 1)
        way_m = np.append(0, np.cumsum(length))
        return cls(
            way_m, lat, np.unwrap(lon, period=360), np.unwrap(heading, period=360), curvature
        )

    @classmethod
    def laid(cls, lat: float, lon: float, heading_deg: float, curvature: Floats) -> "Rail":
        """From a point and a heading, with one curvature for each `STEP_M`."""
        heading = np.radians(heading_deg) - np.cumsum(curvature) * STEP_M
        plane = np.append(0, np.cumsum(STEP_M * np.exp(1j * heading)))
        origin = np.ones(len(plane))
        lons, lats, _ = GEOD.fwd(
            lon * origin, lat * origin, np.degrees(np.angle(plane)), np.abs(plane)
        )
        return cls.through(lats, lons)

    @property
    def length_m(self) -> float:
        return float(self.way_m[-1])

    def at(self, values: Floats, way_m: Floats) -> Floats:
        return np.interp(way_m, self.way_m, values)

    def point(
        self, way_m: Floats, east_m: Floats | float = 0.0, north_m: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Latitude and longitude, moved by an error. Beyond its ends the rail runs straight on."""
        beyond = way_m - np.clip(way_m, 0, self.length_m)
        heading = np.radians(self.at(self.heading_deg, way_m))
        shift = north_m + 1j * east_m + beyond * np.exp(1j * heading)
        lat, lon = self.at(self.lat, way_m), self.at(self.lon, way_m)
        lon, lat, _ = GEOD.fwd(lon, lat, np.degrees(np.angle(shift)), np.abs(shift))
        return lat, lon


@dataclass(frozen=True)
class Section:
    """A part of the way with one line's name and no jump. Its labels are linear between knots."""

    line: str | None
    way_m: Floats
    coordinate_m: Floats

    @property
    def rising(self) -> int:
        """1 if the coordinate rises along the way, and −1 if it falls."""
        return 1 if self.coordinate_m[-1] >= self.coordinate_m[0] else -1


@dataclass(frozen=True)
class Way:
    rail: Rail
    gradient: Floats  # at each point of the rail: a fraction, uphill along the way
    sections: tuple[Section, ...]
    limits: tuple[tuple[float, float, float], ...] = ()  # from, to, km/h
    tunnels_m: tuple[tuple[float, float], ...] = ()
    objects: tuple[tuple[float, str, str], ...] = ()  # a given map's: place, kind and name

    def section_at(self, way_m: Floats) -> np.ndarray:
        starts = [section.way_m[0] for section in self.sections[1:]]
        return np.searchsorted(starts, way_m, side="right")

    def coordinate(self, way_m: Floats) -> Floats:
        knots = [
            section.way_m + JUMP_WIDTH_M * number for number, section in enumerate(self.sections)
        ]
        labels = [section.coordinate_m for section in self.sections]
        return np.interp(way_m, np.concatenate(knots), np.concatenate(labels))


def made_up_way(line: Line, stream: Stream) -> Way:
    curvature = made_up_curvature(line, stream.of("curves"))
    rail = Rail.laid(line.lat, line.lon, stream.within((0, 360)), curvature)
    first_m = 1000 * float(stream.rng.integers(10, 600))
    if line.first_post_m is not None:
        first_m = line.first_post_m
    labels = np.linspace(0, line.length_m, int(line.length_m / line.post_spacing_m) + 2)
    # Posts keep their order however far they are scattered.
    reach_m = line.post_spacing_m / 3
    scatter = np.clip(stream.noise(line.post_scatter_m, len(labels)), -reach_m, reach_m)
    labels[1:-1] = line.post_spacing_m * np.arange(1, len(labels) - 1)
    scatter[[0, -2, -1]] = 0
    section = Section(None, labels + scatter, first_m + labels)
    return Way(rail, made_up_gradient(line, rail, stream.of("grades")), (section,), line.limits)


def made_up_curvature(line: Line, stream: Stream) -> Floats:
    """Straights and circular arcs, joined by transitions in which curvature changes evenly."""
    knots, values, swing = [0.0], [0.0], 0.0
    while knots[-1] < line.length_m and not line.straight:
        radius = float(np.exp(stream.within((np.log(line.radius_m[0]), np.log(line.radius_m[1])))))
        side = stream.sign() if abs(swing) < MAX_SWING_RAD / 2 else -int(np.sign(swing))
        arc_m = min(stream.within(ARC_M), 1.5 * MAX_SWING_RAD * radius)
        transition_m = min(TRANSITION_M, arc_m / 2)
        parts = [stream.within(STRAIGHT_M), transition_m, arc_m - transition_m, transition_m]
        knots += (knots[-1] + np.cumsum(parts)).tolist()
        values += [0, side / radius, side / radius, 0]
        swing += side * arc_m / radius
    return np.interp(np.arange(0, line.length_m, STEP_M), knots, values)


def made_up_gradient(line: Line, rail: Rail, stream: Stream) -> Floats:
    knots: list[float] = []
    values: list[float] = []
    start_m = 0.0
    while start_m < rail.length_m:
        end_m = start_m + stream.within(GRADE_M)
        knots += [start_m, end_m]
        values += 2 * [stream.within((-1, 1)) * line.gradient_permille / 1000]
        start_m = end_m + GRADE_RAMP_M
    gradient = np.interp(rail.way_m, knots, values)
    for from_m, to_m, permille in line.climbs:
        within = np.minimum(rail.way_m - from_m, to_m - rail.way_m) / GRADE_RAMP_M + 0.5
        gradient += np.clip(within, 0, 1) * (permille / 1000 - gradient)
    return gradient
