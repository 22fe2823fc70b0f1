"""A map, as plain Python asks it questions. Kernels ask through `maps.kernels`."""

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.jit import READ_ONLY, kernel
from maps import index, kernels, layout
from maps.labels import stretches, unbroken_runs
from maps.model import Track

# Hits on one track closer together than this are one hit, found from two cubes or pieces.
SAME_HIT_M = 1.0
USUAL_HITS = 16

ON_TRACK = f"{READ_ONLY}, int64, float64"


class RailMap:
    """Tracks, and the flat array that holds their geometry, networks and spatial index.

    A `track` argument that is a number is a place in `tracks`. A map never changes.
    """

    def __init__(
        self,
        map_id: str,
        tracks: tuple[Track, ...],
        data: Floats,
        attribution: tuple[str, ...],
        findings: tuple[str, ...],
        content: bytes,
        journeys: tuple[bytes, ...] = (),
    ) -> None:
        self.id, self.tracks, self.data = map_id, tracks, data
        self.attribution = attribution
        self.findings = findings  # what the builder distrusted, and what it did about it
        self.content = content  # the file's bytes, of which `data` is a view
        self.journeys = journeys  # marks of those that it was surveyed with
        self._numbers: dict[str, list[int]] = {}
        for number, track in enumerate(tracks):
            self._numbers.setdefault(track.line, []).append(number)
        self.lines = tuple(self._numbers)

    def nearby(self, lat: float, lon: float, radius_m: float) -> list[tuple[int, float, float]]:
        """Track, metres along and offset of each pass of a track near a point, nearest first.

        Off a track's end, metres along are negative or more than its length.
        """
        room, count = 0, USUAL_HITS
        while count > room:
            room = count
            hits = np.empty(room * index.HIT_WIDTH)
            count = index.search(self.data, lat, lon, radius_m, hits)
        found: list[tuple[int, float, float]] = []
        rows = hits.reshape(room, index.HIT_WIDTH)[:count].tolist()
        for _, track, along, offset in sorted(rows):
            if not any(track == seen and abs(along - at) < SAME_HIT_M for seen, at, _ in found):
                found.append((int(track), along, offset))
        return found

    def locate(self, track: int, hint_along: float, lat: float, lon: float) -> tuple[float, float]:
        """Metres along and offset (left positive) of a fix on one track, near the hint."""
        return _locate(self.data, self._checked(track), hint_along, lat, lon)

    def coordinate(self, track: int, along: float) -> float:
        return _coordinate(self.data, self._checked(track), along)

    def coordinate_range(
        self, track: int, along_from: float, along_to: float
    ) -> tuple[float, float]:
        """The least and greatest coordinate on a stretch."""
        return _coordinate_range(self.data, self._checked(track), along_from, along_to)

    def point(self, track: int, along: float) -> tuple[float, float]:
        """Latitude and longitude."""
        return self.rail(track, along)[:2]

    def rail(self, track: int, along: float) -> tuple[float, float, float, float]:
        """Latitude, longitude, heading in radians from east, and curvature; left is positive."""
        return _rail(self.data, self._checked(track), along)

    def survey(self, track: int, along: float) -> tuple[float, float, float, float, float]:
        """Gradient, its sigma (NaN if unknown), lateral sigma, coordinate sigma and spacing."""
        return _survey(self.data, self._checked(track), along)

    def tracks_of(self, line: str | None, track: str | None = None) -> list[int]:
        """The tracks of a line, or of all lines. `track` is an id, or its part after the line."""
        numbers = range(len(self.tracks)) if line is None else self._numbers.get(line, [])
        return [number for number in numbers if self.tracks[number].is_called(track)]

    def find(
        self, line: str | None, coordinate_m: float, track: str | None = None
    ) -> list[tuple[int, float]]:
        """Track and metres along of each place that bears a coordinate."""
        found = self.stretches(line, coordinate_m, coordinate_m, track)
        return [(number, along) for number, along, _ in found]

    def stretches(
        self, line: str | None, from_m: float, to_m: float, track: str | None = None
    ) -> list[tuple[int, float, float]]:
        """Track, start and end in metres along of each stretch within a range of coordinates."""
        return [
            (number, start, end)
            for number in self.tracks_of(line, track)
            for start, end in stretches(unbroken_runs(self.labels(number)), from_m, to_m)
        ]

    def labels(self, track: int) -> Floats:
        """Rows of metres along and coordinate, linear between them."""
        number = self._checked(track)
        return layout.profile_rows(self.data, number, layout.LABELS, layout.LABEL_WIDTH)

    def _checked(self, track: int) -> int:
        # Kernels check no bounds.
        if not 0 <= track < len(self.tracks):
            raise IndexError(f"the map has no track number {track}")
        return track


@kernel(f"UniTuple(float64, 2)({ON_TRACK}, float64, float64)")
def _locate(data: Floats, track: int, hint: float, lat: float, lon: float) -> tuple[float, float]:
    return kernels.locate_on(data, track, hint, lat, lon)


@kernel(f"float64({ON_TRACK})")
def _coordinate(data: Floats, track: int, along: float) -> float:
    return kernels.coordinate_at(data, track, along)


@kernel(f"UniTuple(float64, 2)({ON_TRACK}, float64)")
def _coordinate_range(data: Floats, track: int, start: float, end: float) -> tuple[float, float]:
    return kernels.coordinate_range(data, track, start, end)


@kernel(f"UniTuple(float64, 4)({ON_TRACK})")
def _rail(data: Floats, track: int, along: float) -> tuple[float, float, float, float]:
    return kernels.rail_at(data, track, along)


@kernel(f"UniTuple(float64, 5)({ON_TRACK})")
def _survey(data: Floats, track: int, along: float) -> tuple[float, float, float, float, float]:
    return kernels.survey_at(data, track, along)
