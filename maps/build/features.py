"""Limits, gradients and objects from tables, moved from coordinates to metres along each track."""

import bisect
import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from drivers.common.arrays import Floats
from drivers.errors import InputError
from maps.build.draft import Draft, feet
from maps.build.geometry import cartesian_points
from maps.build.heights import gradients_from
from maps.build.survey import Findings, Row, Survey, metres
from maps.labels import passes, stretches, unbroken_runs
from maps.model import Along, Gradient, Limit, TrackObject, Use

PERMILLE = 1e-3
GRADIENT_SIGMA = 0.3 * PERMILLE  # a stated gradient against the rail as it lies
WORST_SIGMA = 5 * PERMILLE  # a measured gradient that is less sure than this counts as unknown
CHANGE_SIGMA = 0.25  # share of a change of gradient, where its exact place is unknown
VERTICAL_CURVE_M = 50.0  # a change of 10 ‰ on a radius of 10 km takes twice this
# A post's gradient holds halfway to the next post, but no further than this.
POST_REACH_M = 600.0
# Between posts far apart, another gradient may lie unseen: so much for each metre beyond a picket.
UNSEEN_SIGMA_PER_M = 0.004 * PERMILLE
WORTH_A_ROW = 1.5  # times the usual sigma
TOUCHING_M = 1e-3
POINT_REACH_M = 40.0  # the width of a station


class Slope(NamedTuple):
    """A gradient that is fully reached between `steady_from` and `steady_to`."""

    start: float
    end: float
    permille: float
    steady_from: float
    steady_to: float
    sigma: float = GRADIENT_SIGMA


class Placer:
    """Finds the tracks that a table's row means, and its place on them."""

    def __init__(self, drafts: list[Draft]) -> None:
        self.drafts = drafts
        self.runs = {draft: unbroken_runs(draft.labelling.rows) for draft in drafts}
        self.by_line = defaultdict(list)
        for draft in drafts:
            self.by_line[draft.line].append(draft)

    def tracks(self, row: Row) -> list[Draft]:
        of_line = self.drafts if row.line is None else self.by_line.get(row.line, [])
        meant = [draft for draft in of_line if draft.is_meant_by(row)]
        if not meant:
            what = f"track {row.track}" if of_line else f"line {row.line}"
            known = [draft.id for draft in of_line] if of_line else list(self.by_line)
            listed = ", ".join(known[:8]) + (", …" if len(known) > 8 else "")
            raise InputError(f"the map has no {what}. It has: {listed}.", row.where)
        return meant

    def place(self, row: Row, from_m: float, to_m: float) -> list[tuple[Draft, Along, Along]]:
        found = [
            (draft, Along(start), Along(end))
            for draft in self.tracks(row)
            for start, end in self._stretches(draft, row, from_m, to_m)
        ]
        lines = sorted({draft.line for draft, _, _ in found})
        if len(lines) > 1:
            raise InputError(
                f"coordinate {metres(from_m)} is on line {lines[0]} and on line {lines[1]}. "
                "Say which in a `line` column.",
                row.where,
            )
        return found

    def _stretches(
        self, draft: Draft, row: Row, from_m: float, to_m: float
    ) -> list[tuple[float, float]]:
        if row.overlap_pass is None:
            return stretches(self.runs[draft], from_m, to_m)
        return passes(self.runs[draft], from_m, to_m)[: row.overlap_pass][-1:]

    def jumps_over(self, row: Row, from_m: float, to_m: float) -> list[tuple[Draft, Along, Along]]:
        return [
            (draft, jump.along_m, jump.along_m)
            for draft in self.tracks(row)
            for jump in draft.labelling.jumps
            if jump.before_m <= min(from_m, to_m) and max(from_m, to_m) <= jump.after_m
        ]


