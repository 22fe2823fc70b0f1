"""Small railways with limits, gradients and objects, for routes and braking."""

from functools import cache

import numpy as np
from msgspec import structs

from maps.build.builder import build_survey
from maps.build.survey import GradientRow, JumpRow, Post, Survey
from maps.file import new_map
from maps.model import Gradient, Limit, TrackObject
from tests.maps.lines import Line, arc, straight

SWITCH_M = 3000.0
BRANCH_M = 3000.0


def posts_along(line, name, step_m=100, label=lambda along: along):
    along = np.arange(0, line.length_m + 1, step_m, dtype=float)
    lat, lon, _ = line.at(along)
    return [
        Post(float(label(at)), float(north), float(east), accuracy_m=0.01, line=name)
        for at, north, east in zip(along, lat, lon, strict=True)
    ]


@cache
def plain(length_m=6000):
    """One straight line, `main`. Its coordinate is its metres along."""
    return build_survey(Survey(posts=posts_along(Line(straight(length_m)), "main")))


@cache
def junction():
    """`branch` leaves `main` at SWITCH_M, facing trains towards rising coordinates."""
    main = Line(straight(8000))
    lat, lon, azimuth = map(float, main.at(SWITCH_M))
    branch = Line(arc(300, 600) + straight(BRANCH_M - 300), lat, lon, azimuth)
    return build_survey(Survey(posts=posts_along(main, "main") + posts_along(branch, "branch", 20)))


@cache
def jumping(before_m, after_m):
    """A level line of 6 km whose posts jump."""

    def label(along):
        return along if along < before_m else along + after_m - before_m

    return build_survey(
        Survey(
            posts=posts_along(Line(straight(6000)), "main", label=label),
            jumps=[JumpRow(before_m, after_m)],
            gradients=[GradientRow(0, 9000, 0)],
        )
    )


def number_of(railmap, line):
    (number,) = railmap.tracks_of(line)
    return number


def furnished(railmap, **lines):
    """The map with features in metres along: `main={"limits": [(0, 500, 40)]}`.

    A track is level unless its `gradients` are given.
    """

    def furnish(track):
        given = lines.get(track.line, {})
        gradients = given.get("gradients", [(0, track.length_m, 0)])
        return structs.replace(
            track,
            limits=tuple(Limit(*row) for row in given.get("limits", ())),
            gradients=tuple(Gradient(*row) for row in gradients),
            objects=tuple(TrackObject(*row) for row in sorted(given.get("objects", ()))),
        )

    return new_map(tuple(map(furnish, railmap.tracks)), railmap.data, (), ())


def line_with(length_m=6000, **features):
    """Unless it is given a limit that is no stop, the line allows more than any train can do."""
    if not any(row[2] for row in features.get("limits", ())):
        features["limits"] = [(0, length_m, 600), *features.get("limits", ())]
    return furnished(plain(length_m), main=features)
