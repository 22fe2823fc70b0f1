"""The tracks that a survey may move, with their splines' control points numbered as one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from drivers.common.arrays import Floats
from maps.build.centreline import Centreline, Frames, basis
from maps.build.geometry import Flags, Ints
from maps.build.packing import unpacked
from maps.railmap import RailMap
from onboard.offline.surveying.adjustment import HELD, Adjustment, Term


class Places(NamedTuple):
    """Metres along are the rough map's throughout a survey, however its lines move."""

    track: Ints
    along: Floats
    sense: Floats  # 1 where the train runs towards rising metres

    def some(self, chosen: Ints | Flags) -> "Places":
        return Places(self.track[chosen], self.along[chosen], self.sense[chosen])


class Lines:
    """Arrays have a value for each control point. Each point moves only sideways."""

    def __init__(self, railmap: RailMap) -> None:
        self.railmap = railmap
        self.shapes = [unpacked(railmap, number) for number in range(len(railmap.tracks))]
        self.now = [shape.line for shape in self.shapes]
        counts = [len(line.controls) for line in self.now]
        self._firsts = np.append(0, np.cumsum(counts))
        self.track = np.repeat(np.arange(len(counts)), counts)
        self.step_m = np.repeat([line.step_m for line in self.now], counts)
        self.along = (np.arange(len(self.track)) - self._firsts[self.track] - 1) * self.step_m
        self.rough = self.frames(Places(self.track, self.along, np.ones(len(self.track))))
        self.rough_sigma = np.concatenate(
            [
                np.interp(self.along[self.of(number)], *shape.accuracy.T[:2])
                for number, shape in enumerate(self.shapes)
            ]
        )
        self.moved = np.zeros(len(self.track))  # to the left

    def of(self, track: int) -> slice:
        return slice(self._firsts[track], self._firsts[track + 1])

    def move(self, moved: Floats) -> None:
        for track in np.unique(self.track[moved != self.moved]).tolist():
            own, rough = self.of(track), self.shapes[track].line
            controls = rough.controls + moved[own, None] * self.rough.left[own]
            self.now[track] = Centreline(controls, rough.length_m)
        self.moved = moved

    def frames(self, places: Places) -> Frames:
        """Forward and left are the train's."""
        rows = np.empty((len(places.track), 10))
        for track, some in _by_track(places):
            rows[some] = np.column_stack(self.now[track].frames(places.along[some]))
        rows[:, 3:] *= places.sense[:, None]
        return Frames(rows[:, :3], rows[:, 3:6], rows[:, 6:9], rows[:, 9])

    def nearest(self, places: Places) -> Ints:
        first = self._firsts[places.track]
        return first + 1 + np.round(places.along / self.step_m[first]).astype(np.intp)

    def value(self, places: Places, numbers: Ints) -> Term:
        """A spline whose control points are these unknowns, at each place."""
        firsts, shares = np.empty(len(places.track), np.intp), np.empty((len(places.track), 4))
        for track, some in _by_track(places):
            line = self.now[track]
            first, shares[some] = basis(places.along[some], line.spans, line.step_m)
            firsts[some] = self._firsts[track] + first
        return Term(numbers[firsts[:, None] + np.arange(4)], shares)

    def slope(self, places: Places, numbers: Ints) -> Term:
        """As `value`, its rise for each metre along the track."""
        touched = self.value(places, np.arange(len(self.track))).numbers
        step_m = self.step_m[touched[:, 0]]
        t = (places.along - self.along[touched[:, 1]]) / step_m
        shares = [-((1 - t) ** 2), t * (3 * t - 4), 1 + t * (2 - 3 * t), t**2]
        return Term(numbers[touched], np.column_stack(shares) / (2 * step_m[:, None]))

    def unknowns(self, adjustment: Adjustment, free: Flags) -> Ints:
        numbers = np.full(len(free), HELD)
        numbers[free] = adjustment.unknowns(int(free.sum()))
        return numbers

    def widened(self, marked: Flags, reach_m: float) -> Flags:
        """With the points within reach along each track."""
        wide = marked.copy()
        for track in np.unique(self.track[marked]).tolist():
            size = 2 * round(reach_m / self.now[track].step_m) + 1
            wide[self.of(track)] = maximum_filter1d(marked[self.of(track)], size)
        return wide

    def near(self, marked: Flags, reach_m: float) -> Flags:
        """The points of any track that are within reach of a marked one."""
        tree = KDTree(self.rough.points[marked])
        return tree.query(self.rough.points, distance_upper_bound=reach_m)[0] <= reach_m

    def links(self) -> tuple[Places, Places]:
        """Both sides of each link."""
        rows = [
            (
                number,
                link.along_m,
                link.direction,
                link.to_track,
                link.to_along_m,
                link.to_direction,
            )
            for number, track in enumerate(self.railmap.tracks)
            for link in track.links
        ]
        columns = np.reshape(rows, (-1, 6)).T
        return (
            Places(columns[0].astype(np.intp), columns[1], columns[2]),
            Places(columns[3].astype(np.intp), columns[4], columns[5]),
        )


def _by_track(places: Places) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(places.track, kind="stable")
    tracks, firsts = np.unique(places.track[order], return_index=True)
    return zip(tracks.tolist(), np.split(order, firsts[1:]), strict=False)
