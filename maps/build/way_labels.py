"""Coordinates for drawn tracks: from the posts beside them, or else from the track beside them."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from drivers.common.arrays import Floats
from maps.build.centreline import SEARCH_STEP_M, Centreline, Frames
from maps.build.draft import Draft, feet
from maps.build.drawn_lines import Drawn
from maps.build.geometry import dots
from maps.build.labelling import from_start, label_track, through
from maps.build.post_lines import SHARED_ERROR, post_points
from maps.build.progress import counted
from maps.build.shifts import AGREEMENT_M, wrong_scale
from maps.build.survey import UNNAMED_LINE, Findings, JumpRow, Passage, Post, Survey, Way, metres

# A post serves every track of its line within this: the width of a station.
POST_REACH_M = 40.0
# With fewer posts than this, a track does better to copy a long neighbour than to trust its own.
ENOUGH_POSTS = 10
BESIDE_M = 60.0
PARALLEL = 0.9  # cosine of the angle between two tracks of one line
BESIDE_SHARE = 0.8  # of a track with no line, for it to belong to its neighbour's
COPY_STEP_M = 50.0
COPY_SIGMA_M = 0.05


class WayLabeller:
    """Turns each drawn track to rise with its coordinate, and labels it."""

    def __init__(self, drawn: dict[Way, Drawn], survey: Survey) -> None:
        self.drawn, self.survey = drawn, survey
        self.seen: dict[Way, list[tuple[Post, float]]] = {}
        self.labelled: set[Way] = set()
        self._refused: set[tuple[Way, Way]] = set()  # tracks, with neighbours that are no donors

    def offer(self, posts: list[Post]) -> bool:
        """Take one line's posts if they stand along drawn tracks, and say whether they do."""
        line, track = posts[0].line, posts[0].track
        named = [way for way in self.drawn if track and way.id in (track, f"{line}/{track}")]
        named = named or [way for way in self.drawn if way.line and way.line == line]
        others = [way for way in self.drawn if way.line is None or line is None]
        tree, seen = KDTree(post_points(posts)), {}
        for way in named or others:
            found = feet(self.drawn[way].draft.centreline, tree, POST_REACH_M).nearest()
            if len(found.numbers):
                seen[way] = found
        used = {number for found in seen.values() for number in found.numbers.tolist()}
        if len(used) < (1 if named else len(posts) / 2):
            return False
        for number, post in enumerate(posts):
            if number not in used:
                cause = f"post {metres(post.coordinate_m)} stands by no drawn track of its line"
                self.survey.findings.note(post.where, cause, "It is left out")
        for way, found in seen.items():
            beside = [(posts[number], along) for number, along, _ in zip(*found, strict=True)]
            known = self.seen.setdefault(way, [])
            if known and known[0][0].line != line:
                # Where two lines run together, the track is of the line with more posts by it.
                self.seen[way] = max(known, beside, key=len)
            else:
                known += beside
        return True

    def label(self) -> None:
        """Well-posted tracks go first, so that the others have a neighbour to copy."""
        if self.seen or any(way.line for way in self.drawn):
            self._label_lines()
        for way, found in self.drawn.items():
            if way not in self.labelled:
                # Its coordinate runs from its own start, and would be false on the line.
                found.draft.line = way.id
                self._from_start(way)

    def _label_lines(self) -> None:
        neighbours = _neighbours(self.drawn)
        posted = sorted(self.seen, key=lambda way: -len(self.seen[way]))
        for way in posted:
            few = len({post.coordinate_m for post, _ in self.seen[way]}) < ENOUGH_POSTS
            if not (few and self._copy(way, neighbours[way])):
                self._from_posts(way)
        waiting = sorted(self.drawn, key=lambda way: -self.drawn[way].draft.length_m)
        joined = defaultdict(list)
        for passage in self.survey.passages:
            joined[passage.way].append(passage)
        while True:
            waiting, count = (
                [way for way in waiting if way not in self.labelled],
                len(self.labelled),
            )
            for way in counted(waiting, "Labelling", "tracks"):
                # Without a name in common, only a way that leads onto a line is part of it.
                led_to = {self.drawn[to.to_way].draft.line for to in joined[way]}
                beside = [
                    other
                    for other in neighbours[way]
                    if other in self.labelled
                    and (way.line or self.drawn[other].draft.line in led_to)
                ]
                if not self._copy(way, beside):
                    self._carry_on(way, joined[way])
            if len(self.labelled) == count and not self._start_unposted_lines(waiting):
                break

    def _start_unposted_lines(self, waiting: list[Way]) -> bool:
        """On a line with no posts, the longest track sets the coordinate for the others."""
        posted = {self.drawn[way].draft.line for way in self.labelled}
        longest = {way.line: way for way in reversed(waiting) if way.line not in {None, *posted}}
        for line, way in longest.items():
            if way.in_network:
                action = f"Its coordinate is the distance from the start of track {way.id}"
                self.survey.findings.note(way.where, f"line {line} has no usable posts", action)
            self._from_start(way)
        return bool(longest)

    def _from_start(self, way: Way) -> None:
        """With no posts to show where a jump lies, its row must leave no doubt of its line."""
        draft = self.drawn[way].draft
        jumps = [
            jump
            for jump in self.survey.jumps
            if draft.is_meant_by(jump) and (jump.line or self._is_the_only_line(draft.line))
        ]
        draft.labelling = from_start(draft.length_m, way.accuracy_m, jumps)
        self.labelled.add(way)

    def _is_the_only_line(self, line: str) -> bool:
        drafts = (found.draft for found in self.drawn.values())
        return not self.survey.posts and all(draft.line == line for draft in drafts)

    def _from_posts(self, way: Way) -> None:
        posts = [post for post, _ in self.seen[way]]
        along = np.array([along for _, along in self.seen[way]])
        order = np.argsort(along)
        rising = np.sign(np.diff([posts[number].coordinate_m for number in order])).sum()
        if rising == 0 and (way.in_network or len(posts) > 1):
            return
        if error := wrong_scale(posts, along * (-1 if rising < 0 else 1)):
            if not way.in_network:
                raise error
            return
        along = self._turned(way, rising < 0, along)
        draft = self.drawn[way].draft
        shared = way.in_network and posts[0].track is None
        draft.line = way.line or posts[0].line or (UNNAMED_LINE if shared else way.id)
        accuracy = np.array([max(post.accuracy_m or 0, way.accuracy_m) for post in posts])
        jumps = [jump for jump in self.survey.jumps if draft.is_meant_by(jump)]
        labelling = label_track(
            posts, along, accuracy, draft.centreline, jumps, self.survey.findings
        )
        draft.labelling = labelling.widened(np.zeros(1), np.full(1, SHARED_ERROR * way.accuracy_m))
        draft.posts = list(zip(along.tolist(), posts, strict=True))
        self.labelled.add(way)

    def _copy(self, way: Way, neighbours: list[Way]) -> bool:
        """Label a track from the neighbour that runs beside most of it."""
        donors = [
            other
            for other in neighbours
            if other in self.labelled
            and way.line in (None, self.drawn[other].draft.line)
            and (way, other) not in self._refused
        ]
        if not donors:
            return False
        draft = self.drawn[way].draft
        along = draft.centreline.samples(min(COPY_STEP_M, draft.length_m / 2))
        frames, best = draft.centreline.frames(along), None
        for other in donors:
            donor = self.drawn[other].draft
            theirs, agreement = _beside(donor.centreline, frames)
            numbers = np.flatnonzero(np.abs(agreement) > PARALLEL)
            if len(numbers) > (len(best[1]) if best else 1):
                best = donor, numbers, theirs[numbers], agreement[numbers].sum()
            if len(numbers) == len(along):
                break
        if best is None or (way.line is None and len(best[1]) < BESIDE_SHARE * len(along)):
            self._refused.update((way, other) for other in donors)
            return False
        donor, numbers, theirs, agreement = best
        ours = self._turned(way, agreement < 0, along[numbers])
        _copy_labels(draft, ours, donor, theirs)
        self.labelled.add(way)
        return True

    def _carry_on(self, way: Way, passages: list[Passage]) -> None:
        """Label a track of a named line from one that it runs into."""
        for passage in passages:
            other = self.drawn[passage.to_way]
            if passage.to_way in self.labelled and other.draft.line == way.line:
                falling = passage.direction != passage.to_direction * other.sense
                ours = self._turned(way, falling, self.drawn[way].vertex_along[[passage.vertex]])
                theirs = other.vertex_along[[passage.to_vertex]]
                _copy_labels(self.drawn[way].draft, ours, other.draft, theirs)
                self.labelled.add(way)
                return

    def _turned(self, way: Way, falling: bool, along: Floats) -> Floats:
        if not falling:
            return along
        self.drawn[way] = self.drawn[way].reversed()
        return self.drawn[way].draft.length_m - along


