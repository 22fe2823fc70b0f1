"""Tracks from drawn ways: the drawing gives the shape, and any posts beside it the coordinates."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from drivers.common.arrays import Floats, Ints
from drivers.errors import InputError
from maps.build import alignment, geometry
from maps.build.draft import Draft
from maps.build.geometry import gaps, lefts, running, units
from maps.build.labelling import from_start
from maps.build.progress import counted
from maps.build.survey import Findings, Survey, Way, refuse_endless_track
from maps.model import Along, Limit, TrackObject, Use

# Turnouts need the finer step. A long way is open line, where it would only cost memory.
FINE_STEP_M, COARSE_STEP_M = 10.0, 20.0
LONG_WAY_M = 50_000.0
CLOSEST_VERTICES_M = 8.0
SHORTEST_WAY_M = 0.05
LONGEST_SEGMENT_M = 100_000.0

# A segment is a chord of the curve that its neighbours show, if it is no longer than this or the
# curve strays no further from it than that. Otherwise it is as straight as it is drawn.
LONGEST_CHORD_M = 250.0
DEEPEST_BOW_M = 15.0
FILL_STEP_M = 30.0
LEAST_PRECISION_M = 0.1  # of a drawing from one vertex to the next, whatever its accuracy
LOOSENESS = 0.005  # of a segment's length beyond FILL_STEP_M
DOUBLING_BACK_RAD = 2.0
SPIKE_ROUNDS = 3


class Drawn(NamedTuple):
    """A draft, and how its way lies on it."""

    draft: Draft
    vertex_along: Floats
    sense: int  # 1 if metres along rise with the vertices

    def reversed(self) -> "Drawn":
        draft, length = self.draft, self.draft.length_m
        draft.centreline = draft.centreline.reversed()
        draft.lateral_sigma, draft.surveyed = draft.lateral_sigma[::-1], length - draft.surveyed
        return Drawn(draft, length - self.vertex_along, -self.sense)

    def along(self, vertex: float) -> Along:
        first = min(int(vertex), len(self.vertex_along) - 2)
        before, after = self.vertex_along[first : first + 2].tolist()
        return Along(after if vertex == first + 1 else before + (vertex - first) * (after - before))


def draw_ways(survey: Survey) -> dict[Way, Drawn]:
    """A network does without a way that cannot be drawn; a lone line is refused."""
    drawn = {}
    for way in counted(survey.ways, "Shaping", "tracks"):
        try:
            drawn[way] = _draw(way, survey.findings)
        except InputError as error:
            if not way.in_network:
                raise
            survey.findings.note(way.where, error.cause.partition(". ")[0], "It is left out")
    survey.passages = [one for one in survey.passages if one.way in drawn and one.to_way in drawn]
    return drawn


def _draw(way: Way, findings: Findings) -> Drawn:
    kept = _shaping_vertices(way, findings)
    corners = way.points[kept]
    points, rough, doubt, corner_places = _filled(corners)
    precision = np.fmax(geometry.lateral_scatter(points), LEAST_PRECISION_M)
    # Held as tightly as a dense drawing, a coarse one would have a sharp curve at each vertex.
    spacing = alignment.spacing_at(rough[corner_places], rough)
    sigma = np.minimum(np.maximum(precision, LOOSENESS * (spacing - FILL_STEP_M)), way.accuracy_m)
    step_m = FINE_STEP_M if rough[-1] < LONG_WAY_M else COARSE_STEP_M
    try:
        line, along, offset = alignment.follow_drawing(points, rough, sigma, step_m)
    except alignment.DivergenceError as error:
        near = kept[np.abs(corner_places - error.point).argmin()] + 1
        cause = f"no smooth line fits it near point {near}. Draw the curve there, or split it."
        raise InputError(cause, way.where) from None
    travelled = running(gaps(way.points))
    hints = np.interp(travelled, travelled[kept], along[corner_places])
    vertex_along = np.clip(line.project(way.points, hints)[0], 0, line.length_m)
    vertex_along[[0, -1]] = 0, line.length_m
    misfit = maximum_filter1d(np.hypot(offset, doubt), 3)
    lateral = np.hypot(np.interp(line.knots, along, misfit), way.accuracy_m)
    labelling = from_start(line.length_m, way.accuracy_m)
    draft = Draft(way.id, way.line or way.id, line, lateral, along, labelling, way.in_network)
    return Drawn(draft, vertex_along, 1)


def add_way_features(way: Way, drawn: Drawn) -> None:
    def stretch(first: float, last: float) -> tuple[Along, Along]:
        one, other = drawn.along(first), drawn.along(last)
        return min(one, other), max(one, other)

    for train_class, limits in way.limits.items():
        drawn.draft.by_class.setdefault(train_class, []).extend(
            Limit(*stretch(first, last), limit_kmh, name, direction * drawn.sense)
            for first, last, limit_kmh, direction, name in limits
        )
    for first, last, direction, siding in way.uses:
        drawn.draft.uses.append(Use(*stretch(first, last), direction * drawn.sense, siding))
    for vertex, kind, name, direction in way.objects:
        along = drawn.along(vertex)
        drawn.draft.objects.append(TrackObject(along, kind, name, direction * drawn.sense))


def _shaping_vertices(way: Way, findings: Findings) -> Ints:
    """The vertices that are far enough apart to show a direction, without spikes."""
    steps = gaps(way.points)
    if steps.sum() < SHORTEST_WAY_M:
        raise InputError("it has no length. Remove it, or give it two distinct points.", way.where)
    if steps.max() > LONGEST_SEGMENT_M:
        raise InputError(
            f"point {steps.argmax() + 2} is {steps.max() / 1000:.0f} km from the one before it. "
            "Fix it: positions are longitude, then latitude.",
            way.where,
        )
    refuse_endless_track(steps.sum(), way.where)
    kept = np.arange(len(way.points))
    for _ in range(SPIKE_ROUNDS + 1):
        kept = kept[geometry.thinned(way.points[kept], CLOSEST_VERTICES_M)]
        if gaps(way.points[kept]).min() < SHORTEST_WAY_M:
            raise InputError("it ends where it starts, with nothing between. Remove it.", way.where)
        turns = np.abs(geometry.turns(way.points[kept]))
        sharp = turns > DOUBLING_BACK_RAD
        if not sharp.any():
            return kept
        sharp &= turns == maximum_filter1d(turns, 3)
        spikes, kept = kept[1:-1][sharp], np.delete(kept, np.flatnonzero(sharp) + 1)
        for spike in spikes:
            findings.note(way.where, f"it doubles back at point {spike + 1}", "That is left out")
    raise InputError(
        f"it doubles back near point {spikes[0] + 1}, which no train can follow. Split it there.",
        way.where,
    )


def _filled(corners: Floats) -> tuple[Floats, Floats, Floats, Ints]:
    """Points that hold the fit to long segments, their metres along, and how far they may be off.

    The last result is the place of each corner among them.
    """
    lengths = gaps(corners)
    bends = 2 * geometry.turns(corners) / (lengths[1:] + lengths[:-1])
    bends = _padded(bends) if len(bends) > 1 else np.concatenate([[0], bends, [0]])
    before, after = bends[:-1], bends[1:]
    curvature = np.where(np.abs(before) < np.abs(after), before, after) * (before * after > 0)
    counts = np.maximum(np.round(lengths / FILL_STEP_M), 1).astype(np.intp)
    firsts = np.concatenate([[0], np.cumsum(counts)])
    segment = np.repeat(np.arange(len(lengths)), counts)
    share = (np.arange(firsts[-1]) - firsts[segment]) / counts[segment]
    chords = np.diff(corners, axis=0)[segment]
    depth = share * (1 - share) * lengths[segment] ** 2 / 2
    bow = depth * curvature[segment]
    # A long segment between short ones is a straight between two curves.
    beside = _padded(lengths)
    coarse = np.maximum(beside[:-2], beside[2:]) > lengths / 3
    shallow = np.abs(curvature) * lengths**2 / 8 < DEEPEST_BOW_M
    chord = ((lengths <= LONGEST_CHORD_M) | (coarse & shallow))[segment]
    points = corners[segment] + share[:, None] * chords
    points -= (bow * chord)[:, None] * lefts(points, units(chords))
    points = geometry.onto_surface(np.vstack([points, corners[-1]]))
    doubt = np.abs(bow) * np.where(chord, 0.25, 0.5)
    return points, running(gaps(points)), np.append(doubt, 0), firsts


def _padded(values: Floats) -> Floats:
    return np.concatenate([values[:1], values, values[-1:]])
