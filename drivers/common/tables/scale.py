"""Whether coordinates under a heading with no unit are metres or kilometres."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from drivers.common.tables.vocabulary import UNITS, Unit
from drivers.common.units import DEGREE_M

# The longest line, Moscow to Vladivostok, ends short of this kilometre.
LAST_KILOMETRE = 10_000
# Posts are within this factor of their labels' spacing. It keeps out pickets, feet and miles.
SPACING_FACTOR = 1.25
# The usual limit or gradient of a table is shorter than 200 km, and longer than 10 m.
LONGEST_STRETCH_KM, SHORTEST_STRETCH_M = 200, 10

Values = Sequence[float | None]


def unit_by_ground(labels: Values, lats: Values, lons: Values) -> Unit | None:
    """The unit in which the steps between labels equal the distances on the ground."""
    posts = sorted(
        (label, lat, lon)
        for label, lat, lon in zip(labels, lats, lons, strict=True)
        if label is not None and lat is not None and lon is not None
    )
    metres_per_label = [
        DEGREE_M
        * math.hypot(lat_b - lat_a, (lon_b - lon_a) * math.cos(math.radians(lat_a)))
        / (label_b - label_a)
        for (label_a, lat_a, lon_a), (label_b, lat_b, lon_b) in pairwise(posts)
        if label_b > label_a
    ]
    for unit in (UNITS["m"], UNITS["km"]) if metres_per_label else ():
        if 1 / SPACING_FACTOR < median(metres_per_label) / unit.size < SPACING_FACTOR:
            return unit
    return None


def unit_by_stretches(starts: Values, ends: Values) -> str | None:
    """The one unit in which limits or gradients are of a length that railways have."""
    pairs = [(a, b) for a, b in zip(starts, ends, strict=True) if a is not None and b is not None]
    if not (lengths := [abs(end - start) for start, end in pairs if end != start]):
        return None
    if median(lengths) >= LONGEST_STRETCH_KM:
        return "metres"
    # Whole numbers that lie close may be the metres of a stop, such as 5000 to 5001.
    whole = all(label.is_integer() for pair in pairs for label in pair)
    return "kilometres" if median(lengths) < SHORTEST_STRETCH_M and not whole else None


def unit_by_size(labels: Values) -> Unit | None:
    """Metres, if most labels are too large for kilometres. One could be a typo."""
    sizes = [abs(label) for label in labels if label is not None]
    return UNITS["m"] if sizes and median(sizes) > LAST_KILOMETRE else None
