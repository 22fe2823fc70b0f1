"""A place as people give it: a station's name, a line's coordinate, or degrees."""

import math
import re
import unicodedata
from collections import defaultdict
from difflib import get_close_matches

from drivers.common.tables import parse_coordinate
from drivers.errors import InputError
from maps.ahead.itinerary import SAME_STATION_M
from maps.limits import listed, why_not_on_map
from maps.railmap import RailMap
from maps.route import apart_m

Spot = tuple[int, float]  # track, metres along

DEGREES = re.compile(r"([-+]?\d{1,2}\.\d+) *[, ] *([-+]?\d{1,3}\.\d+)")
# Degrees mean the nearest track, and those that are no more than a station's width further.
NEAREST_M, STATION_WIDTH_M = 500.0, 30.0
UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})


def find_place(railmap: RailMap, text: str) -> list[Spot]:
    """Where each track passes the place."""
    stations: dict[str, list[Spot]] = defaultdict(list)
    for number, track in enumerate(railmap.tracks):
        for thing in track.objects:
            if thing.kind == "station" and thing.name:
                stations[thing.name].append((number, thing.along_m))
    spellings = _spellings(text)
    names = [text] if text in stations else [n for n in stations if _spellings(n) & spellings]
    if names:
        return _one_station(railmap, text, [spot for name in names for spot in stations[name]])
    if degrees := DEGREES.fullmatch(text.strip()):
        return _at_degrees(railmap, float(degrees[1]), float(degrees[2]))
    line, _, number_text = text.rpartition(":")
    try:
        coordinate_m = parse_coordinate(re.sub(r"(?i)^\s*km\s*([^+]*)$", r"\1 km", number_text))
    except ValueError:
        raise InputError(_unknown(text, list(stations))) from None
    return _at_coordinate(railmap, text, line.strip() or None, coordinate_m)


def place_name(railmap: RailMap, track: int, along_m: float) -> str:
    """As `find_place` reads it."""
    return f"{railmap.tracks[track].id}:{railmap.coordinate(track, along_m):z.0f}"


def _spellings(name: str) -> set[str]:
    """Without case, accents or punctuation. `Köln` is also typed `Koeln`."""
    lower = unicodedata.normalize("NFC", name).casefold()
    forms = (unicodedata.normalize("NFKD", form) for form in (lower, lower.translate(UMLAUTS)))
    return {"".join(filter(str.isalnum, form)) for form in forms} - {""}


def _unknown(text: str, names: list[str]) -> str:
    advice = "Give a coordinate such as 12+500, LINE:12+500 or LAT,LON."
    if not names:
        return f"{text!r} is no coordinate, and the map names no station. {advice}"
    typed = _spellings(text)
    known = {spelling: name for name in sorted(names) for spelling in sorted(_spellings(name))}
    near = [name for spelling, name in known.items() if any(part in spelling for part in typed)]
    near += [known[match] for part in sorted(typed) for match in get_close_matches(part, known, 5)]
    if near:
        return f"the map has no station {text!r}. Is it {listed(dict.fromkeys(near), 20)}?"
    return f"the map has no station {text!r}. It has {listed(sorted(names), 20)}."


def _one_station(railmap: RailMap, text: str, spots: list[Spot]) -> list[Spot]:
    apart: list[Spot] = []
    for spot in spots:
        if all(apart_m(railmap, spot, other) > SAME_STATION_M for other in apart):
            apart.append(spot)
    if len(apart) > 1:
        candidates = listed(place_name(railmap, *spot) for spot in apart)
        raise InputError(f"{len(apart)} stations are called {text!r}. Give one of {candidates}.")
    return spots


def _at_degrees(railmap: RailMap, lat: float, lon: float) -> list[Spot]:
    found = []
    for track, along, offset in railmap.nearby(lat, lon, NEAREST_M):
        inside = min(max(along, 0.0), railmap.tracks[track].length_m)
        found.append((math.hypot(offset, along - inside), track, inside))
    if not found:
        raise InputError(f"no track lies within {NEAREST_M:.0f} m of {lat}, {lon}.")
    least_m = min(found)[0]
    return [(track, along) for far_m, track, along in found if far_m <= least_m + STATION_WIDTH_M]


def _at_coordinate(railmap: RailMap, text: str, name: str | None, at_m: float) -> list[Spot]:
    is_track = name not in railmap.lines and railmap.tracks_of(None, name)
    line, track = (None, name) if is_track else (name, None)
    if not (spots := railmap.find(line, at_m, track)):
        raise InputError(f"{text!r} {why_not_on_map(railmap, line, track)}")
    lines = dict.fromkeys(railmap.tracks[number].line for number, _ in spots)
    if len(lines) > 1:
        candidates = listed(f"{line}:{at_m:z.0f}" for line in lines)
        raise InputError(f"{text!r} is on {len(lines)} lines. Give one of {candidates}.")
    return spots
