"""Each loop's state over time: occupied at once, free only after it has lasted."""

import math
from typing import Any, Literal

import msgspec

from drivers.readings import LoopReading
from onboard.config import Loops
from onboard.occupancy.model import OCCUPIED_FROM
from onboard.occupancy.scoring import safe_scorer

State = Literal["free", "occupied", "fault"]

# Loops kept beyond those in `[loops] ids`. Every name is in every frame, which is one datagram.
MAX_UNLISTED = 64
SEQ_MODULUS = 2**16
# So that ten steps of 0.2 s make 2 s whatever the rounding.
ROUNDING_S = 1e-6


class _Loop(msgspec.Struct, array_like=True):
    state: State = "fault"  # by its readings, leaving silence aside
    heard: float | None = None
    clear_since: float | None = None
    unshown_train: bool = False  # an occupied reading came after the last frame
    seqs: list[tuple[int, int]] = []  # the last (port, seq) of each port


class Occupancy:
    """Opens nothing but the shipped model, and reads no clock."""

    def __init__(self, loops: Loops, model_text: str | None = None) -> None:
        self._config = loops
        self._scorer = safe_scorer(model_text, loops.model or "[loops] model")
        self._loops = {name: _Loop() for name in loops.ids}
        self._listed = frozenset(loops.ids)
        self._states: dict[str, str] = {}
        self._valid_until = -math.inf

    def add(self, reading: LoopReading) -> None:
        loop = self._loops.get(reading.loop_id) or self._admit(reading.loop_id, reading.t)
        if loop is None:
            return
        step = _seq_step(loop, reading)
        seen = self._classify(reading.change)
        if step == 0 and seen == "free":
            return
        # A repeated sentence is silence. It can take `free` away, and can never prolong it.
        if step != 0:
            restarted = step >= SEQ_MODULUS // 2
            if restarted or self._silent(loop, reading.t):
                loop.clear_since = None
            loop.heard = reading.t
        if seen == "free":
            if loop.clear_since is None:
                loop.clear_since = reading.t
            lasted = reading.t - loop.clear_since + ROUNDING_S >= self._config.clear_s
            loop.state = "free" if lasted else "occupied"
        else:
            loop.state, loop.clear_since = seen, None
            loop.unshown_train |= seen == "occupied"
        if loop.unshown_train or loop.state != self._states.get(reading.loop_id):
            self._valid_until = -math.inf

    def states(self, now: float) -> dict[str, str]:
        """Loop name → state. `now` never falls. A dict once returned is never changed."""
        if now <= self._valid_until:
            return self._states
        states: dict[str, str] = {}
        self._valid_until = math.inf
        for name, loop in self._loops.items():
            if loop.heard is None or self._silent(loop, now):
                states[name] = "fault"
            elif loop.unshown_train and loop.state == "free":
                # A train that came and went between two ticks still shows in one frame.
                states[name] = "occupied"
                self._valid_until = -math.inf
            else:
                states[name] = loop.state
                self._valid_until = min(self._valid_until, loop.heard + self._config.silent_s)
            loop.unshown_train = False
        self._states = states
        return states

    def snapshot(self) -> Any:
        """The whole state, as plain data."""
        return msgspec.to_builtins(list(self._loops.items()))

    def restore(self, data: Any) -> None:
        """Take up a snapshot. Raises `ValueError` if it is not one."""
        try:
            saved = msgspec.convert(data, list[tuple[str, _Loop]])
        except msgspec.ValidationError as error:
            raise ValueError(f"not a snapshot of the loops: {error}") from error
        self._loops = {name: _Loop() for name in self._config.ids} | dict(saved)
        self._valid_until = -math.inf

    def _classify(self, change: tuple[float, float] | None) -> State:
        if change is None or not (0 <= change[0] <= 1 and 0 <= change[1] <= 1):
            return "fault"
        return "free" if self._scorer.score(*change) < OCCUPIED_FROM else "occupied"

    def _silent(self, loop: _Loop, now: float) -> bool:
        return loop.heard is None or now > loop.heard + self._config.silent_s

    def _admit(self, name: str, now: float) -> _Loop | None:
        """Make room by forgetting the unlisted loop that has been silent longest, if any is."""
        if len(self._loops) >= len(self._listed) + MAX_UNLISTED:
            silent = [
                (loop.heard, other)
                for other, loop in self._loops.items()
                if other not in self._listed and self._silent(loop, now)
            ]
            if not silent:
                return None
            del self._loops[min(silent)[1]]
        self._loops[name] = loop = _Loop()
        return loop


def _seq_step(loop: _Loop, reading: LoopReading) -> int:
    """Note the reading's `seq`, and return how far it has moved on its port."""
    for place, (port, seq) in enumerate(loop.seqs):
        if port == reading.port:
            loop.seqs[place] = port, reading.seq
            return (reading.seq - seq) % SEQ_MODULUS
    loop.seqs.append((reading.port, reading.seq))
    return 1
