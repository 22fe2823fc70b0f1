"""What it means when fixes lie to one side of the track.

They may have jumped there, which no train can. They may be a receiver's own guess underground,
which drifts. They may be of the next track. Or the train has left the map.
"""

from msgspec import Struct

from drivers.readings import Fix
from onboard.positioning import bank as rows
from onboard.positioning.bank import Bank
from onboard.positioning.evidence import Evidence
from onboard.positioning.filter import state as s
from onboard.positioning.filter.fixes import GATE

# The fix quality of a position that the receiver has only carried forward.
ESTIMATED = 6
# Such guesses are adrift after this long. They err by a share of the distance run on them.
GUESSING_S, GUESS_ERROR_SHARE = 2.0, 0.005
# Fixes are adrift this far aside, or this many of their sigmas, and stay so until half as far.
ADRIFT_M, ADRIFT_SIGMAS = 10.0, 3.5
# A fix that lies aside of the track is likely to be as wrong along it.
OFFSET_SIGMAS = 2.5
# Fixes that stay between these offsets for this long may be of a neighbouring track.
NEIGHBOUR_M, FURTHEST_NEIGHBOUR_M, NEIGHBOUR_S = 3.0, 25.0, 15.0
# Fixes that move away from the track have left it at this offset; sooner if the gyro agrees.
DEPARTED_M, DEPARTED_WITH_GYRO_M = 40.0, 12.0
# A step aside by this much more than the train's own travel is a jump.
SIDEWAYS_MARGIN_M = 8.0


class Straying(Struct):
    """The last fix's time and misses, and what has led up to them."""

    t: float = 0.0
    along_m: float = 0.0
    aside_m: float = 0.0
    jumped: bool = False
    beside_since: float = 0.0
    guessed_s: float = 0.0
    guessed_m: float = 0.0
    adrift: bool = False
    sigma_m: float = 0.0  # what the offset shows of the fixes' error, while no wheels check them

    def note(self, bank: Bank, fix: Fix, seen: Evidence, taken: bool, wander_m: float) -> None:
        step_s, speed = fix.t - self.t, abs(rows.mean(bank.leader, s.SPEED))
        aside_m = seen.aside_m if bank.track >= 0 else 0.0
        leap = abs(abs(aside_m) - abs(self.aside_m)) > speed * step_s + SIDEWAYS_MARGIN_M
        self.jumped = not seen.on_track and (self.jumped or leap)
        guess = fix.quality == ESTIMATED
        if guess or not NEIGHBOUR_M < abs(aside_m) < FURTHEST_NEIGHBOUR_M:
            self.beside_since = fix.t
        self.t, self.along_m, self.aside_m = fix.t, seen.along_m, aside_m
        if not bank.coasting:
            self.adrift, self.sigma_m = False, 0.0
        elif taken:
            own_m = max(abs(aside_m) - 2 * seen.map_sigma_m, 0.0)
            far_m = max(ADRIFT_M, ADRIFT_SIGMAS * wander_m) / (2 if self.adrift else 1)
            self.guessed_s = self.guessed_s + step_s if guess else 0.0
            self.adrift = own_m > far_m or self.guessed_s > (0 if self.adrift else GUESSING_S)
            self.guessed_m = self.guessed_m + speed * step_s if self.adrift else 0.0
            self.sigma_m = abs(aside_m) / OFFSET_SIGMAS + GUESS_ERROR_SHARE * self.guessed_m

    def suggests_neighbour(self, t: float) -> bool:
        due = t - self.beside_since >= NEIGHBOUR_S and self.t > self.beside_since
        if due:
            self.beside_since = t
        return due

    def has_departed(self, bank: Bank, seen: Evidence) -> bool:
        """Whether the fixes have moved off the track as a train could, and no gyro gainsays it."""
        has_gyro = bank.leader.item(s.HEADING_KNOWN)
        if self.jumped or (has_gyro and not bank.leader.item(s.MISFITS)):
            return False
        limit_m = DEPARTED_WITH_GYRO_M if has_gyro and not seen.on_track else DEPARTED_M
        return abs(self.aside_m) > limit_m + GATE * seen.map_sigma_m
