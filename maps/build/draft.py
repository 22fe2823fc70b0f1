"""A track while the map is being built."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from drivers.common.arrays import Floats, Ints
from maps.build.centreline import SEARCH_STEP_M, Centreline
from maps.build.labelling import Labelling
from maps.build.survey import Post, Row
from maps.model import TRAIN_CLASSES, Gradient, Limit, Link, Track, TrackObject, TrainClass, Use


@dataclass(eq=False)
class Draft:
    id: str
    line: str
    centreline: Centreline
    lateral_sigma: Floats  # at each of the centreline's knots
    surveyed: Floats  # metres along of the points that shaped it
    labelling: Labelling
    in_network: bool = False
    posts: list[tuple[float, Post]] = field(default_factory=list)  # with their metres along
    links: list[Link] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    # Limits that depend on the train. Under None are those of a train that names no class.
    by_class: dict[TrainClass | None, list[Limit]] = field(default_factory=dict)
    uses: list[Use] = field(default_factory=list)
    heights: Floats = field(default_factory=lambda: np.empty((0, 2)))  # along, height
    gradients: list[Gradient] = field(default_factory=list)
    gradient_rows: Floats = field(default_factory=lambda: np.empty((0, 3)))
    objects: list[TrackObject] = field(default_factory=list)

    @property
    def length_m(self) -> float:
        return self.centreline.length_m

    def on_track(self, along_m: float) -> float:
        return min(max(float(along_m), 0.0), self.length_m)

    def is_meant_by(self, row: Row) -> bool:
        named = Track(self.id, self.line, self.length_m)
        return row.line in (None, self.line) and named.is_called(row.track)

    def add_limit(self, limit: Limit, train_class: TrainClass | None) -> None:
        """One class's limit also holds for a train that names none."""
        if train_class is None:
            self.limits.append(limit)
            return
        for name in (None, *TRAIN_CLASSES):
            self.by_class.setdefault(name, []).extend([limit] * (name in (None, train_class)))

    def track(self) -> Track:
        def limits(name: TrainClass | None) -> tuple[Limit, ...]:
            both = self.limits + self.by_class.get(name, [])
            return tuple(sorted(both, key=lambda at: (at.from_m, at.to_m, repr(at))))

        lowest = self.by_class.get(None)
        return Track(
            self.id,
            self.line,
            self.length_m,
            tuple(sorted(set(self.links), key=lambda link: (link.along_m, repr(link)))),
            tuple(self.labelling.jumps),
            limits(None),
            tuple(self.gradients),
            tuple(sorted(set(self.objects), key=lambda at: (at.along_m, repr(at)))),
            tuple(
                (name, limits(name))
                for name in TRAIN_CLASSES
                if self.by_class.get(name, lowest) != lowest
            ),
            tuple(sorted(self.uses, key=lambda use: use.from_m)),
        )


class Feet(NamedTuple):
    """Where a track passes points. A point that it passes twice is listed twice."""

    numbers: Ints
    along: Floats
    offset: Floats

    def nearest(self) -> "Feet":
        order = np.argsort(np.abs(self.offset), kind="stable")
        chosen = order[np.unique(self.numbers[order], return_index=True)[1]]
        return Feet(self.numbers[chosen], self.along[chosen], self.offset[chosen])


def feet(line: Centreline, points: KDTree, radius_m: float) -> Feet:
    """The feet of those points that lie within a radius of the line or of its ends."""
    samples = line.samples(SEARCH_STEP_M)
    pairs = points.sparse_distance_matrix(
        line.search_tree, radius_m + SEARCH_STEP_M, output_type="ndarray"
    )
    pairs = pairs[np.lexsort((pairs["j"], pairs["i"]))]
    passes = np.cumsum(
        (np.diff(pairs["i"], prepend=-1) != 0) | (np.diff(pairs["j"], prepend=0) > 1)
    )
    order = np.argsort(pairs["v"], kind="stable")
    closest = pairs[order[np.unique(passes[order], return_index=True)[1]]]
    along, offset = line.project(points.data[closest["i"]], samples[closest["j"]])
    near = np.hypot(offset, along - np.clip(along, 0, line.length_m)) <= radius_m
    return Feet(closest["i"][near], along[near], offset[near])
