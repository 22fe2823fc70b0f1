"""A track from its posts alone: they give both its shape and its coordinates."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from drivers.common.arrays import Floats, Ints
from drivers.errors import InputError
from maps.build import alignment, geometry
from maps.build.draft import Draft
from maps.build.geometry import dots, gaps, norms, running, units
from maps.build.labelling import label_track
from maps.build.ordering import order_posts
from maps.build.shifts import note_odd_scale, wrong_scale
from maps.build.survey import Findings, JumpRow, Post, metres, refuse_endless_track

STEP_M = 25.0  # a quarter of a picket: posts cannot show a finer shape
SHORTEST_LINE_M = 5.0
LONGEST_GAP_M = 50_000.0  # beyond this, a row is from another line or has a typo

SAME_PLACE_M = 1.0
MOST_REPEATS = 4_000_000  # pairs of rows at one place, each of which is looked at
REPEAT_WITNESSES = 4  # the nearest posts, which say which of two rows at one place is right
# Posts closer than this are twins or a dense trace. The way from one to the next is only noise.
TWIN_M = 20.0
WIDEST_TWINS_M = 45.0  # tracks part this far at the portals of twin tunnels
TWIN_SPACINGS = 0.3
TWIN_SHARE = 0.1  # with this many twins the line is double track, and the train is on one of two

# A post that is not in the path is stray if it lies further from it than the next track could.
ASIDE_M = 15.0
# An end post is stray if the line would have to turn this much, or run this far, to reach it.
END_TURN_RAD = 1.2
END_SPACINGS = 3.0
SCREENING_ROUNDS = 12
MOST_STRAY = 0.25  # of all posts; more are not mistakes, but another line
STRAY_NEIGHBOURS = 3  # a stray post makes this many on either side look stray too

MOST_CUT = 0.1  # of the way from post to post, by a line that smooths their noise

FINEST_ACCURACY_M = 0.02
UNKNOWN_ACCURACY_M = 1.0  # of too few posts to tell
# Errors that neighbouring posts share, such as a datum's, do not show and are not smoothed away.
SHARED_ERROR = 0.5  # of the accuracy
LEAST_ESTIMATED_SIGMA_M = 0.2
ROUND_COORDINATE_M = 10.0

# A survey is exact if the better third of its pickets are this near their stated length.
EXACT_PICKET_M = 0.12
UNSEEN_LENGTH_M = 0.5  # the most that a curve's unseen shape adds to a picket; more is a stretch
OTHER_POWERS = (0, 2)  # curves that are all transition, and curves with none
CLEARLY_BETTER = 0.85  # noise alone does not lower the pickets' misfit to this share

NO_POINTS = np.empty((0, 3))


class Trace(NamedTuple):
    """Posts that are believed to lie on the line, and roughly where."""

    posts: list[Post]
    points: Floats
    along: Floats
    path: Ints  # well-spaced posts, in order
    half_width: Floats  # at each post, half the distance between the tracks of a double line


def trace_posts(posts: list[Post], findings: Findings) -> Trace:
    """Put posts in order, and leave out those that cannot be on the line."""
    # Sorted, so that the rows' order makes no difference at all.
    posts = sorted(posts, key=lambda post: (post.coordinate_m, post.lat, post.lon))
    posts = _without_repeats(posts, findings)
    fewest = len(posts) - max(MOST_STRAY * len(posts), STRAY_NEIGHBOURS)
    for _ in range(SCREENING_ROUNDS):
        trace = _trace(posts)
        strays = _stray_ends(trace) or _strays(trace)
        if not strays:
            return trace
        if len(posts) - len(strays) < fewest:
            raise InputError(
                "this post and many more are off the line that the others make. "
                "If there are several lines, name them in a `line` column.",
                posts[min(strays)].where,
            )
        for number, distance_m in strays.items():
            post = posts[number]
            cause = f"post {metres(post.coordinate_m)} lies {distance_m:.0f} m off the line"
            findings.note(post.where, f"{cause} of the other posts", "It is left out")
        posts = [post for number, post in enumerate(posts) if number not in strays]
    return _trace(posts)


def draft_from_posts(
    track_id: str,
    line: str,
    trace: Trace,
    jumps: list[JumpRow],
    findings: Findings,
    before: Floats = NO_POINTS,
    after: Floats = NO_POINTS,
) -> Draft:
    """`before` and `after` may each hold a point beyond the posts, to which the track runs on."""
    _refuse_long_gaps(trace)
    if error := wrong_scale(trace.posts, trace.along):
        raise error
    accuracy = _accuracies(trace)
    first, last = trace.along.argmin(), trace.along.argmax()
    points = np.vstack([trace.points, before, after])
    along = np.concatenate(
        [
            trace.along,
            trace.along[first] - norms(before - trace.points[first]),
            trace.along[last] + norms(after - trace.points[last]),
        ]
    )
    sigma = np.pad(accuracy, (0, len(before) + len(after)), mode="median")
    fit = _best_alignment(trace, points, along, sigma, findings)
    placed = fit.along[: len(trace.posts)]
    note_odd_scale(trace.posts, placed, findings)

    knots = np.linspace(0, fit.centreline.length_m, len(fit.sigma))
    order = np.argsort(placed)
    shared = SHARED_ERROR * np.interp(knots, placed[order], accuracy[order])
    if any(post.accuracy_m is None for post in trace.posts):
        shared = np.maximum(shared, LEAST_ESTIMATED_SIGMA_M)
    labelling = label_track(trace.posts, placed, accuracy, fit.centreline, jumps, findings)
    # A line that bows by b over a length l is longer than its chord by 8b²/3l.
    bowing = 8 / 3 * fit.sigma**2 / np.maximum(alignment.spacing_at(fit.along, knots), STEP_M)
    stated = np.array([(at.aside_sigma_m or 0, at.along_sigma_m or 0) for at in trace.posts])
    aside, lengthwise = (np.interp(knots, placed[order], each[order]) for each in stated.T)
    labelling = labelling.widened(knots, np.hypot(np.maximum(shared, lengthwise), bowing))
    half_width = np.interp(knots, placed[order], trace.half_width[order])
    missed = np.interp(knots, placed[order], _missed(trace, fit, accuracy, findings)[order])
    lateral = np.sqrt(fit.sigma**2 + np.maximum(shared, aside) ** 2 + half_width**2 + missed**2)
    draft = Draft(track_id, line, fit.centreline, lateral, fit.along, labelling)
    draft.posts = list(zip(placed.tolist(), trace.posts, strict=True))
    return draft


def _best_alignment(
    trace: Trace, points: Floats, along: Floats, sigma: Floats, findings: Findings
) -> alignment.Alignment:
    """Places alone cannot show how abruptly curves begin. The lengths of exact pickets can."""
    path, values = trace.path, post_values(trace.posts)
    on_path = alignment.corner_curvatures(points[path], sigma[path])
    corners = np.interp(along, along[path], on_path)
    if corners.any():
        post = trace.posts[path[on_path.argmax() + 1]]
        cause = f"the line turns on a radius of {1 / on_path.max():.0f} m or less here"
        findings.note(post.where, f"{cause}, as no main line does", "Its corners are followed")

    def aligned(power: int, rounds: int = alignment.ROUNDS) -> tuple[Floats, alignment.Alignment]:
        fit = alignment.align(points, along, sigma, STEP_M, rounds, power, corners)
        misfit = np.abs(np.diff(fit.along[path] - values[path]))
        return np.minimum(misfit, UNSEEN_LENGTH_M), fit

    def where(error: alignment.DivergenceError) -> str:
        return trace.posts[np.abs(trace.along - along[error.point]).argmin()].where

    try:
        misfit, usual = aligned(1)
    except alignment.DivergenceError as error:
        cause = "no line of straights and curves fits the posts round this one"
        findings.note(where(error), cause, "The whole track is a plain spline through its posts")
        try:
            return aligned(1, rounds=0)[1]
        except alignment.DivergenceError as again:
            fix = "Check their places and their order, or add posts in the curves."
            raise InputError(f"{cause}. {fix}", where(again)) from None
    if np.quantile(misfit, 1 / 3) > EXACT_PICKET_M or misfit.max() < FINEST_ACCURACY_M:
        return usual
    tried = [(CLEARLY_BETTER * misfit, usual)]
    for power in OTHER_POWERS:
        with suppress(alignment.DivergenceError):
            tried.append(aligned(power))
    return min(tried, key=lambda each: norms(each[0]))[1]


def _missed(trace: Trace, fit: alignment.Alignment, accuracy: Floats, findings: Findings) -> Floats:
    """How far the line passes from each post that was believed, where no noise explains it."""
    count = len(trace.posts)
    offset, path = np.abs(fit.offset[:count]), trace.path
    missed = offset * (offset > ASIDE_M + alignment.STRAY_SIGMAS * accuracy)
    if missed.any():
        cause = f"the line passes {missed.max():.0f} m from this post"
        findings.note(trace.posts[missed.argmax()].where, cause, "Its sigma covers that")
    if (cut_m := np.ptp(trace.along[path]) - np.ptp(fit.along[:count])) > max(
        MOST_CUT * np.ptp(trace.along[path]), SHORTEST_LINE_M
    ):
        cause = f"the line is {cut_m:.0f} m shorter than the way from post to post"
        findings.note(trace.posts[path[0]].where, cause, "Their zigzag is taken as noise")
    return missed


def post_points(posts: list[Post]) -> Floats:
    return geometry.cartesian_points([post.lat for post in posts], [post.lon for post in posts])


def post_values(posts: list[Post]) -> Floats:
    return np.array([post.coordinate_m for post in posts], float)


def _without_repeats(posts: list[Post], findings: Findings) -> list[Post]:
    """Of several rows at one place, keep those that agree with the posts round about.

    Both sides of a jump agree, each with its own neighbours.
    """
    points, coordinates = post_points(posts), post_values(posts)
    tree = KDTree(points)
    if tree.count_neighbors(tree, SAME_PLACE_M) > MOST_REPEATS + 10 * len(posts):
        cause = "thousands of posts of this line lie at one place. Keep one row for each post."
        raise InputError(cause, posts[0].where)
    pairs = tree.query_pairs(SAME_PLACE_M, output_type="ndarray")
    pairs = pairs[np.abs(np.diff(coordinates[pairs]))[:, 0] > TWIN_M]
    others = np.setdiff1d(np.arange(len(posts)), pairs)
    if not len(pairs) or not len(others):
        return posts
    numbers = np.unique(pairs)
    nearest = range(1, min(REPEAT_WITNESSES, len(others)) + 1)
    distance, beside = KDTree(points[others]).query(points[numbers], nearest)
    expected = np.abs(coordinates[others[beside]] - coordinates[numbers, None])
    misfit = np.abs(distance - expected).min(axis=1)
    misfit_of = dict(zip(numbers.tolist(), misfit.tolist(), strict=True))
    repeats: set[int] = set()
    for pair in sorted(pairs.tolist(), key=lambda pair: min(map(misfit_of.__getitem__, pair))):
        good, bad = sorted(pair, key=misfit_of.__getitem__)
        if bad not in repeats and misfit_of[bad] > misfit_of[good] + TWIN_M:
            repeats.add(bad)
            findings.note(
                posts[bad].where,
                f"post {metres(coordinates[bad])} lies on post {metres(coordinates[good])} "
                f"({norms(points[bad] - points[good]):.0f} m apart, "
                f"{abs(coordinates[bad] - coordinates[good]):.0f} m expected)",
                "It is left out",
            )
    return [post for number, post in enumerate(posts) if number not in repeats]


def _trace(posts: list[Post]) -> Trace:
    points, coordinates = post_points(posts), post_values(posts)
    if np.ptp(coordinates) == 0 or norms(np.ptp(points, axis=0)) < SHORTEST_LINE_M:
        raise InputError(
            "a line needs at least two posts, with different coordinates and places.",
            posts[0].where,
        )
    path, anchors = order_posts(points, coordinates)
    twin_m = TWIN_SPACINGS * float(np.median(np.diff(coordinates[path])))
    kept = geometry.thinned(points[path], min(max(twin_m, TWIN_M), WIDEST_TWINS_M))
    corners = points[path[kept]]
    if gaps(corners).min() < SAME_PLACE_M:
        raise InputError("the posts from here on lead back to where they start.", posts[0].where)
    # Each post's foot on the nearest of the few chords round the post that it hangs from.
    chords = np.searchsorted(kept, anchors)[:, None] + np.arange(-3, 3)
    chords = np.clip(chords, 0, len(kept) - 2)
    lengths, forward = gaps(corners), units(np.diff(corners, axis=0))
    reach = points[:, None] - corners[chords]
    low = np.where(chords == 0, -np.inf, 0)
    high = np.where(chords == len(kept) - 2, np.inf, lengths[chords])
    feet = np.clip(dots(reach, forward[chords]), low, high)
    best = np.arange(len(posts)), norms(reach - feet[..., None] * forward[chords]).argmin(axis=1)
    along = running(lengths)[chords[best]] + feet[best]
    half_width = _half_widths(points, along, coordinates, twin_m)
    return Trace(posts, points, along, path[kept], half_width)


def _excess(trace: Trace, numbers: Ints) -> Floats:
    """How much further each of these posts is from the next than their values say."""
    values = [trace.posts[number].coordinate_m for number in numbers]
    return gaps(trace.points[numbers]) - np.abs(np.diff(values))


def _stray_ends(trace: Trace) -> dict[int, float]:
    """Nothing lies beyond an end post to give it away, but its distance and its direction do."""
    strays = {}
    if len(trace.path) >= 4:
        spacing = np.median(gaps(trace.points[trace.path]))
        for ends in (trace.path[:3], trace.path[:-4:-1]):
            distance, (outer, inner) = float(gaps(trace.points[ends])[0]), _excess(trace, ends)
            too_far = distance > END_SPACINGS * max(spacing, distance - outer)
            # If the next picket is as wrong, the post between the two is the stray one.
            too_long = outer > TWIN_M + abs(inner)
            if too_far or (too_long and abs(geometry.turns(trace.points[ends])[0]) > END_TURN_RAD):
                strays[int(ends[0])] = distance
    return strays


def _strays(trace: Trace) -> dict[int, float]:
    """Posts off the line through the others, with their distances from it."""
    path, sigma = trace.path, _accuracies(trace)
    _refuse_long_gaps(trace)
    try:
        share, distance, line = alignment.strayness(
            trace.points[path], trace.along[path], sigma[path], STEP_M
        )
    except alignment.DivergenceError as error:
        cause = "no line fits the posts of this track. Check their places and their accuracy_m."
        raise InputError(cause, trace.posts[path[error.point]].where) from None
    worst = share == maximum_filter1d(share, 2 * STRAY_NEIGHBOURS + 1)
    stray = worst & (share > 1) & (len(path) > 2 * STRAY_NEIGHBOURS)
    for ends in ([0, 1, 2], [-1, -2, -3]) if stray.any() else ():
        # A stray second post would spoil both of its pickets.
        outer, inner = np.abs(_excess(trace, path[ends]))
        if stray[ends[1]] and outer > 2 * inner + SAME_PLACE_M:
            stray[ends[:2]] = True, False
    if stray.any():
        return dict(zip(path[stray].tolist(), distance[stray].tolist(), strict=True))
    distance = np.abs(line.project(trace.points, trace.along - trace.along[path].min())[1])
    spacing = alignment.spacing_at(trace.along[path], trace.along)
    unseen_curve = np.minimum(alignment.USUAL_CURVATURE * spacing**2 / 8, spacing / 4)
    overhang = np.abs(trace.along - np.clip(trace.along, *trace.along[path[[0, -1]]]))
    stray = distance > ASIDE_M + alignment.STRAY_SIGMAS * sigma + unseen_curve
    stray |= overhang > END_SPACINGS * spacing
    distance = np.hypot(distance, overhang)
    return dict(zip(np.flatnonzero(stray).tolist(), distance[stray].tolist(), strict=True))


def _refuse_long_gaps(trace: Trace) -> None:
    steps = np.diff(trace.along[trace.path])
    if steps.max() > LONGEST_GAP_M:
        before, after = (trace.posts[n] for n in trace.path[steps.argmax() :][:2])
        raise InputError(
            f"post {metres(after.coordinate_m)} is {steps.max() / 1000:.0f} km from the post "
            f"before it ({before.where}). Fix the row, or name its line in a `line` column.",
            after.where,
        )
    refuse_endless_track(steps.sum(), trace.posts[0].where)


def _accuracies(trace: Trace) -> Floats:
    """Each post's accuracy as given, or else as the posts' own scatter shows it."""
    given = np.array([post.accuracy_m for post in trace.posts], float)
    if np.isnan(given).any():
        given[np.isnan(given)] = _estimated_accuracy(trace)
    return np.maximum(given, np.maximum(trace.half_width, FINEST_ACCURACY_M))


def _estimated_accuracy(trace: Trace) -> float:
    points, coordinates = trace.points[trace.path], post_values(trace.posts)[trace.path]
    sideways = geometry.lateral_scatter(points)
    if np.isnan(sideways):
        return UNKNOWN_ACCURACY_M
    if np.median(gaps(points)) > alignment.CURVE_LENGTH_M:
        # Whole curves lie between such posts, and would pass for tens of metres of noise.
        return min(sideways, UNKNOWN_ACCURACY_M)
    even = np.isclose(np.diff(coordinates, 2), 0, atol=1e-6)
    if max(np.mean(coordinates % ROUND_COORDINATE_M == 0), np.mean(even)) < 0.5:
        # Such coordinates may have been worked out from the places, and would prove nothing.
        return sideways
    # Sharp curves pass for sideways noise, and stretched pickets for lengthwise: take the less.
    chords = gaps(points)
    curvature = 2 * geometry.turns(points) / (chords[1:] + chords[:-1])
    curvature = np.pad(curvature, 1, mode="edge")
    arcs = chords * (1 + (chords * (curvature[1:] + curvature[:-1]) / 2) ** 2 / 24)
    return min(sideways, geometry.robust_sigma(np.diff(arcs - np.diff(coordinates))) / 6**0.5)


def _half_widths(points: Floats, along: Floats, coordinates: Floats, twin_m: float) -> Floats:
    order = np.argsort(along)
    lengthwise, apart = np.diff(along[order]), gaps(points[order])
    twins = (apart < WIDEST_TWINS_M) & (np.abs(np.diff(coordinates[order])) <= twin_m)
    if twins.mean() < TWIN_SHARE:
        return np.zeros(len(points))
    widths = np.sqrt(np.maximum(apart**2 - lengthwise**2, 0))[twins]
    return np.interp(along, along[order][1:][twins], np.maximum(widths, np.median(widths))) / 2
