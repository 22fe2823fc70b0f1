"""The steps of a survey, and its report."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.errors import InputError
from maps.build.survey import Findings
from maps.check import aligned
from maps.limits import listed
from maps.railmap import RailMap
from maps.routing.journeys import follow
from onboard.offline.surveying.double_track import told_apart
from onboard.offline.surveying.lines import Lines
from onboard.offline.surveying.passes import Pass, passes_of
from onboard.offline.surveying.plan import Plan, survey_plan
from onboard.offline.surveying.profile import survey_profile
from onboard.offline.surveying.remake import remade
from onboard.offline.surveying.repeats import marks_of, without_repeats
from onboard.offline.surveying.runs import Run
from onboard.offline.surveying.screening import REACH_M

COLUMNS = ["track", "from_m", "to_m", "from", "runs", "moved_m", "most_m", "sigma_m", "gradient_‰"]
# Time grows with the square of the runs over one place, and more would gain only centimetres.
MOST_PASSES, NEW_SHARE = 24, 0.05
WORTH_A_WORD = 0.1
SOURCES = ("no run", "gyro", "fixes")
# A shorter stretch is reported with the one before it, and a longer one in parts.
SHORTEST_M, LONGEST_M = 150.0, 5000.0


class Surveyed(NamedTuple):
    railmap: RailMap
    report: str
    findings: list[str]


def survey(rough: RailMap, runs: list[Run]) -> Surveyed:
    findings = Findings()
    if not (runs := without_repeats(runs, rough.journeys, findings)):
        raise InputError("the map has been surveyed with these journeys already. Give new ones.")
    matched = [follow(rough, run.fixes, run.path, whole=False) for run in runs]
    lines, passes = Lines(rough), []
    for run, way in zip(runs, told_apart(rough, runs, matched), strict=True):
        if not (own := list(passes_of(run, way))):
            findings.note(str(run.path), "too few of its fixes can be believed", "It is left out")
        elif (share := np.mean(~run.believed)) > WORTH_A_WORD:
            cause = (
                f"{share:.0%} of its fixes are false, or the receiver's own guess, or next to such"
            )
            findings.note(str(run.path), cause, "They are left out")
        passes += own
    passes = _enough(lines, passes, findings)
    plan = survey_plan(lines, passes, findings)
    if not plan.covered.any():
        raise InputError(" ".join(["no journey has fixes to survey by.", *findings.lines()]))
    profile = survey_profile(lines, passes, findings)
    marks = [marks_of(run) for run in runs if any(one.run is run for one in passes)]
    railmap = remade(lines, plan, profile, findings.lines(), marks)
    return Surveyed(railmap, _report(lines, plan, railmap), findings.lines())


def _enough(lines: Lines, passes: list[Pass], findings: Findings) -> list[Pass]:
    """Without the passes whose way has been run often enough already."""
    count, kept = np.zeros(len(lines.track)), []
    for one in passes:
        passed = one.controls(lines, one.x_m, REACH_M)[0]
        if np.mean(count[passed] >= MOST_PASSES) < 1 - NEW_SHARE:
            count[passed] += 1
            kept.append(one)
        else:
            cause = f"{MOST_PASSES} runs before it cover its way"
            findings.note(str(one.run.path), cause, "It is not needed")
    return kept


def _report(lines: Lines, plan: Plan, railmap: RailMap) -> str:
    tracks, run = railmap.tracks, np.unique(lines.track[plan.covered]).tolist()
    rows = [row for number in run for row in _rows(lines, plan, railmap, number)]
    lengths_m = np.array([track.length_m for track in tracks])
    shares = np.bincount(lines.track, plan.covered) / np.bincount(lines.track)
    moved_m = lines.moved[plan.covered]
    text = [
        *aligned([COLUMNS, *rows]),
        "",
        f"Surveyed {shares @ lengths_m / 1000:,.1f} of {lengths_m.sum() / 1000:,.1f} km. The line "
        f"moved by {np.sqrt(np.mean(moved_m**2)):.1f} m RMS, "
        f"and {np.abs(moved_m).max():.1f} m at most.",
    ]
    others = np.setdiff1d(np.arange(len(tracks)), run)
    pushed = np.intersect1d(others, lines.track[np.abs(lines.moved) > 0.1])
    for numbers, words in (
        (others, "Tracks that no run covered"),
        (pushed, "Of those, moved to stay joined to a surveyed track or clear of it"),
    ):
        if len(numbers):
            names = [tracks[n].id for n in numbers[np.argsort(-lengths_m[numbers])]]
            text.append(f"{words} ({lengths_m[numbers].sum() / 1000:,.1f} km): {listed(names)}.")
    return "\n".join(text)


def _rows(lines: Lines, plan: Plan, railmap: RailMap, number: int) -> Iterator[list[str]]:
    own, step_m = lines.of(number), lines.now[number].step_m
    fixed, turned, sigma_m, moved_m, along = (
        values[own][1:-1] for values in (*plan, lines.moved, lines.along)
    )
    shown = np.where(fixed > 0, 2, turned > 0)
    source = shown.copy()
    for first, end in pairwise([0, *np.flatnonzero(np.diff(shown)) + 1, len(shown)]):
        if first and end < len(shown) and (end - first) * step_m < SHORTEST_M:
            source[first:end] = source[first - 1]
    scale = railmap.tracks[number].length_m / along[-1]
    source[-1] = source[-2]  # the end is a point, and no stretch
    for stretch in np.split(np.arange(len(source)), np.flatnonzero(np.diff(source)) + 1):
        for part in np.array_split(stretch, int(len(stretch) * step_m / LONGEST_M) + 1):
            ends = along[[part[0], min(part[-1] + 1, len(along) - 1)]]
            grade_sigma = np.median([railmap.survey(number, at)[1] for at in scale * along[part]])
            yield [
                railmap.tracks[number].id,
                *(f"{lines.railmap.coordinate(number, at):z.0f}" for at in ends),
                SOURCES[source[part[0]]],
                f"{np.median(np.where(fixed > 0, fixed, turned)[part]):.0f}",
                f"{np.sqrt(np.mean(moved_m[part] ** 2)):.1f}",
                f"{np.abs(moved_m[part]).max():.1f}",
                f"{sigma_m[part].max():.1f}",
                "unknown" if np.isnan(grade_sigma) else f"±{1000 * grade_sigma:.1f}",
            ]
