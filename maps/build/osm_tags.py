"""What OpenStreetMap's railway tags mean."""

import re
from functools import lru_cache

from maps.model import TRAIN_CLASSES, ObjectKind, TrainClass

Tags = dict[str, str]

MILE_M = 1609.344
MAIN_LINES = ("rail", "narrow_gauge", "preserved")
TOWN_LINES = ("light_rail", "subway", "tram")
OTHER_STATIONS = (*TOWN_LINES, "monorail", "funicular", "miniature")

POSITION_KEYS = ("railway:position:exact", "railway:position", "distance", "pk")
POSITION = re.compile(r"(mi:|km:?)? *([-−]?\d{1,5}(?:[.,]\d+)?)(?: *\+ *(\d{1,3}))? *(km|mi)?")
_NUMBER = r"\d{1,3}(?:\.\d+)?"
SPEED = re.compile(rf"({_NUMBER})(?: *(?:mph)? */ *({_NUMBER}))? *(mph|km/h|kmh)?")

KINDS: dict[str, ObjectKind] = {
    "signal": "signal",
    "switch": "switch",
    "level_crossing": "crossing",
    "crossing": "crossing",
    "station": "station",
    "halt": "station",
    "stop": "station",
    "balise": "tag",
    "balise_group": "tag",
}
# Signals that can stop a train. Speed boards, whistle posts and the like are tagged as signals too.
STOPPING_SIGNALS = ("main", "combined", "train_protection")
# Boards of train protection that only mark a block, or where a system begins or ends.
MARKER_BOARDS = re.compile(
    r"blockkennzeichen|lzb|bostrab:so|location_marker|transition|etcs:l[mt]$", re.IGNORECASE
)
SIGNAL_DETAILS = {"direction", "position", "catenary_mast", "regime"}
DIRECTIONS = {"forward": 1, "backward": -1}
_SPEED_KEYS = [
    f"maxspeed{train}{way}"
    for train in ("", *(f":{name}" for name in TRAIN_CLASSES))
    for way in ("", ":forward", ":backward")
]


def refs(tags: Tags) -> list[str]:
    parts = tags.get("ref", "").replace(",", ";").split(";")
    return [ref for part in parts if (ref := part.strip())]


def position_keys(tags: Tags, line: str | None) -> list[str]:
    """The keys that give a milestone's value on a line, the best first."""
    own = [f"{key}:{line}" for key in POSITION_KEYS[:2]]
    # Where lines share a track, the plain key repeats the value of one of them.
    others = {
        value
        for key, value in tags.items()
        if line and key.startswith("railway:position:") and key not in (*own, *POSITION_KEYS)
    }
    is_foreign = any(tags.get(key) in others for key in POSITION_KEYS)
    return [key for key in (*own, *(() if is_foreign else POSITION_KEYS)) if key in tags]


def position_m(text: str) -> float | None:
    """A milestone's value, or None if it is not one plain kilometre or mile."""
    if not (match := POSITION.fullmatch(text.strip())):
        return None
    prefix, number, plus_m, suffix = match.groups()
    unit_m = MILE_M if "mi" in (prefix or "") + (suffix or "") else 1000
    return round(float(number.replace(",", ".").replace("−", "-")) * unit_m + int(plus_m or 0), 3)


@lru_cache
def speed_kmh(text: str, *, passenger: bool = False) -> float | None:
    """The lowest of the speeds in a tag. Zero is a mapper's slip, and would be a stop.

    Of a differential limit such as `30/60 mph`, the higher speed is for passenger trains.
    """
    speeds = []
    for part in text.split(";"):
        if match := SPEED.fullmatch(part.strip()):
            both = float(match[1]), float(match[2] or match[1])
            speeds.append(
                (max if passenger else min)(both) * (MILE_M / 1000 if "mph" in part else 1)
            )
    return min(filter(None, speeds), default=None)


def speed_texts(tags: Tags) -> dict[str, str]:
    """The tags of a way that state a limit."""
    return {key: tags[key] for key in _SPEED_KEYS if tags.get(key, "") not in ("", "none")}


def limits_kmh(texts: dict[str, str], direction: int) -> dict[TrainClass | None, float]:
    """The limit of each class in one direction along a way. None is a train that names no class."""
    word = "forward" if direction > 0 else "backward"

    def stated(key: str, passenger: bool) -> float | None:
        return speed_kmh(texts.get(f"{key}:{word}", texts.get(key, "")), passenger=passenger)

    freight = stated("maxspeed:freight", False) or stated("maxspeed", False)
    passenger = stated("maxspeed:passenger", True) or stated("maxspeed", True) or freight
    tilting = stated("maxspeed:tilting", True) or passenger
    known = (freight or passenger, passenger, tilting)
    limits: dict[TrainClass | None, float] = {
        name: kmh for name, kmh in zip(TRAIN_CLASSES, known, strict=True) if kmh
    }
    return limits | ({None: min(limits.values())} if passenger else {})


def use(tags: Tags) -> tuple[int, bool]:
    """A way's usual direction, and whether it is a siding, yard track, spur or crossover."""
    direction = DIRECTIONS.get(tags.get("railway:preferred_direction", ""), 0)
    return direction, "service" in tags or tags.get("usage") == "industrial"


def object_kind(tags: Tags) -> ObjectKind | None:
    kind = KINDS.get(tags.get("railway", ""))
    if kind == "signal":
        uses = {key.split(":")[2] for key in tags if key.startswith("railway:signal:")}
        stops = any(_can_stop(tags, f"railway:signal:{name}") for name in STOPPING_SIGNALS)
        return kind if stops or uses <= SIGNAL_DETAILS else None
    # A balise with no id could never be recognised.
    return None if kind == "tag" and not (tags.get("ref") or tags.get("name")) else kind


def serves(station: Tags, railways: set[str]) -> bool:
    """Whether a station may belong to these kinds of railway. A metro's is often near another."""
    kinds = {
        kind
        for kind in OTHER_STATIONS
        if station.get("station") == kind or station.get(kind) == "yes"
    }
    return not kinds or station.get("train") == "yes" or not kinds.isdisjoint(railways)


def _can_stop(tags: Tags, key: str) -> bool:
    if not any(other == key or other.startswith(f"{key}:") for other in tags):
        return False
    value, is_off = tags.get(key, ""), tags.get(f"{key}:deactivated") == "yes"
    # The unified ETCS markers say in `:main` and `:system_change` what they are.
    is_border = f"{key}:system_change" in tags or tags.get(f"{key}:type") in ("start", "end")
    is_board = MARKER_BOARDS.search(tags.get(f"{key}:main", value))
    return not (is_off or value == "no" or is_board or (is_border and f"{key}:main" not in tags))


def tunnel_name(tags: Tags) -> str | None:
    """None in the open, and empty for a tunnel with no name."""
    if tags.get("tunnel", "no") == "no":
        return None
    return tags.get("tunnel:name") or tags.get("name", "")
