"""The configuration with the texts of the files that it names. A recording holds it whole."""

from pathlib import Path

from msgspec import Struct

from drivers.toml_file import read_text
from onboard.config import Config


class Settings(Struct, frozen=True):
    config: Config
    rules: str | None = None
    loops_model: str | None = None

    @classmethod
    def read(cls, config: Config) -> "Settings":
        paths = (config.rules, config.loops.model)
        return cls(config, *(None if path is None else read_text(Path(path)) for path in paths))

    def gives_the_frames_of(self, other: "Settings") -> bool:
        """Ports, paths and addresses make no difference to a frame."""
        return self._essence() == other._essence()

    def _essence(self) -> tuple[object, ...]:
        config, loops = self.config, self.config.loops
        occupancy = (loops.ids, loops.silent_s, loops.clear_s, self.loops_model)
        return (config.wheel, config.km_numbering, self.rules, occupancy)
