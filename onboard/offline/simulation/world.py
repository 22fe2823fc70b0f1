"""All that is true about a journey, before any sensor has looked at it."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from drivers.common.arrays import Floats
from drivers.sentences import SEQ_MODULUS
from onboard.offline.scoring import Mask, Truth
from onboard.offline.simulation.faults import SPOOFS, WITHOUT_FIXES, Episode, among, during
from onboard.offline.simulation.motion import Motion
from onboard.offline.simulation.scenario import Scenario
from onboard.offline.simulation.way import Way

Stamp = tuple[float, int, int, int]  # arrival, port, `seq` and `sensor_ms`


class Unfit(Struct, frozen=True):
    """A sentence that gives no reading: a receiver with no fix, or an impossible value."""

    t: float
    port: int
    sentence: bytes


@dataclass(frozen=True)
class World:
    scenario: Scenario
    way: Way
    motion: Motion
    facing: int  # of cab A, along the way
    first_s: float  # the first whole second of UTC, which is `scenario.start_utc`
    episodes: list[Episode]
    held_slip: float  # what traction control holds on this journey

    def times(self, rate_hz: float) -> Floats:
        return np.arange(self.first_s, self.motion.duration_s, 1 / rate_hz)

    def covered(self, way_m: Floats, margin_m: float = 0) -> Mask:
        inside = np.zeros(len(way_m), dtype=bool)
        for tunnel in (*self.scenario.tunnels_m, *self.way.tunnels_m):
            inside |= (way_m >= min(tunnel) - margin_m) & (way_m <= max(tunnel) + margin_m)
        return inside

    def truth_at(self, t: Floats) -> Truth:
        way_m, velocity, _ = self.motion.at(t)
        lat, lon = self.way.rail.point(way_m)
        lines = [self.way.sections[number].line for number in self.way.section_at(way_m)]
        return Truth(
            t=t,
            coordinate_m=self.way.coordinate(way_m),
            speed_mps=np.abs(velocity),
            gnss=self._gnss(t, way_m).tolist(),
            lat=lat,
            lon=lon,
            line=lines if len({section.line for section in self.way.sections}) > 1 else None,
        )

    def _gnss(self, t: Floats, way_m: Floats) -> np.ndarray:
        """`spoofed` if any receiver is, else `ok` if any has a fix, else `none`."""
        spoofed, honest = np.zeros((2, len(t)), dtype=bool)
        for unit in range(len(self.scenario.receivers)):
            fixed = ~self.covered(way_m) & ~during(
                among(self.episodes, *WITHOUT_FIXES, unit=unit), t
            )
            honest |= fixed
            spoofed |= fixed & during(among(self.episodes, *SPOOFS, unit=unit), t)
        return np.select([spoofed, honest], ["spoofed", "ok"], "none")

    def arrival(self, t: Floats) -> list[float]:
        """When what was sent at rising times `t` is read: to the millisecond, after any backlog."""
        t = np.maximum.accumulate(t)
        for episode in among(self.episodes, "backlog"):
            t[episode.covers(t)] = episode.to_s
        return (np.ceil(t * 1000) / 1000).tolist()

    def powered(self, t: Floats) -> Mask:
        return ~during(among(self.episodes, "power-off"), t)

    def stamps(self, t: Floats, latency_s: Floats | float, port: int) -> list[Stamp]:
        """For sentences sent at `t`, by a sensor whose clock is the journey's."""
        times = zip(self.arrival(t + latency_s), np.round(1000 * t).tolist(), strict=True)
        return [(at, port, seq % SEQ_MODULUS, int(ms)) for seq, (at, ms) in enumerate(times)]
