"""What OpenStreetMap's railway tags mean."""

import re

from maps.model import ObjectKind

Tags = dict[str, str]

MILE_M = 1609.344
MAIN_LINES = ("rail", "narrow_gauge")
TOWN_LINES = ("light_rail", "subway", "tram")

POSITION_KEYS = ("railway:position:exact", "railway:position", "distance", "pk")
POSITION = re.compile(r"(mi:|km:?)? *([-−]?\d{1,5}(?:[.,]\d+)?)(?: *\+ *(\d{1,3}))? *(km|mi)?")
SPEED = re.compile(r"(\d{1,3}(?:\.\d+)?) *(mph|km/h|kmh)?")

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
STOPPING_SIGNALS = {"main", "combined", "train_protection"}
SIGNAL_DETAILS = {"direction", "position", "catenary_mast", "regime"}
DIRECTIONS = {"forward": 1, "backward": -1}


def refs(tags: Tags) -> list[str]:
    return [ref for part in re.split("[;,]", tags.get("ref", "")) if (ref := part.strip())]


def position_m(text: str) -> float | None:
    """A milestone's value, or None if it is not one plain kilometre or mile."""
    if not (match := POSITION.fullmatch(text.strip())):
        return None
    prefix, number, plus_m, suffix = match.groups()
    unit_m = MILE_M if "mi" in (prefix or "") + (suffix or "") else 1000
    return round(float(number.replace(",", ".").replace("−", "-")) * unit_m + int(plus_m or 0), 3)


def speed_kmh(text: str) -> float | None:
    """The lowest of the speeds in a tag. Zero is a mapper's slip, and would be a stop."""
    matches = [SPEED.fullmatch(part.strip()) for part in text.split(";")]
    speeds = [float(m[1]) * (MILE_M / 1000 if m[2] == "mph" else 1) for m in matches if m]
    return min(filter(None, speeds), default=None)


def speeds(tags: Tags) -> dict[int, str]:
    """The limit's text for each direction along the way, where 0 is both."""
    both = tags.get("maxspeed")
    each = {sense: tags.get(f"maxspeed:{word}", both) for word, sense in DIRECTIONS.items()}
    found = {0: each[1]} if each[1] == each[-1] else each
    return {sense: text for sense, text in found.items() if text not in (None, "none") and text}


def object_kind(tags: Tags) -> ObjectKind | None:
    kind = KINDS.get(tags.get("railway", ""))
    if kind == "signal":
        uses = {key.split(":")[2] for key in tags if key.startswith("railway:signal:")}
        return kind if uses & STOPPING_SIGNALS or uses <= SIGNAL_DETAILS else None
    # A balise with no id could never be recognised.
    return None if kind == "tag" and not (tags.get("ref") or tags.get("name")) else kind


def tunnel_name(tags: Tags) -> str | None:
    """None in the open, and empty for a tunnel with no name."""
    if tags.get("tunnel", "no") == "no":
        return None
    return tags.get("tunnel:name") or tags.get("name", "")