def add_features(drafts: list[Draft], survey: Survey) -> None:
    placer = Placer(drafts)

    def placed(row: Row, what: str, from_m: float, to_m: float) -> list[tuple[Draft, Along, Along]]:
        found = placer.place(row, from_m, to_m)
        if not found and what != "gradient" and (found := placer.jumps_over(row, from_m, to_m)):
            cause = f"the {what} at {metres(from_m)} is among the coordinates that a jump skips"
            survey.findings.note(row.where, cause, "It is put at the jump")
        if not found and what == "stop":
            # A closed stretch that begins where the line ends still stops a train there.
            found = placer.place(row, from_m, from_m) or placer.place(row, to_m, to_m)
        if not found:
            cause = f"the {what} at {metres(from_m)} is not on the line"
            survey.findings.note(row.where, cause, "It is left out")
        return found

    for limit in survey.limits:
        what = "limit" if limit.limit_kmh else "stop"
        for draft, start, end in placed(limit, what, limit.from_m, limit.to_m):
            on_track = Limit(start, end, float(limit.limit_kmh), limit.name, limit.direction)
            draft.add_limit(on_track, limit.train_class)
    for use in survey.uses:
        for draft, start, end in placed(use, "use", use.from_m, use.to_m):
            draft.uses.append(Use(start, end, use.direction, use.siding))
    for thing in survey.objects:
        for draft, along, _ in placed(thing, thing.kind, thing.coordinate_m, thing.coordinate_m):
            draft.objects.append(TrackObject(along, thing.kind, thing.name, thing.direction))
    _add_points(drafts, survey)
    tabled: dict[Draft, list[tuple[Slope, str]]] = defaultdict(list)
    for row in survey.gradients:
        for draft, start, end in placed(row, "gradient", row.from_m, row.to_m):
            tabled[draft].append((slope_of(start, end, row.permille), row.where))
    for draft in drafts:
        slopes = _without_overlaps(tabled[draft], survey.findings)
        for lesser in (_post_slopes(draft), _height_slopes(draft, survey.findings)):
            slopes = filled(slopes, lesser)
        draft.gradients, draft.gradient_rows = gradient_profile(slopes, draft.length_m)


def _add_points(drafts: list[Draft], survey: Survey) -> None:
    if not (things := survey.points):
        return
    tree = KDTree(cartesian_points([at.lat for at in things], [at.lon for at in things]))
    nearest: dict[int, tuple[float, Draft, float]] = {}
    for draft in drafts:
        for number, along, offset in zip(*feet(draft.centreline, tree, POINT_REACH_M), strict=True):
            distance = math.hypot(offset, along - draft.on_track(along))
            if draft.is_meant_by(things[number]) and distance < nearest.get(number, [math.inf])[0]:
                nearest[number] = distance, draft, draft.on_track(along)
    for number, thing in enumerate(things):
        if number in nearest:
            _, draft, along = nearest[number]
            draft.objects.append(TrackObject(Along(along), thing.kind, thing.name, thing.direction))
        else:
            cause = f"the {thing.kind} is over {POINT_REACH_M:.0f} m from its track"
            survey.findings.note(thing.where, cause, "It is left out")


def slope_of(start: float, end: float, permille: float, sigma: float = GRADIENT_SIGMA) -> Slope:
    ramp = min(VERTICAL_CURVE_M, (end - start) / 2)
    return Slope(start, end, float(permille), start + ramp, max(end - ramp, start + ramp), sigma)


def _without_overlaps(rows: list[tuple[Slope, str]], findings: Findings) -> list[Slope]:
    """Where rows disagree the shorter holds, as a detail of the longer."""
    kept: list[Slope] = []
    for slope, where in sorted(rows, key=lambda row: (row[0].end - row[0].start, row[0])):
        if any(other.permille != slope.permille for other in _overlapping(kept, slope)):
            findings.note(where, "this gradient overlaps another", "The shorter of them holds")
        for part in _uncovered([slope], kept):
            bisect.insort(kept, part)
    return kept


def filled(slopes: list[Slope], lesser: list[Slope]) -> list[Slope]:
    """With the parts of the lesser slopes that lie where the others say nothing."""
    return sorted(slopes + _uncovered(lesser, slopes))


def _overlapping(ordered: list[Slope], slope: Slope) -> list[Slope]:
    first = bisect.bisect(ordered, slope.start + TOUCHING_M, key=lambda other: other.end)
    last = bisect.bisect(ordered, slope.end - TOUCHING_M, key=lambda other: other.start)
    return ordered[first:last]


