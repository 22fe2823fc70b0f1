"""The figures at the head of the page, and what the page does not know."""

from collections.abc import Iterator

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import KMH_PER_MPS
from onboard.offline.events.distance import MISSED_S
from onboard.offline.events.spans import was_supervised
from onboard.offline.events.wording import duration_text
from onboard.offline.report.story import Story


def figures(story: Story) -> list[tuple[str, str]]:
    rows = story.rows
    run_km = (rows["run_m"][-1] - rows["run_m"][0]) / 1000
    widest = _greatest((rows["along_max_m"] - rows["along_min_m"]) / 2, "±{:.1f} m")
    if lost_s := story.seconds_in("mode", "lost"):
        widest = f"no bound for {duration_text(lost_s)}" + f", else {widest}" * ("±" in widest)
    found = [
        ("Distance run", f"{run_km:.2f} km" + " or more" * (_unmeasured_s(story) > MISSED_S)),
        ("Duration", duration_text(story.to_s - story.from_s)),
        ("Top speed", _greatest(KMH_PER_MPS * rows["top_mps"], "{:.1f} km/h")),
        ("Without a fix", duration_text(story.seconds_in("gnss", "none"))),
        ("Fixes rejected", duration_text(story.seconds_in("gnss", "rejected"))),
        ("Widest interval", widest),
    ]
    if (score := story.score) is not None:
        judged = int((~np.isnan(score.below_m)).sum())
        outside = f"{len(score.outside):,} of {judged:,} rows"
        found += [
            ("Error, p95", "unknown" if score.p95_m is None else f"{score.p95_m:.1f} m"),
            ("Error, worst", "unknown" if score.max_m is None else f"{score.max_m:.1f} m"),
            ("Truth outside interval", outside if judged else "unknown"),
        ]
    return found


def unknowns(story: Story) -> Iterator[str]:
    rows = story.rows
    if (unmeasured_s := _unmeasured_s(story)) > MISSED_S:
        yield (
            f"The speed, for {duration_text(unmeasured_s)}. The top speed leaves that time out, "
            "and the distance counts only the shortest way between the places before and after."
        )
    highest = np.nan_to_num(rows["estimate_mps"]).argmax()
    if rows["estimate_mps"][highest] > np.nanmax([0, *rows["top_mps"]]):
        speed, low, high = (
            KMH_PER_MPS * rows[f"{key}_mps"][highest]
            for key in ("estimate", "speed_min", "speed_max")
        )
        yield (
            f"The speed at {story.clock(rows['elapsed_s'][highest])}. Its estimate of {speed:.0f} "
            f"km/h is not taken as the top speed, as its interval was {low:.0f} to {high:.0f} km/h."
        )
    if lost_s := story.seconds_in("mode", "lost"):
        yield f"The position, for {duration_text(lost_s)}. Events then have the last known place."
    if np.isnan(rows["coordinate_m"]).all():
        yield "Any kilometre: no frame here has a place on a map."
    if np.isnan(rows["clock_utc"]).all():
        yield "UTC. Times are the frames' own t."
    if not was_supervised(story.whole.spans):
        yield (
            "Whether the train kept to its limits and stops. There are no frames of the braking "
            "module. With a map and a train, they would be worked out."
        )
    if story.rejected is None and story.spans_in("gnss", "rejected"):
        yield "Where the rejected fixes lay: frames do not hold them."
    if story.rejected is not None and (count := np.isnan(story.rejected.apart_m).sum()):
        yield f"How far {count:,} of the rejected fixes lay from the train: there was no estimate."
    if not story.test_ratios and not story.modes:
        yield "Why the estimator decided: these frames hold no test ratios and no modes."


def _unmeasured_s(story: Story) -> float:
    return story.seconds_in("speed", "unknown") + story.seconds_in("frames")


def _greatest(values: Floats, form: str) -> str:
    return "unknown" if np.isnan(values).all() else form.format(np.nanmax(values))
