"""From frames to a story, and what the page says about its own sources."""

import hashlib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from maps.railmap import RailMap
from onboard.frames.codec import Frame
from onboard.offline.report.digest import Digest
from onboard.offline.report.events import passing_spans, truth_spans
from onboard.offline.report.story import Story
from onboard.offline.scoring import Scorer, Truth

log = logging.getLogger(__name__)

MAX_FILES_NAMED = 50
LONGEST_S = 10 * 366 * 86_400


def tell(
    pairs: Iterable[tuple[Frame, Frame | None]],
    truth: Truth | None = None,
    railmap: RailMap | None = None,
) -> Story:
    digest, scorer = Digest(), Scorer(truth) if truth else None
    for frame, supervision in pairs:
        digest.add(frame, supervision)
        if scorer:
            scorer.add(frame)
    if not digest.frames:
        raise InputError("no frame lies between --from and --to. Times are UTC, or the frames' t.")
    story = Story(digest.finish(), digest.spans, digest.frames)
    if story.duration_s > LONGEST_S:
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


def fingerprints(role: str, paths: Sequence[Path | None]) -> list[tuple[str, str]]:
    """So that a page can be tied to the very files that it was made from."""
    files = [path for path in paths if path is not None]
    described = []
    for path in files[:MAX_FILES_NAMED]:
        text = path.name
        if path.is_file():
            with path.open("rb") as file:
                text += f", SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()}"
        described.append((role, text))
    if len(files) > MAX_FILES_NAMED:
        described.append((role, f"and {len(files) - MAX_FILES_NAMED} more files"))
    return described
