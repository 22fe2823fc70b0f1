"""OpenStreetMap's ways, which start and stop anywhere, to tracks and the passages between them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from drivers.common.arrays import Floats
from maps.build.geometry import lefts

HEADING_OVER_M = 10.0
# A train passes between two arms that bend less than this. Where only two meet, the bend can only
# be a coarse drawing.
SWITCH_BEND_RAD = math.radians(40)
PLAIN_BEND_RAD = math.radians(75)
# A main track goes on as a main track, though a siding lie straighter.
OTHER_USE_RAD = 1.0


@dataclass(eq=False)
class Piece:
    """A part of an OpenStreetMap way, with no junction inside it."""

    way_id: int
    tags: dict[str, str]
    nodes: list[int]
    points: Floats
    line: str | None


class Arm(NamedTuple):
    """One end of a piece."""

    piece: Piece
    end: int  # 0 or -1

    @property
    def far(self) -> "Arm":
        return Arm(self.piece, -1 - self.end)

    @property
    def node(self) -> int:
        return self.piece.nodes[self.end]

    def heading(self) -> Floats:
        start, *others = self.piece.points[:: 1 + 2 * self.end].tolist()
        far = next((at for at in others if math.dist(at, start) >= HEADING_OVER_M), others[-1])
        return np.subtract(far, start) / max(math.dist(far, start), 1e-12)


# The arms through which a track enters its pieces, in order.
Chain = list[Arm]


def split_at_junctions(ways: list[Piece]) -> list[Piece]:
    uses = Counter(node for way in ways for node in way.nodes)
    pieces = []
    for way in ways:
        inner = [at for at, node in enumerate(way.nodes[1:-1], 1) if uses[node] > 1]
        for first, last in pairwise([0, *inner, len(way.nodes) - 1]):
            part = slice(first, last + 1)
            pieces.append(replace(way, nodes=way.nodes[part], points=way.points[part]))
    return pieces


def passable(pieces: list[Piece], diamonds: set[int]) -> list[tuple[Arm, Arm]]:
    """Pairs of arms between which a train can pass, the most natural first."""
    arms = defaultdict(list)
    for piece in pieces:
        for end in (0, -1):
            arms[piece.nodes[end]].append(Arm(piece, end))
    pairs = []
    for node, meeting in arms.items():
        if len(meeting) < 2:
            continue
        headings = {arm: arm.heading() for arm in meeting}
        limit = PLAIN_BEND_RAD if len(meeting) == 2 else SWITCH_BEND_RAD
        bends = sorted(
            (
                (math.acos(min(max(-float(headings[one] @ headings[other]), -1), 1)), one, other)
                for one, other in combinations(meeting, 2)
            ),
            key=lambda bend: bend[0],
        )
        crossed: set[Arm] = set()
        for bend, one, other in bends:
            if bend < limit and not crossed & {one, other}:
                other_use = one.piece.tags.get("service") != other.piece.tags.get("service")
                pairs.append((bend + OTHER_USE_RAD * other_use, one, other))
                if node in diamonds:
                    crossed |= {one, other}
    return [(one, other) for _, one, other in sorted(pairs, key=lambda pair: pair[0])]


def _onward(pairs: Iterable[tuple[Arm, Arm]]) -> dict[Arm, list[Arm]]:
    onward = defaultdict(list)
    for one, other in pairs:
        onward[one].append(other)
        onward[other].append(one)
    return onward


def turnouts(
    pairs: list[tuple[Arm, Arm]], nodes: set[int]
) -> Iterator[tuple[int, dict[Arm, float]]]:
    """The switches among these nodes, with how much each way on from a toe turns to the left.

    A slip is left out: each of its arms is run both straight and diverging.
    """
    onward = _onward(pair for pair in pairs if pair[0].node in nodes)
    for toe, branches in onward.items():
        if len(branches) > 1:
            left = lefts(toe.piece.points[toe.end], -toe.heading())
            if all(len(onward[branch]) == 1 for branch in branches):
                yield toe.node, {arm: float(left @ arm.heading()) for arm in branches}


def chains(pieces: list[Piece], pairs: list[tuple[Arm, Arm]]) -> list[Chain]:
    """The longest runs of one line. A ring is cut open."""
    onward: dict[Arm, Arm] = {}
    for one, other in pairs:
        if one.piece.line == other.piece.line and one not in onward and other not in onward:
            onward[one], onward[other] = other, one
    arms = [Arm(piece, end) for piece in pieces for end in (0, -1)]
    used: set[Piece] = set()
    found = []
    for start in sorted(arms, key=onward.__contains__):
        chain, arm = [], start
        while arm.piece not in used:
            used.add(arm.piece)
            chain.append(arm)
            arm = onward.get(arm.far, arm)
        if chain:
            found.append(chain)
    return found


def beyond_ends(
    found: list[Chain], pairs: list[tuple[Arm, Arm]]
) -> Iterator[tuple[Chain, list[Arm], list[Arm]]]:
    """Each chain of no line, with the arms that lie beyond its start and beyond its end."""
    beyond = _onward(pairs)
    for chain in found:
        if chain[0].piece.line is None:
            yield chain, beyond[chain[0]], beyond[chain[-1].far]


def fill_gaps_in_lines(pieces: list[Piece], pairs: list[tuple[Arm, Arm]]) -> None:
    """A bridge or a platform track often lacks the `ref` that the track has on both sides of it."""
    found = chains(pieces, pairs)
    loose = {arm for chain in found for arm in (chain[0], chain[-1].far)}
    for chain, *sides in list(beyond_ends(found, pairs)):
        before, after = ({arm.piece.line for arm in side if arm in loose} for side in sides)
        if lines := sorted(filter(None, before & after)):
            for arm in chain:
                arm.piece.line = lines[0]
