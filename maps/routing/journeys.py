"""The route that a journey ran, or where it fails to follow the map."""

import logging
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from statistics import median

from drivers.errors import InputError, located
from drivers.readings import Fix
from maps.railmap import RailMap
from maps.route import ground_m
from maps.routing.matching import Matched, match_fixes
from maps.routing.places import place_name

log = logging.getLogger(__name__)

SHORTEST_M = 100.0
# Reflections last for less. Fixes that stay off the route for this far are worth a word.
ASTRAY_M = 500.0
GAP_STEPS = 10  # so many usual steps from one fix to the next are a gap


def follow(railmap: RailMap, fixes: Sequence[Fix], path: Path, *, whole: bool) -> Matched:
    """With `whole`, a journey that mostly lies beyond the way that was found is refused."""
    if not fixes:
        raise InputError("has no satellite fix, so nothing shows where it ran.", path)
    matched = match_fixes(railmap, fixes)
    if sum(_steps_m([fixes[number] for number in matched.tried])) < SHORTEST_M:
        raise InputError(f"moves less than {SHORTEST_M:.0f} m from {_when(fixes[0])}.", path)
    length_m = sum(abs(leg.to_m - leg.from_m) for leg in matched.legs)
    if length_m < SHORTEST_M:
        raise InputError(f"follows no track of the map. It starts at {_when(fixes[0])}.", path)
    astray = list(_astray(railmap, fixes, matched))
    beyond = [(run_m, cause) for run_m, is_inner, cause in astray if not is_inner]
    if whole and sum(run_m for run_m, _ in beyond) > length_m:
        raise InputError(f"{max(beyond)[1]}. Map that rail too, or cut the journey.", path)
    for _, is_inner, cause in astray:
        action = "The shortest way is taken there" if is_inner else "That part is left out"
        log.warning(located(f"{cause}. {action}.", path))
    return matched


def _astray(
    railmap: RailMap, fixes: Sequence[Fix], matched: Matched
) -> Iterator[tuple[float, bool, str]]:
    """Each long stretch of fixes off the route: its length, whether it is bridged, and words."""
    places = {match.fix: match.at for match in matched.matches}
    # A tunnel between two reflected fixes is not off the route.
    longest_m = GAP_STEPS * median(_steps_m([fixes[number] for number in matched.tried]))
    for is_on, group in groupby(matched.tried, places.__contains__):
        numbers = list(group)
        measured = [fixes[number] for number in numbers if not fixes[number].estimated]
        run_m = sum(step_m for step_m in _steps_m(measured) if step_m <= longest_m)
        if is_on or run_m < ASTRAY_M:
            continue
        last = max((number for number in places if number < numbers[0]), default=None)
        near = places[min(places) if last is None else last]
        where = f"{'before' if last is None else 'after'} {place_name(railmap, *near[:2])}"
        cause = f"follows no track for {run_m / 1000:.1f} km {where}, from {_when(measured[0])}"
        yield run_m, last is not None and numbers[-1] < max(places), cause


def _steps_m(fixes: Sequence[Fix]) -> list[float]:
    return [ground_m(one.lat, one.lon, other.lat, other.lon) for one, other in pairwise(fixes)]


def _when(fix: Fix) -> str:
    return f"t = {fix.t:.0f} s ({fix.lat:.5f}, {fix.lon:.5f})"
