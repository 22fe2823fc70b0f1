"""The configuration with the texts of the files that it names. A recording holds it whole."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec import Struct, structs

from drivers.common.toml_file import read_text
from drivers.errors import InputError, require_extra
from drivers.intake import Intake
from drivers.rig import FIX_KINDS, SignalMap
from onboard.config import Config

if TYPE_CHECKING:
    from drivers.journey import Journey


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
            can=None,
            entry=None,
            loops=structs.replace(self.config.loops, model=None),
        )
        return (config, self.rules, self.loops_model)


def signal_map_of(config: Config) -> SignalMap:
    """A signal that the DBC file lacks is refused here, by its key."""
    if config.can is None:
        return SignalMap(config.signal)
    from drivers.canbus.dbc import used_part

    return SignalMap(
        config.signal, used_part(Path(config.can.dbc), config.signal), config.can.j1939
    )


def intake_for(config: Config) -> Intake:
    addresses = [port.address for port in config.port]
    for number, address in enumerate(addresses):
        if address.scheme != "can":
            continue
        if config.can is None or not any("." in signal.name for signal in config.signal):
            raise InputError(
                f"port[{number}] is a CAN bus, which needs [can] dbc and a [[signal]]."
            )
        if address.host not in (known := require_extra("can", "can").VALID_INTERFACES):
            raise InputError(
                f"port[{number}].device: python-can has no interface {address.host!r}. "
                f"It has {', '.join(sorted(known))}."
            )
    schemes = [address.scheme for address in addresses]
    for number, signal in enumerate(config.signal if "can" in schemes else ()):
        if "." not in signal.name and signal.kind not in FIX_KINDS:
            raise InputError(f"signal[{number}].name: write {signal.name} as MESSAGE.SIGNAL.")
    return Intake(schemes, signal_map_of(config) if "can" in schemes else None)


def open_journeys(paths: Sequence[Path], config: Config | None) -> "Journey":
    """One journey, of one file or of several, read with the configuration's signals."""
    from drivers.journey import Journey
    from drivers.journey.merged import Merged

    config = config or Config()
    if len(paths) > 1:
        return Merged(list(map(Path, paths)), signal_map_of(config), config.gnss.delay_s)
    return Journey(Path(paths[0]), signal_map_of(config))
