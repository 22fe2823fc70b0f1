"""The rough map with its lines moved and its gradients filled in. All else keeps its coordinate."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from msgspec.structs import replace
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from drivers.common.arrays import Floats
from maps.build.banded import Equations, Solution, differences
from maps.build.features import (
    GRADIENT_SIGMA,
    Slope,
    filled,
    gradient_profile,
    measured_slopes,
    slope_of,
)
from maps.build.geometry import Flags
from maps.build.packing import SURVEY_STEP_M, Shape, pack
from maps.file import new_map
from maps.model import Along, Gradient, Limit, Track, Use
from maps.railmap import RailMap
from onboard.offline.surveying.lines import Lines
from onboard.offline.surveying.plan import Plan
from onboard.offline.surveying.profile import Profile

Stretch = TypeVar("Stretch", Limit, Gradient, Use)
Moved = Callable[[float], Along]

UNMOVED_M = 0.01
GRADIENT_STEP_M = 50.0
# The rough map's gradient holds unless the runs put it so many sigmas off, over this length.
WRONG_SIGMAS, JUDGED_OVER_M = 3.0, 300.0
# The variance that the coordinate gains on the rail's length, a metre. A change of more than this
# share between two places is a stretched picket or a jump, and is kept.
LABEL_DRIFT_M, STRETCHED = 1e-4, 0.005
# So much of the coordinate's variance may be the posts' datum. Runs show that once a kilometre.
DATUM_SHARE, DATUM_EVERY_M, RUNS_M = 0.9, 1000.0, 0.3
# A shift that shows by so many sigmas is believed, whatever accuracy the posts claimed.
PLAIN_SHIFT_SIGMAS, ANY_SHIFT_M = 5.0, 10.0


def remade(
    lines: Lines, plan: Plan, profile: Profile, findings: list[str], marks: list[bytes]
) -> RailMap:
    rough, shapes = lines.railmap, list(lines.shapes)
    moves: dict[int, Moved] = {}
    gradients: dict[int, list[Gradient]] = {}
    changed = plan.covered | (np.abs(lines.moved) > UNMOVED_M) | np.isfinite(profile.sigma)
    for number in np.unique(lines.track[changed]).tolist():
        track = _Remade(lines, number, plan)
        moves[number] = track.moved
        gradients[number], rows = track.gradients(profile)
        shapes[number] = Shape(track.line, track.labels, rows, track.accuracy(plan))
    tracks = []
    for number, old in enumerate(rough.tracks):
        new = _carried(old, moves[number], gradients[number]) if number in moves else old
        links = tuple(
            replace(link, to_along_m=moves.get(link.to_track, Along)(link.to_along_m))
            for link in new.links
        )
        tracks.append(replace(new, links=links))
    findings, marks = [*rough.findings, *findings], [*rough.journeys, *marks]
    return new_map(tuple(tracks), pack(shapes), rough.attribution, findings, marks)


def _carried(track: Track, moved: Moved, gradients: list[Gradient]) -> Track:
    return replace(
        track,
        length_m=moved(track.length_m),
        links=tuple(replace(at, along_m=moved(at.along_m)) for at in track.links),
        jumps=tuple(replace(at, along_m=moved(at.along_m)) for at in track.jumps),
        objects=tuple(replace(at, along_m=moved(at.along_m)) for at in track.objects),
        limits=_stretches(track.limits, moved),
        class_limits=tuple((name, _stretches(own, moved)) for name, own in track.class_limits),
        uses=_stretches(track.uses, moved),
        gradients=tuple(gradients),
    )


def _stretches(stretches: tuple[Stretch, ...], moved: Moved) -> tuple[Stretch, ...]:
    return tuple(replace(at, from_m=moved(at.from_m), to_m=moved(at.to_m)) for at in stretches)


def _shift(left: Floats, moved_m: Floats, prior_m2: float) -> tuple[Floats, Floats]:
    """The shift on the ground that explains moves to the left, and its covariance.

    Posts may also stand all on one side of the rail, which puts none of them further along it.
    """
    design = np.column_stack([left, np.ones(len(left))])
    prior = np.diag(1 / np.array([prior_m2, prior_m2, prior_m2, ANY_SHIFT_M**2]))
    noise_m2 = np.var(moved_m) + UNMOVED_M
    for _ in range(2):
        covariance = np.linalg.inv(design.T @ design / noise_m2 + prior)
        found = covariance @ design.T @ moved_m / noise_m2
        noise_m2 = np.sum((moved_m - design @ found) ** 2) / (len(left) - 2) + RUNS_M**2
    return found[:3], covariance[:3, :3]


class _Remade:
    """One track. `knots` are rough metres along, and `feet` the new ones abreast of them."""

    def __init__(self, lines: Lines, number: int, plan: Plan) -> None:
        self._lines, self._number, self._rough = lines, number, lines.shapes[number]
        self._own, moved_line = lines.of(number), lines.now[number]
        self._covered: Flags = plan.covered[self._own][1:-1]
        self.line = moved_line.in_true_metres()
        self._knots = moved_line.knots
        self._feet = moved_line.arc_lengths(self._knots)
        self._feet[-1] = self.line.length_m
        self._label_sigma = np.interp(self._knots, *self._rough.accuracy.T[::2][:2])
        # Where each coordinate of the rough map now lies.
        self._places = self._feet + self._slips()
        labels = self._rough.labels
        along = np.setdiff1d(
            self._knots[:: max(int(SURVEY_STEP_M / self.line.step_m), 1)], labels[:, 0]
        )
        rows = np.vstack([labels, np.column_stack([along, np.interp(along, *labels.T)])])
        self.labels = self._carried(rows[np.argsort(rows[:, 0], kind="stable")])

    def moved(self, along_m: float) -> Along:
        return Along(float(np.interp(along_m, self._knots, self._places)))

    def _carried(self, rows: Floats) -> Floats:
        return np.column_stack([np.interp(rows[:, 0], self._knots, self._places), rows[:, 1:]])

    def _slips(self) -> Floats:
        """How far each coordinate moves along the rail, which is within its sigma.

        A line that was drawn aside has the wrong length in each curve, and its coordinates were
        spread over that length. They are spread again over the true one.
        """
        knots, step_m = self._knots, self._knots[1]
        shift = (np.interp(knots, *self._rough.labels.T) - self._feet)[:, None]
        change = np.diff(np.interp(knots, *self._rough.labels.T) - knots)
        is_kept = (np.abs(change) > STRETCHED * step_m) | ~self._covered[1:]
        variance = self._label_sigma**2 * SURVEY_STEP_M / step_m
        # An end or a switch stays abreast of where it was, and so meets the other track.
        joints = [link.along_m for link in self._lines.railmap.tracks[self._number].links]
        variance[np.round(np.array(joints) / step_m).astype(int)] = 1e-6
        seen = Equations(np.arange(len(knots)), np.ones((len(knots), 1)), shift, variance)
        kept = np.diff(shift, axis=0) * is_kept[:, None]
        even = differences([-1.0, 1.0], kept, np.full(len(kept), LABEL_DRIFT_M * step_m))
        slips = (shift - Solution(shift, seen, even).unknowns)[:, 0]
        most_m = np.minimum(2 * self._label_sigma, np.ptp(self._feet - knots))
        most_m = np.minimum(most_m, 0.01 * np.minimum(knots, knots[-1] - knots))
        return np.clip(slips, -most_m, most_m)

    def accuracy(self, plan: Plan) -> Floats:
        along, _, label_m, spacing_m = self._rough.accuracy.T
        size = round(SURVEY_STEP_M / self.line.step_m) | 1
        lateral_m = maximum_filter1d(plan.sigma_m[self._own][1:-1], size)
        covered = np.interp(along, self._knots, self._covered) == 1
        label_m = np.where(covered, self._coordinate_sigma(), label_m)
        spacing_m = np.where(covered, SURVEY_STEP_M, spacing_m)
        lateral_m = np.interp(along, self._knots, lateral_m)
        return self._carried(np.column_stack([along, lateral_m, label_m, spacing_m]))

    def _coordinate_sigma(self) -> Floats:
        """Posts that are all off one way are off along the line too. On a winding line that shows.

        The moves are fitted by one shift on the ground, whose part along the line stays unmended.
        """
        along, lateral_m, label_m, _ = self._rough.accuracy.T
        datum_m2 = DATUM_SHARE * np.minimum(lateral_m, label_m) ** 2
        size = round(DATUM_EVERY_M / self.line.step_m)
        rough, seen = self._lines.rough, np.flatnonzero(self._covered) + self._own.start + 1
        if len(seen) < 3 * size:
            return label_m
        seen = seen[: len(seen) // size * size].reshape(-1, size)
        left, moved_m = rough.left[seen].mean(axis=1), self._lines.moved[seen].mean(axis=1)
        shift, covariance = _shift(left, moved_m, ANY_SHIFT_M**2)
        if shift @ np.linalg.solve(covariance, shift) < PLAIN_SHIFT_SIGMAS**2:
            shift, covariance = _shift(left, moved_m, float(np.median(datum_m2)))
        forward = uniform_filter1d(rough.forward[self._own][1:-1], 3 * size, axis=0)
        shown_m2 = (forward @ shift) ** 2 + np.einsum("ij,jk,ik->i", forward, covariance, forward)
        return np.sqrt(label_m**2 - datum_m2 + np.interp(along, self._knots, shown_m2))

    def gradients(self, profile: Profile) -> tuple[list[Gradient], Floats]:
        railmap, number = self._lines.railmap, self._number
        stated = _stretches(railmap.tracks[number].gradients, self.moved)
        if not (measured := self._measured(profile)):
            return list(stated), self._carried(self._rough.gradients)
        slopes = [
            slope_of(new.from_m, new.to_m, new.permille, sigma if sigma > 0 else GRADIENT_SIGMA)
            for old, new in zip(railmap.tracks[number].gradients, stated, strict=True)
            for sigma in [railmap.survey(number, (old.from_m + old.to_m) / 2)[1]]
        ]
        return gradient_profile(filled(measured, slopes), self.line.length_m)

    def _measured(self, profile: Profile) -> list[Slope]:
        """Where the rough map has no gradient, a much poorer one, or a wrong one."""
        each = max(round(GRADIENT_STEP_M / self.line.step_m), 1)
        firsts = np.arange(0, self.line.spans, each)
        gradient, sigma = (values[self._own][1:-2] for values in profile)
        gradient = np.add.reduceat(gradient, firsts) / np.diff(firsts, append=len(gradient))
        sigma = np.maximum.reduceat(sigma, firsts)
        borders = np.append(firsts, self.line.spans)
        middles = (self._knots[borders[1:]] + self._knots[borders[:-1]]) / 2
        stated = np.array([self._lines.railmap.survey(self._number, at)[:2] for at in middles])
        misfit = np.nan_to_num((gradient - stated[:, 0]) / np.hypot(sigma, stated[:, 1]))
        size = round(JUDGED_OVER_M / GRADIENT_STEP_M) | 1
        wrong = maximum_filter1d(np.abs(uniform_filter1d(misfit, size)) > WRONG_SIGMAS, size)
        holds = (stated[:, 1] < 2 * sigma) & ~wrong
        return measured_slopes(self._feet[borders], gradient, np.where(holds, np.inf, sigma))
