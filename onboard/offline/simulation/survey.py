"""What a surveyor would hand to the map builder: posts with their errors, and the line's tables."""

import math
from itertools import pairwise

import numpy as np

from maps.build.survey import JumpRow, LimitRow, ObjectRow, Post, Survey
from onboard.offline.simulation.lineside import loop_name
from onboard.offline.simulation.scenario import Line, Scenario
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.way import Way

# Tables need a positive accuracy, even for an exact survey.
BEST_ACCURACY_M = 0.01
# A wrong gradient stays wrong for about this far.
GRADE_ERROR_M = 800.0
# A label this close beyond a section's end still counts as on it.
END_TOLERANCE_M = 1e-3


def survey(way: Way, scenario: Scenario, stream: Stream) -> Survey:
    def label(way_m: float) -> tuple[float, str | None]:
        place = np.array([way_m])
        return round(float(way.coordinate(place)[0]), 3), way.sections[
            way.section_at(place)[0]
        ].line

    limits = [
        LimitRow(label(from_m)[0], label(to_m)[0], kmh, line=label(from_m)[1])
        for from_m, to_m, kmh in scenario.line.limits
    ]
    objects = [
        ObjectRow(label(way_m)[0], kind, name, line=label(way_m)[1])
        for way_m, kind, name in scenario.line.objects
    ]
    objects += [
        ObjectRow(label(way_m)[0], "loop", loop_name(number), line=label(way_m)[1])
        for number, way_m in enumerate(scenario.loops_m)
    ]
    return Survey(
        posts=posts(way, scenario.line, stream), jumps=_jumps(way), limits=limits, objects=objects
    )


def posts(way: Way, line: Line, stream: Stream) -> list[Post]:
    """One at each whole multiple of the spacing, in the order of the way."""
    found: list[Post] = []
    accuracy_m = max(line.survey_error_m, BEST_ACCURACY_M) if line.states_accuracy else None
    for section in way.sections:
        order = section.rising
        labels, places = section.coordinate_m[::order], section.way_m[::order]
        first = math.ceil((labels[0] - END_TOLERANCE_M) / line.post_spacing_m)
        last = math.floor((labels[-1] + END_TOLERANCE_M) / line.post_spacing_m)
        label = line.post_spacing_m * np.arange(first, last + 1.0)[::order]
        way_m = np.interp(label, labels, places)
        errors = (stream.noise(line.survey_error_m, len(label)) for _ in "en")
        lat, lon = np.round(way.rail.point(way_m, *errors), 8)
        misstated = stream.of("grades").wander(line.gradient_error_permille, GRADE_ERROR_M, way_m)
        permille = np.round(order * 1000 * way.rail.at(way.gradient, way_m) + misstated, 1)
        for index in np.flatnonzero(way_m <= (line.surveyed_m or math.inf)):
            place = float(label[index]), float(lat[index]), float(lon[index])
            gradient = float(permille[index]) if line.states_gradient else None
            found.append(Post(*place, gradient, accuracy_m, line=section.line))
    return found


def _jumps(way: Way) -> list[JumpRow]:
    jumps = []
    for earlier, later in pairwise(way.sections):
        ends = round(float(earlier.coordinate_m[-1]), 3), round(float(later.coordinate_m[0]), 3)
        if earlier.line == later.line and abs(ends[0] - ends[1]) > 1:
            before_m, after_m = ends[:: earlier.rising]
            jumps.append(JumpRow(before_m, after_m, line=later.line))
    return jumps
