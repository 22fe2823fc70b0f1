"""Frames of another kind, read in step with the position frames that they answer."""

from collections.abc import Callable, Iterator

from onboard.frames.codec import Frame

# As in the cab, a frame older than this says nothing.
STALE_S = 0.5


class Follower:
    """Matches by run and time: either side may start late, or lack a run that the other has.

    `read` gives the frames from their start, and None at each place where some may be lost to
    damage. They are read once if the runs come in order, and none is kept.
    """

    def __init__(self, read: Callable[[], Iterator[Frame | None]]) -> None:
        self.has_matched = False
        # Whether what lies between the latest frame and the next may be lost to damage.
        self.is_in_damage = False
        self._read = read
        self._frames: Iterator[Frame | None] | None = None
        self._run: object = None
        self._runs: set[object] = set()
        self._knows_all_runs = False
        self._latest: Frame | None = None
        self._next: Frame | None = None

    def at(self, position: Frame) -> Frame | None:
        """The latest frame up to the time of this one, if it is still fresh."""
        run, t = position["run"], position["t"]
        if run != self._run:
            self._run, self._latest = run, None
            self._find(run)
        while self._next is not None and self._next["run"] == run and self._next["t"] <= t:
            self._latest, self.has_matched = self._next, True
            self._advance()
        latest = self._latest
        return latest if latest is not None and 0 <= t - latest["t"] <= STALE_S else None

    def _find(self, run: object) -> None:
        if self._knows_all_runs and run not in self._runs:
            return
        self._skip_to(run)
        if self._next is None and (self._frames is None or run in self._runs):
            self._frames = self._read()
            self._advance()
            self._skip_to(run)

    def _skip_to(self, run: object) -> None:
        while self._next is not None and self._next["run"] != run:
            self._advance()

    def _advance(self) -> None:
        self._next, self.is_in_damage = None, False
        for frame in self._frames or ():
            if frame is None:
                self.is_in_damage = True
            elif frame["run"] is not None and frame["t"] is not None:
                self._next = frame
                self._runs.add(frame["run"])
                return
        self._knows_all_runs = True
