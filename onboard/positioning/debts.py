"""Two places that the train may be at, and the curves that can tell between them."""

import math

from msgspec import Struct

from maps.railmap import RailMap
from onboard.fuzzy.rules import Floats
from onboard.positioning import bank as rows
from onboard.positioning.bank import DOUBT, Bank
from onboard.positioning.filter import state as s
from onboard.positioning.odometry import slots as u

# A debt is forgiven after this long. Less than this is none, once most of it has been repaid.
DEBT_S, DEBT_M = 600.0, 30.0
# A vote is cast once in this distance, by a train that is faster than this, and is capped.
VOTE_M, VOTE_MPS, VOTE_CAP = 40.0, 3.0, 3.0
# One sigma of a map's curvature at best, and of a curve's own size.
CURVATURE_FLOOR, CURVE_SHARE = 5e-5, 0.07
# A turn within this many sigmas of the map's fits it.
FITS_SIGMAS = 3.0


class Debt(Struct):
    """Fixes won against a place that may yet be the true one. The interval reaches back to it."""

    metres: float = 0.0
    since: float = 0.0
    votes: float = 0.0
    turned: bool = False

    def follow(self, bank: Bank) -> None:
        """Metres count towards cab A, and the best guess of which end that is may change."""
        turned = bool(bank.leader.item(s.TURNED))
        if turned != self.turned:
            self.metres, self.turned = -self.metres, turned

    def add(self, metres: float, t: float) -> None:
        self.metres, self.since, self.votes = self.metres + metres, t, 0.0
        if abs(self.metres) < min(DEBT_M, abs(metres) / 2):
            self.metres = 0.0

    def owed_m(self, now: float) -> float:
        if now - self.since > DEBT_S or self.votes < -DOUBT:
            self.metres = 0.0
        return self.metres


class Curves:
    def __init__(self, bank: Bank, railmap: RailMap | None, unit: Floats, step_s: float) -> None:
        self.bank, self.railmap, self.unit, self.step_s = bank, railmap, unit, step_s

    def vote(self, ahead_m: float) -> float:
        """The log-odds, by the gyro just now, that the train is this much further towards cab A."""
        row, railmap = self.bank.leader, self.railmap
        speed, facing = rows.mean(row, s.SPEED), row.item(s.FACING)
        yaw = self.unit.item(u.YAW) - rows.mean(row, s.GYRO_BIAS)
        if railmap is None or self.bank.track < 0 or abs(speed) < VOTE_MPS or math.isnan(yaw):
            return 0.0
        track, here_m = self.bank.track, rows.along_m(row)
        there_m = here_m + facing * ahead_m
        if not 0 <= there_m <= railmap.tracks[track].length_m:
            return 0.0
        _, _, lateral_m, _, spacing_m = railmap.survey(track, here_m)
        curvature = CURVATURE_FLOOR + 4 * lateral_m / max(spacing_m, VOTE_M) ** 2
        noise = self.unit.item(u.YAW + u.VARIANCE) + rows.sigma(row, s.GYRO_BIAS) ** 2
        noise += (speed * curvature) ** 2 + (CURVE_SHARE * yaw) ** 2
        here, there = (
            (yaw - speed * facing * railmap.rail(track, along_m)[3]) ** 2 / noise
            for along_m in (here_m, there_m)
        )
        # A gyro that fits neither place is itself in doubt.
        if min(here, there) > FITS_SIGMAS**2:
            return 0.0
        weight = min(abs(speed) * self.step_s / VOTE_M, 1.0)
        return weight * min(max((here - there) / 2, -VOTE_CAP), VOTE_CAP)
