"""The intervention in force, kept outside the process so that a restart does not release it."""

from pathlib import Path

from drivers.errors import InputError

# The graver first.
INTERVENTIONS = ("emergency_brake", "service_brake")


class Memory:
    """An empty file named for the intervention. Such a file cannot be half-written."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.kept = next((name for name in INTERVENTIONS if (folder / name).exists()), None)
        except OSError as error:
            raise InputError(f"cannot be the state's folder: {error.strerror}.", folder) from error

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
