"""What supervision keeps outside its process, so that a restart forgets no brake and no signal."""

import logging
from pathlib import Path

import msgspec
from msgspec import Struct

from drivers.errors import InputError
from onboard.braking import intervention
from onboard.braking.override import Granted
from onboard.braking.signals import State as SignalState
from onboard.braking.targets import Key

log = logging.getLogger(__name__)

FILE = "supervision.json"
VERSION = 1
# The graver first.
INTERVENTIONS = ("emergency_brake", "service_brake")


class Remembered(Struct, frozen=True):
    map: str | None = None
    state: intervention.State = intervention.State.NONE
    cause: intervention.Cause | None = None
    doubts: frozenset[str] = frozenset()
    signals: tuple[tuple[Key, SignalState], ...] = ()
    loops: frozenset[str] = frozenset()
    override: Granted | None = None
    version: int = VERSION


class Memory:
    """The intervention is an empty file named for it, which cannot be damaged. The rest is JSON."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.kept = next((name for name in INTERVENTIONS if (folder / name).exists()), None)
        except OSError as error:
            raise InputError(f"cannot be the state's folder: {error.strerror}.", folder) from error
        self.remembered = self._read()

    def keep(self, status: str) -> None:
        """Touches the disk only at a change. After an `OSError`, the next call tries again."""
        intervention = status if status in INTERVENTIONS else None
        if intervention == self.kept:
            return
        if intervention is not None:
            (self._folder / intervention).touch()
        for name in INTERVENTIONS:
            if name != intervention:
                (self._folder / name).unlink(missing_ok=True)
        self.kept = intervention

    def remember(self, remembered: Remembered) -> None:
        """As `keep`. It is not synced: it need not outlive the board's power."""
        if remembered == self.remembered:
            return
        if remembered == Remembered():
            (self._folder / FILE).unlink(missing_ok=True)
        else:
            scratch = self._folder / f".{FILE}"
            scratch.write_bytes(msgspec.json.encode(remembered))
            scratch.replace(self._folder / FILE)
        self.remembered = remembered

    def _read(self) -> Remembered:
        path = self._folder / FILE
        try:
            remembered = msgspec.json.decode(path.read_bytes(), type=Remembered)
            if remembered.version == VERSION:
                return remembered
        except FileNotFoundError:
            return Remembered()
        except (OSError, msgspec.DecodeError):
            pass
        log.warning("%s is damaged or newer, so what was known of the signals is lost.", path)
        return Remembered()
