"""From frames to a story, and what the page says about its own sources."""

import hashlib
import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from maps.railmap import RailMap
from onboard.frames.codec import Frame
from onboard.offline.report.digest import Digest
from onboard.offline.report.spans import passing_spans, truth_spans
from onboard.offline.report.story import Story
from onboard.offline.scoring import Scorer, Truth

log = logging.getLogger(__name__)

LONGEST_S = 10 * 366 * 86_400


def tell(
    pairs: Iterable[tuple[Frame, Frame | None]],
    truth: Truth | None = None,
    railmap: RailMap | None = None,
) -> Story:
    """Of the whole journey. A window is cut from it afterwards."""
    digest, scorer = Digest(), Scorer(truth) if truth else None
    for frame, supervision in pairs:
        digest.add(frame, supervision)
        if scorer:
            scorer.add(frame)
    rows, tracker = digest.finish(), digest.tracker
    reasons = digest.test_ratios.steps(), digest.modes.steps()
    story = Story(rows, tracker.spans(), tracker.frames, *reasons)
    if story.to_s > LONGEST_S:
        raise InputError("the frames' t spans over ten years, so one of them must be damaged.")
    if railmap is not None:
        story = replace(story, spans=story.spans + passing_spans(story, railmap))
    if scorer is None:
        return story
    score = scorer.result().framed()
    if not len(score.truth.t):
        raise InputError(
            "no row of the truth lies within the journey. Its t must be the frames' t."
        )
    if np.isnan(score.errors_m).all():
        log.warning("No frame has a coordinate to compare with the truth. Give the line's --map.")
    story = replace(story, score=score)
    return replace(story, spans=story.spans + truth_spans(story))


def fingerprint(path: Path) -> str:
    """So that a page can be tied to the very files that it was made from."""
    if not path.is_file():
        return path.name
    with path.open("rb") as file:
        return f"{path.name}, SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()}"
