"""The configuration with the texts of the files that it names. A recording holds it whole."""

from pathlib import Path

from msgspec import Struct, structs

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
        """Ports, paths, addresses and the rate make no difference to a recorded tick."""
        return self._essence() == other._essence()

    def _essence(self) -> tuple[object, ...]:
        # Keys are left out by name, so that a new one counts until it is listed here.
        config = structs.replace(
            self.config,
            **dict.fromkeys(("map", "rate_hz", "state_dir", "rules", "port", "output", "record")),
            loops=structs.replace(self.config.loops, model=None),
        )
        return (config, self.rules, self.loops_model)
