"""The coordinate as drivers say it."""

import math
from typing import Literal

PICKET_M = 100
PICKETS_PER_KM = 10


def kilometre_and_picket(
    coordinate_m: float, numbering: Literal["completed", "current"] = "completed"
) -> tuple[int, int]:
    """204,750 m is km 204 pk 8 by kilometres `completed`, and km 205 pk 8 by the `current` one.

    Pickets run from 1 to 10 towards rising coordinates, below zero too: −50 m is km −1 pk 10.
    """
    kilometre, picket = divmod(math.floor(coordinate_m / PICKET_M), PICKETS_PER_KM)
    return kilometre + (numbering == "current"), picket + 1
