"""What a driving card tells the driver to do, and where."""

from bisect import bisect_left
from itertools import groupby
from typing import Any, NamedTuple

from drivers.common.units import KMH_PER_MPS
from onboard.advisor.course import SAME_PLACE_M
from onboard.offline.advisor.card_words import Words

# A step or two between two ways of driving is no instruction. Nor is a touch of the brake.
SHORTEST_CUE_S, LEAST_BRAKING_MPS = 4.0, 0.3


class Cue(NamedTuple):
    row: dict[str, Any]  # of the profile, where it begins
    regime: str
    text: str


def cues(profile: list[dict[str, Any]], names: dict[float, str], words: Words) -> list[Cue]:
    """`names` are those of stops, by their distance."""
    groups = [list(rows) for _, rows in groupby(profile, _way_of_driving)]
    found: list[Cue] = []
    for rows, following in zip(groups, [*groups[1:], profile[-1:]], strict=True):
        first, end = rows[0], following[0]
        brief = end["time_s"] - first["time_s"] < SHORTEST_CUE_S
        braked = (
            first["regime"] == "brake" and first["speed_mps"] - end["speed_mps"] > LEAST_BRAKING_MPS
        )
        at_a_stop = not found or "stand" in (first["regime"], found[-1].regime)
        if brief and not braked and not at_a_stop:
            continue
        cue = Cue(first, first["regime"], _text(rows, end, names, words))
        if first["regime"] == "brake" and not braked and end["speed_mps"]:
            cue = Cue(first, "hold", words("hold_braked", kmh=_kmh(end)))
        if not found or cue.text != found[-1].text:
            found.append(cue)
    return found


def _way_of_driving(row: dict[str, Any]) -> tuple[str, float]:
    detail = {"power": row["notch"], "hold": row["limit_kmh"]}
    return row["regime"], detail.get(row["regime"], 0)


def _kmh(row: dict[str, Any]) -> int:
    return round(KMH_PER_MPS * row["speed_mps"])


def _text(
    rows: list[dict[str, Any]], end: dict[str, Any], names: dict[float, str], words: Words
) -> str:
    first = rows[0]
    if first["regime"] == "power":
        name = first.get("notch_name")
        named = f" ({name})" if name and name != str(first["notch"]) else ""
        return words("take_notch", notch=first["notch"]) + named
    if first["regime"] == "hold":
        braked = all(row["force_kn"] < 0 for row in rows)
        return words("hold_braked" if braked else "hold", kmh=_kmh(end))
    if first["regime"] == "brake":
        return words("brake_to", kmh=_kmh(end)) if end["speed_mps"] else words("brake_to_stop")
    if first["regime"] == "stand":
        name, dwell_s = names.get(first["distance_m"]), round(end["time_s"] - first["time_s"])
        stop = words("stop_for", seconds=dwell_s) if dwell_s else words("stop")
        return f"{stop}, {name}" if name else stop
    return words("coast")


def notices(
    profile: list[dict[str, Any]], regime: str, texts: list[tuple[float, str]]
) -> list[Cue]:
    """Things to be told at given distances, which are no change in the driving."""
    distances_m = [row["distance_m"] for row in profile]
    return [
        Cue(profile[bisect_left(distances_m, at_m - SAME_PLACE_M)], regime, text)
        for at_m, text in texts
        if distances_m[0] <= at_m < distances_m[-1]
    ]
