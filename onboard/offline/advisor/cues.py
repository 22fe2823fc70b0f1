"""What a driving card tells the driver to do, and where."""

from itertools import groupby
from typing import Any, NamedTuple

# A step or two between two ways of driving is no instruction. Nor is a touch of the brake.
SHORTEST_CUE_S, LEAST_BRAKING_MPS = 4.0, 0.3


class Cue(NamedTuple):
    row: dict[str, Any]  # of the profile, where it begins
    regime: str
    text: str


def cues(profile: list[dict[str, Any]], names: dict[float, str]) -> list[Cue]:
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
        cue = Cue(first, first["regime"], _text(rows, end, names))
        if first["regime"] == "brake" and not braked and end["speed_mps"]:
            cue = Cue(first, "hold", f"Hold {3.6 * end['speed_mps']:.0f} km/h on the brake")
        if not found or cue.text != found[-1].text:
            found.append(cue)
    return found


def _way_of_driving(row: dict[str, Any]) -> tuple[str, float]:
    detail = {"power": row["notch"], "hold": row["limit_kmh"]}
    return row["regime"], detail.get(row["regime"], 0)


def _text(rows: list[dict[str, Any]], end: dict[str, Any], names: dict[float, str]) -> str:
    first = rows[0]
    if first["regime"] == "power":
        name = first.get("notch_name")
        named = f" ({name})" if name and name != str(first["notch"]) else ""
        return f"Notch {first['notch']}{named}"
    if first["regime"] == "hold":
        braked = all(row["force_kn"] < 0 for row in rows)
        return f"Hold {first['limit_kmh']:.0f} km/h" + (" on the brake" if braked else "")
    if first["regime"] == "brake":
        return (
            f"Brake to {3.6 * end['speed_mps']:.0f} km/h" if end["speed_mps"] else "Brake to stop"
        )
    if first["regime"] == "stand":
        name, dwell_s = names.get(first["distance_m"]), end["time_s"] - first["time_s"]
        return "Stop" + (f" {dwell_s:.0f} s" if dwell_s else "") + (f", {name}" if name else "")
    return "Coast"