def _uncovered(slopes: list[Slope], covering: list[Slope]) -> list[Slope]:
    parts = []
    for slope in slopes:
        if not (others := _overlapping(covering, slope)):
            parts.append(slope)
            continue
        starts = [slope.start] + [other.end for other in others]
        ends = [other.start for other in others] + [slope.end]
        parts += [
            slope_of(*span, slope.permille, slope.sigma) for span in zip(starts, ends, strict=True)
        ]
    return [part for part in parts if part.end - part.start > TOUCHING_M]


def _post_slopes(draft: Draft) -> list[Slope]:
    if all(post.gradient_permille is None for _, post in draft.posts):
        return []
    posts = sorted(draft.posts, key=lambda placed: placed[0])
    places = [draft.on_track(along) for along, _ in posts]
    borders = [0.0, *((one + other) / 2 for one, other in pairwise(places)), draft.length_m]
    return [
        Slope(max(start, at - POST_REACH_M), min(end, at + POST_REACH_M), float(permille), at, at)
        for (_, post), at, (start, end) in zip(posts, places, pairwise(borders), strict=True)
        if (permille := post.gradient_permille) is not None
    ]


def _height_slopes(draft: Draft, findings: Findings) -> list[Slope]:
    posted = [(at, post.height_m) for at, post in draft.posts if post.height_m is not None]
    along, heights = np.vstack([draft.heights, np.reshape(posted, (-1, 2))]).T
    if not (known := ~np.isnan(heights)).any() or not heights[known].any():
        return []
    slopes = measured_slopes(*gradients_from(along[known], heights[known], draft.length_m))
    if not slopes:
        cause = "its heights are too few or too rough to show a gradient"
        findings.note(f"track {draft.id}", cause, "They are left out")
    return slopes


def measured_slopes(borders: Floats, gradient: Floats, sigma: Floats) -> list[Slope]:
    """The gradient between each two borders, where it is known well enough to brake by."""
    return [
        slope_of(start, end, round(value / PERMILLE, 1), max(round(doubt, 4), GRADIENT_SIGMA))
        for (start, end), value, doubt in zip(
            pairwise(borders.tolist()), gradient.tolist(), sigma.tolist(), strict=True
        )
        if doubt <= WORST_SIGMA
    ]


def gradient_profile(slopes: list[Slope], length_m: float) -> tuple[list[Gradient], Floats]:
    """Stretches of one gradient for braking, and a profile with ramps for the accelerometer."""
    gradients: list[Gradient] = []
    rows: list[tuple[float, float, float]] = []
    for before, slope, after in zip([None, *slopes], slopes, [*slopes[1:], None], strict=False):
        value, start = slope.permille * PERMILLE, slope.start
        if before and slope.start - before.end <= TOUCHING_M:
            start = before.end
            if before.permille == slope.permille:
                start = gradients.pop().from_m
            rows += _between(before, slope)
        else:
            rows += [(start, 0.0, math.nan)] * (start > TOUCHING_M)
            rows.append((start, value, slope.sigma))
        gradients.append(Gradient(Along(start), Along(slope.end), slope.permille))
        rows += [(at, value, slope.sigma) for at in sorted({slope.steady_from, slope.steady_to})]
        if not (after and after.start - slope.end <= TOUCHING_M):
            rows.append((slope.end, value, slope.sigma))
            rows += [(slope.end, 0.0, math.nan)] * (slope.end < length_m - TOUCHING_M)
    table = np.array(rows or [(0.0, 0.0, math.nan)])
    same = np.all(table[1:, 1:] == table[:-1, 1:], axis=1)
    return gradients, table[~(np.append(False, same) & np.append(same, False))]


def _between(before: Slope, after: Slope) -> list[tuple[float, float, float]]:
    """The middle of a ramp, where the gradient is least sure."""
    unseen = max(after.steady_from - before.steady_to - 3 * VERTICAL_CURVE_M, 0)
    change = (after.permille - before.permille) * PERMILLE
    usual = max(before.sigma, after.sigma)
    sigma = math.hypot(usual, CHANGE_SIGMA * change, UNSEEN_SIGMA_PER_M * unseen)
    middle = before.end, before.permille * PERMILLE + change / 2, sigma
    return [middle] if sigma > WORTH_A_ROW * usual else []
