"""The order of posts along their line, from rows in any order and with wrong values among them.

Neither the rows' order nor the coordinates can be trusted to give it: coordinates have typos, and
repeat after a jump. Nor can places alone, since a line may loop or pass close to itself. So posts
are joined in a minimum spanning tree, in which a link costs its length and its disagreement with
the coordinates. The tree's longest path is the line; twins and strays hang from it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import KDTree

from drivers.common.arrays import Floats, Ints
from maps.build.geometry import gaps, norms, turns

NEIGHBOURS = 8
HAIRPIN_RAD = 2.5
# A wrong coordinate costs no more than this many usual spacings, so that a jump can be crossed.
DISAGREEMENT_SPACINGS = 3.0


class Order(NamedTuple):
    path: Ints  # the posts that trace the line, towards rising coordinates
    anchors: Ints  # for every post, the place in `path` of the post that it hangs from


def order_posts(points: Floats, coordinates: Floats) -> Order:
    tree = _spanning_tree(points, coordinates)
    start = _furthest(tree, 0)[0]
    end, before = _furthest(tree, start)
    trail = [end]
    while trail[-1] != start:
        trail.append(int(before[trail[-1]]))
    path = _without_hairpins(points, np.array(trail))
    if np.sign(np.diff(coordinates[path])).sum() < 0:
        path = path[::-1]
    nearest = dijkstra(tree, False, path, min_only=True, return_predecessors=True)[2]
    place = np.zeros(len(points), np.intp)
    place[path] = np.arange(len(path))
    return Order(path, place[nearest])


def _without_hairpins(points: Floats, path: Ints) -> Ints:
    """A typo that fits a neighbour's value puts two posts in the wrong order. Change them back."""
    for corner in np.flatnonzero(np.abs(turns(points[path])) > HAIRPIN_RAD).tolist():
        for first in (corner + 1, corner):
            changed = path[max(first - 1, 0) : first + 3].copy()
            before, at = gaps(points[changed]).sum(), min(first, 1)
            changed[[at, at + 1]] = changed[[at + 1, at]]
            if gaps(points[changed]).sum() < before:
                path[[first, first + 1]] = path[[first + 1, first]]
    return path


def _spanning_tree(points: Floats, coordinates: Floats) -> csr_array:
    count = len(points)
    near = KDTree(points).query(points, min(NEIGHBOURS + 1, count))[1]
    by_value = np.argsort(coordinates, kind="stable")
    one = np.concatenate([np.repeat(np.arange(count), near.shape[1]), by_value[:-1]])
    other = np.concatenate([near.ravel(), by_value[1:]])
    one, other = np.divmod(
        np.unique(np.minimum(one, other) * count + np.maximum(one, other)), count
    )
    one, other = one[one != other], other[one != other]
    length = norms(points[one] - points[other])
    disagreement = np.abs(length - np.abs(coordinates[one] - coordinates[other]))
    spacing = np.median(np.diff(np.unique(coordinates)))
    # A cost of zero would be read as no link.
    cost = 1e-3 + length + np.minimum(disagreement, DISAGREEMENT_SPACINGS * spacing)
    links = coo_array((cost, (one.astype(np.int32), other.astype(np.int32))), (count, count))
    return minimum_spanning_tree(links)


def _furthest(tree: csr_array, start: int) -> tuple[int, Ints]:
    """The post most links away: by length, one post far astray would make the longest path."""
    links, before = dijkstra(tree, False, start, unweighted=True, return_predecessors=True)
    cost = dijkstra(tree, False, start)
    return int(np.lexsort((cost, -links))[0]), before