def _beside(line: Centreline, frames: Frames) -> tuple[Floats, Floats]:
    """The feet of points on a line, and the cosine between their headings: 0 if not beside it."""
    distance, nearest = line.search_tree.query(frames.points)
    along, offset = line.project(frames.points, line.samples(SEARCH_STEP_M)[nearest])
    near = (distance < BESIDE_M + SEARCH_STEP_M) & (np.abs(offset) <= BESIDE_M)
    near &= (along >= 0) & (along <= line.length_m)
    return along, near * dots(line.frames(along).forward, frames.forward)


def _copy_labels(draft: Draft, ours: Floats, donor: Draft, theirs: Floats) -> None:
    order, values = np.argsort(ours), donor.labelling.at(theirs)
    low_m, high_m = theirs.min() - draft.length_m, theirs.max() + draft.length_m
    is_plain = not any(low_m < jump.along_m < high_m for jump in donor.labelling.jumps)
    if is_plain and np.ptp(values - ours) < AGREEMENT_M:
        labelling = through(ours[order], values[order], draft.centreline)
    else:
        posts = [Post(value, 0, 0) for value in values.tolist()]
        jumps = [JumpRow(jump.before_m, jump.after_m) for jump in donor.labelling.jumps]
        accuracy = np.full(len(posts), COPY_SIGMA_M)
        labelling = label_track(posts, ours, accuracy, draft.centreline, jumps, Findings())
    sigma = np.interp(theirs, donor.labelling.sigma_along, donor.labelling.sigma)
    draft.labelling, draft.line = labelling.widened(ours[order], sigma[order]), donor.line


def _neighbours(drawn: dict[Way, Drawn]) -> dict[Way, list[Way]]:
    """The ways that come near each way."""
    ways = list(drawn)
    lines = [found.draft.centreline for found in drawn.values()]
    points = [line.frames(line.samples(COPY_STEP_M)).points for line in lines]
    owners = np.repeat(np.arange(len(ways)), [len(part) for part in points])
    one, other = owners[KDTree(np.vstack(points)).query_pairs(BESIDE_M, output_type="ndarray")].T
    near: dict[Way, list[Way]] = {way: [] for way in ways}
    for pair in np.unique((one * len(ways) + other)[one != other]).tolist():
        first, second = (ways[number] for number in divmod(pair, len(ways)))
        near[first].append(second)
        near[second].append(first)
    return near
