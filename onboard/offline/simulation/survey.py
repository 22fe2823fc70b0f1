"""What a surveyor would hand to the map builder: posts, with their errors."""

import math
from typing import NamedTuple

import numpy as np

from onboard.offline.simulation.chance import Chance
from onboard.offline.simulation.scenario import Line
from onboard.offline.simulation.way import Way

# Tables need a positive accuracy, even for an exact survey.
BEST_ACCURACY_M = 0.01
# A label this close beyond a section's end still counts as on it.
END_TOLERANCE_M = 1e-3


class Post(NamedTuple):
    coordinate_m: float
    lat: float
    lon: float
    gradient_permille: float | None
    accuracy_m: float | None
    line: str | None


class LabelJump(NamedTuple):
    before_m: float
    after_m: float
    line: str | None


class Survey(NamedTuple):
    posts: list[Post]
    jumps: list[LabelJump]


def survey(way: Way, line: Line, chance: Chance) -> Survey:
    """A post at each whole multiple of the spacing, in the order of the way."""
    posts: list[Post] = []
    accuracy_m = max(line.survey_error_m, BEST_ACCURACY_M) if line.states_accuracy else None
    for section in way.sections:
        order = 1 if section.coordinate_m[-1] >= section.coordinate_m[0] else -1
        labels, places = section.coordinate_m[::order], section.way_m[::order]
        first = math.ceil((labels[0] - END_TOLERANCE_M) / line.post_spacing_m)
        last = math.floor((labels[-1] + END_TOLERANCE_M) / line.post_spacing_m)
        label = line.post_spacing_m * np.arange(first, last + 1.0)[::order]
        way_m = np.interp(label, labels, places)
        errors = (chance.noise(line.survey_error_m, len(label)) for _ in "en")
        lat, lon = way.rail.point(way_m, *errors)
        permille = np.round(order * 1000 * way.rail.at(way.gradient, way_m), 1)
        for index in np.flatnonzero(way_m <= (line.surveyed_m or math.inf)):
            place = float(label[index]), round(float(lat[index]), 8), round(float(lon[index]), 8)
            gradient = float(permille[index]) if line.states_gradient else None
            posts.append(Post(*place, gradient, accuracy_m, section.line))
    return Survey(posts, _jumps(way))


def _jumps(way: Way) -> list[LabelJump]:
    jumps = []
    for earlier, later in zip(way.sections, way.sections[1:], strict=False):
        ends = float(earlier.coordinate_m[-1]), float(later.coordinate_m[0])
        if earlier.line == later.line and abs(ends[0] - ends[1]) > 1:
            rising = earlier.coordinate_m[-1] > earlier.coordinate_m[0]
            before_m, after_m = ends if rising else ends[::-1]
            jumps.append(LabelJump(round(before_m, 3), round(after_m, 3), later.line))
    return jumps
