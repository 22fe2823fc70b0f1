"""The hypotheses' arrays, and what Python does to them between the kernels' steps."""

import math

import numpy as np

from maps.railmap import RailMap
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import learning
from onboard.positioning.filter import state as s

# Enough for a fan of eight tracks, while the way the vehicle faces is still open.
MAX_HYPOTHESES = 16
# In log-likelihood below the best: a rival is in doubt within the first, and dropped beyond the
# second. e⁻¹² is one chance in 160,000.
DOUBT, HOPELESS = 12.0, 25.0
# Two hypotheses on one track and this close are one.
SAME_PLACE_M, SAME_PLACE_SIGMAS, SAME_SPEED_MPS = 5.0, 3.0, 1.0
# One sigma of a train of which nothing is known.
UNKNOWN_SPEED_MPS, UNKNOWN_ACCEL_MPS2 = 40.0, 0.5
# The states that change sign when the vehicle is taken to face the other way.
SIGNED = (s.SPEED, s.ACCEL, s.TRAVEL)
SIGNED_ON_TRACK = (*SIGNED, s.ALONG, s.ASIDE, s.MAP_ASIDE)


def lanes(row: Floats) -> Floats:
    return row[s.HEAD_SIZE :].reshape(s.LANES, s.LANE_SIZE)


def means(row: Floats) -> Floats:
    """A view, `[lane, state]`."""
    return lanes(row)[:, : s.N]


def covariances(row: Floats) -> Floats:
    """A view, `[lane, state, state]`."""
    return lanes(row)[:, s.COVARIANCE :].reshape(s.LANES, s.N, s.N)


def mean(row: Floats, state: int) -> float:
    return row.item(s.HEAD_SIZE + state)


def sigma(row: Floats, state: int) -> float:
    return math.sqrt(max(row.item(s.HEAD_SIZE + s.COVARIANCE + state * (s.N + 1)), 0.0))


def along_m(row: Floats) -> float:
    return row.item(s.FACING) * mean(row, s.ALONG)


def reset(row: Floats, state: int, value: float, one_sigma: float) -> None:
    """Start a state afresh in every lane."""
    covariance = covariances(row)
    covariance[:, state, :] = covariance[:, :, state] = 0
    covariance[:, state, state] = one_sigma**2
    means(row)[:, state] = value


def turned_round(row: Floats) -> Floats:
    """The same motion at the same place, with cab A at the other end."""
    twin = row.copy()
    signs = np.ones(s.N)
    signs[list(SIGNED_ON_TRACK if row[s.TRACK] >= 0 else SIGNED)] = -1
    means(twin)[:] *= signs
    covariances(twin)[:] *= np.outer(signs, signs)
    means(twin)[:, s.HEADING] += math.pi
    twin[[s.FACING, s.LAG_M]] *= -1
    twin[s.TURNED] = 1 - row[s.TURNED]
    return twin


