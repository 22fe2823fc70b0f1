"""What a diagram shows of the network, and where. Sections come with no coordinates."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.distance import cdist

from onboard.offline.fund.links import cut_dead_ends, links_of, neighbours_of
from onboard.offline.fund.model import Section
from onboard.offline.fund.plan import Plan

# Up to here, a junction is drawn with every station and every idle section.
WHOLE_SECTIONS = 80
# Placing takes time and memory as the square of this.
MAX_LINES = 1500
ROUNDS = 150
# Against a line of middling length, which is drawn as 1. The shortest still holds its label.
SHORTEST, LONGEST = 0.8, 2.5

Points = NDArray[np.float64]


class Line(NamedTuple):
    start: str
    end: str
    km: float
    pairs: float
    freight: bool
    numbers_per_path: int


class Sketch(NamedTuple):
    lines: list[Line]
    points: dict[str, Points]
    # What was left out, for the caption.
    note: str


def sketch(plan: Plan) -> Sketch:
    lines, note = _lines(plan)
    if len(lines) > MAX_LINES:
        note = f"Only the {MAX_LINES:,} busiest of {len(lines):,} lines are drawn."
        lines = sorted(lines, key=lambda line: -line.pairs)[:MAX_LINES]
    return Sketch(lines, _place(lines) if lines else {}, note)


def _lines(plan: Plan) -> tuple[list[Line], str]:
    rows = plan.sections
    is_whole = len(rows) <= WHOLE_SECTIONS
    avoided = {ends for route in plan.brief_routes for ends in route.closed_sections}
    shown = [
        place
        for place, row in enumerate(rows)
        if is_whole or row.pairs or (row.start, row.end) in plan.diversions.bypassed
    ]
    neighbours = neighbours_of([Section(row.start, row.end, row.km) for row in rows], shown[::-1])
    keep = set(neighbours) if is_whole else {code for ends in avoided for code in ends}
    keep.update(code for flow in plan.junction.flows for code in flow.stops)
    cut_dead_ends(neighbours, keep)
    links = links_of(neighbours, keep)
    # Two links between the same stations would lie on each other, unless bent at their middles.
    twins = Counter((link.stations[0], link.stations[-1]) for link in links)
    for stations, _ in links:
        if twins[stations[0], stations[-1]] > 1:
            keep.add(stations[len(stations) // 2])
    lines = []
    for stations, places in links_of(neighbours, keep):
        along = [rows[place] for place in places]
        km, most = sum(row.km for row in along), max(row.numbers_per_path or 0 for row in along)
        lines.append(Line(stations[0], stations[-1], km, along[0].pairs, along[0].freight, most))
    return lines, "" if is_whole else "Most idle sections and wayside stations are left out."


def _place(lines: list[Line]) -> dict[str, Points]:
    """Each station's point. Parts of the network that are not joined are set out in rows."""
    codes = sorted({code for line in lines for code in line[:2]})
    nodes = {code: node for node, code in enumerate(codes)}
    # Under a square root, a 2 km curve can still be read beside a 200 km line.
    drawn = np.sqrt([line.km for line in lines])
    drawn = np.clip(drawn / (np.median(drawn) or 1), SHORTEST, LONGEST)
    ends = np.array([[nodes[line.start], nodes[line.end]] for line in lines], np.int32)
    graph = csr_array((drawn, tuple(ends.T)), shape=(len(codes), len(codes)))
    count, part_of = connected_components(graph, directed=False)
    parts = sorted((np.flatnonzero(part_of == part) for part in range(count)), key=len)[::-1]
    shapes = [_spread(shortest_path(graph[part][:, part], directed=False)) for part in parts]
    sizes = [shape.max(axis=0) + 1 for shape in shapes]
    width = max(max(size[0] for size in sizes), 1.4 * sum(size.prod() for size in sizes) ** 0.5)
    points, x, y, row_height = np.zeros((len(codes), 2)), 0.0, 0.0, 0.0
    for part, shape, size in zip(parts, shapes, sizes, strict=True):
        if x + size[0] > width:
            x, y, row_height = 0.0, y + row_height, 0.0
        points[part] = shape + np.array([x, y])
        x, row_height = x + size[0], max(row_height, size[1])
    return dict(zip(codes, points, strict=True))


def _spread(distances: Points) -> Points:
    """Points that lie as nearly as they can at these distances: stress majorization."""
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points = vectors[:, [-1, -2]] * np.sqrt(np.maximum(values[[-1, -2]], 0))
    # Branches of equal length start on top of each other, and would stay so.
    points += np.random.default_rng(0).normal(0, 0.02, points.shape)
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    # Adding a constant makes the Laplacian invertible, and only fixes the points' centre.
    solve = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(points))
    pulls = weights * distances
    for _ in range(ROUNDS):
        pull = pulls / np.maximum(cdist(points, points), 1e-9)
        points = solve @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    # The long side goes across the page.
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    if points[0, 0] > 0:
        points = -points
    return points - points.min(axis=0)
