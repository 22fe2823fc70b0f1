"""When fixes may give a place to a train that has none."""

from msgspec import Struct

from drivers.readings import Fix
from maps.railmap import RailMap
from onboard.positioning.straying import ESTIMATED

# A lost place is found again by this many fixes, over this long.
FIXES, SPAN_S = 3, 2.0
# A receiver under open sky gives its first fix within this time of the start.
FIRST_FIX_S = 4.0
# A bare position that wandered off the track may be a receiver's guess underground. It is taken
# for a train off the map only this far from every track.
FAR_FROM_MAP_M = 500.0


class Finding(Struct):
    started_at: float | None = None
    was_placed: bool = False
    was_on_map: bool = False
    hint: tuple[int, float, int] | None = None  # the last run's track, metres along and facing
    since: float = 0.0
    count: int = 0
    near_track: bool = False

    def objection(
        self, fix: Fix, near_track: bool, railmap: RailMap | None, has_wheels: bool
    ) -> str | None:
        """Why the fix may not place the train yet. The very first one always may."""
        if not self.was_placed:
            return None
        unbacked = self.was_on_map and fix.speed_mps is None and not has_wheels
        if (
            unbacked
            and not near_track
            and railmap
            and railmap.nearby(fix.lat, fix.lon, FAR_FROM_MAP_M)
        ):
            self.count = 0
            return "off_track"
        if fix.quality == ESTIMATED:
            self.count = 0
            return "adrift"
        if not self.count or near_track != self.near_track:
            self.since, self.count, self.near_track = fix.t, 0, near_track
        self.count += 1
        return None if self.count >= FIXES and fix.t - self.since >= SPAN_S else "settling"

    def has_waited(self, t: float) -> bool:
        return self.started_at is not None and t - self.started_at > FIRST_FIX_S

    def found(self, on_map: bool) -> None:
        self.was_placed, self.was_on_map, self.hint, self.count = True, on_map, None, 0