class Bank:
    """Row 0 is the best hypothesis. There is always one, though it may be of no place."""

    def __init__(self, railmap: RailMap | None, model: Floats, gyro_lead_m: float) -> None:
        self.gyro_lead_m = gyro_lead_m
        self.shared = np.zeros(s.SHARED_SIZE)
        self.table = np.zeros((MAX_HYPOTHESES, s.ROW_SIZE))
        self.data = np.frombuffer(bytes(8)) if railmap is None else railmap.data
        self.model = model
        # False while the signs in the rows are a guess, for want of wheels that tell the way.
        self.oriented = False
        self.rows = [self.table[0]]
        self.leader = self.table[0]
        self.track = s.NOWHERE
        self.facing: int | None = None  # once no rival faces the other way
        self.rivals: list[int] = []  # the ranks of the other rows that are in doubt
        self.shared[[s.COUNT, s.ROUGHNESS]] = 1
        self.shared[[s.TIME, s.FUSED_AT, s.ROLLED_AT, s.BARRED_UNTIL]] = -math.inf
        self.shared[s.TRAVEL_FROM] = math.nan
        self.leader[[s.TRACK, s.FACING]] = s.NOWHERE, 1
        self.forget_speed(self.leader)
        self.forget_vehicle(gyro_too=True)

    @property
    def coasting(self) -> bool:
        return bool(self.shared.item(s.MODE) == s.COASTING)

    def replace(self, rows: list[Floats]) -> None:
        """Keep the best of these rows, which may be the bank's own."""
        rows = sorted(rows, key=lambda row: -row.item(s.SCORE))
        best = rows[0].item(s.SCORE)
        kept: list[Floats] = []
        for row in rows:
            hopeful = row.item(s.SCORE) > best - HOPELESS and len(kept) < MAX_HYPOTHESES
            if hopeful and not any(self._alike(row, other) for other in kept):
                kept.append(row)
        if len(kept) != len(self.rows) or any(
            a is not b for a, b in zip(kept, self.rows, strict=True)
        ):
            self.table[: len(kept)] = np.array(kept)
        self.shared[s.COUNT] = len(kept)
        self.table[: len(kept), s.SCORE] -= best
        self.take_stock()

    def place(self, rows: list[Floats]) -> None:
        """Take the first of these rows as they are, for a fix to choose between."""
        kept = np.array(rows[:MAX_HYPOTHESES])
        kept[:, s.SCORE] -= kept[:, s.SCORE].max()
        self.table[: len(kept)] = kept[np.argsort(-kept[:, s.SCORE], kind="stable")]
        self.shared[s.COUNT] = len(kept)
        self.take_stock()

    def rank(self) -> None:
        if len(self.rows) > 1:
            self.replace(self.rows)
        else:
            self.leader[s.SCORE] = 0

    def take_stock(self) -> None:
        self.rows = list(self.table[: int(self.shared[s.COUNT])])
        self.rivals = [
            rank for rank, row in enumerate(self.rows) if rank and row.item(s.SCORE) > -DOUBT
        ]
        turned = self.leader.item(s.TURNED)
        agreed = all(self.rows[rank].item(s.TURNED) == turned for rank in self.rivals)
        self.track = int(self.leader.item(s.TRACK))
        self.facing = int(self.leader.item(s.FACING)) if self.oriented and agreed else None
        self.shared[s.FACING_KNOWN] = self.facing is not None

    def orient(self) -> None:
        """Wheels have begun to speak, and will tell which end is cab A once they turn."""
        self.oriented = True
        if self.track != s.NOWHERE:
            self.replace([*self.rows, *map(turned_round, self.rows)])

    def lose_place(self) -> None:
        self.leader[s.TRACK], self.leader[s.HEADING_KNOWN] = s.NOWHERE, False
        self.replace([self.leader])

    def forget_speed(self, row: Floats) -> None:
        reset(row, s.SPEED, 0.0, UNKNOWN_SPEED_MPS)
        reset(row, s.ACCEL, 0.0, UNKNOWN_ACCEL_MPS2)
        self.shared[s.TRAVEL_FROM] = math.nan

    def forget_vehicle(self, *, gyro_too: bool) -> None:
        for row in self.rows:
            for lane in lanes(row):
                learning.forget(lane, gyro_too)
            if gyro_too:
                means(row)[:, s.GYRO_LEAD] = self.gyro_lead_m
                row[s.HEADING_KNOWN] *= row[s.TRACK] < 0

    def reset(self, state: int, value: float, one_sigma: float) -> None:
        for row in self.rows:
            reset(row, state, value, one_sigma)

    def loosen(self, state: int, one_sigma: float) -> None:
        for row in self.rows:
            covariances(row)[:, state, state] += one_sigma**2

    def widen_prior(self, state: int, was_sigma: float, one_sigma: float) -> None:
        """Grow the covariances to what they would be, had a constant state begun at this sigma."""
        noise = 1 / (one_sigma**-2 - was_sigma**-2)
        for row in self.rows:
            for covariance in covariances(row):
                spread = covariance[state]
                covariance -= np.outer(spread, spread) / (spread[state] + noise)

    def doubt_sky(self, growth: float, most_m2: float) -> None:
        """Grow the variance along the track, with the opposite error in the receiver."""
        for row in self.rows:
            way = np.zeros(s.N)
            heading = row.item(s.FIX_HEADING)
            way[[s.ALONG, s.SKY_EAST, s.SKY_NORTH]] = 1, -math.cos(heading), -math.sin(heading)
            covariances(row)[:] += (
                growth * min(sigma(row, s.ALONG) ** 2, most_m2) * np.outer(way, way)
            )

    def copy_lane(self, source: int, target: int) -> None:
        for row in self.rows:
            lanes(row)[target] = lanes(row)[source]

    def _alike(self, row: Floats, other: Floats) -> bool:
        if row.item(s.TRACK) != other.item(s.TRACK):
            return False
        if row.item(s.TRACK) < 0:
            # With no heading to differ in, the wheels' sign is all that could part them.
            return not (self.oriented and (self.coasting or row.item(s.HEADING_KNOWN)))
        if row.item(s.FACING) != other.item(s.FACING):
            opposed = abs(mean(row, s.SPEED) + mean(other, s.SPEED)) > SAME_SPEED_MPS
            if self.oriented or opposed:
                return False
        elif not self.oriented and abs(mean(row, s.SPEED) - mean(other, s.SPEED)) > SAME_SPEED_MPS:
            return False
        reach_m = max(SAME_PLACE_M, SAME_PLACE_SIGMAS * sigma(other, s.ALONG))
        return abs(along_m(row) - along_m(other)) < reach_m
