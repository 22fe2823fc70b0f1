"""The configuration file, shared by the daemon and replay."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, field, structs

from drivers.common.toml_file import read_toml
from drivers.rig import Can, Port, Signal, check_together

Seconds = Annotated[float, Meta(gt=0, le=3600)]
Axis = Literal["x", "y", "z", "-x", "-y", "-z"]


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """An unknown key is an error: a misspelt one would otherwise leave a default in force."""


class Wheel(Section, frozen=True):
    diameter_mm: Annotated[float, Meta(ge=200, le=3000)] = 1250
    pulses_per_turn: Annotated[int, Meta(ge=1, le=100_000)] = 42
    # False: counts or speed rise whichever way the vehicle runs.
    signed: bool = True
    # The most slip that traction control can hold. 0: it has none, or the axle is not driven.
    held_slip: Annotated[float, Meta(ge=0, le=0.5)] = 0.1


class Imu(Section, frozen=True):
    # Which of the unit's axes point towards cab A, and up.
    forward: Axis = "x"
    up: Axis = "z"

    def __post_init__(self) -> None:
        if self.forward[-1] == self.up[-1]:
            raise ValueError("`forward` and `up` must be different axes")


class Gnss(Section, frozen=True):
    # From the moment of a fix to its arrival. Nominal: the true delay is learned.
    delay_s: Annotated[float, Meta(ge=0, le=2)] = 0.12
    # By how much a receiver that smooths its speed gives it later than its position.
    speed_lag_s: Annotated[float, Meta(ge=0, le=2)] = 0.0


class Gyro(Section, frozen=True):
    # How far the middle between the bogies, where a curve is felt, lies ahead of the antenna.
    lead_m: Annotated[float, Meta(ge=-50, le=50)] = 0.0


class Curves(Section, frozen=True):
    # Speed² over radius: 150 mm of cant balance 1 m/s², and 0.7 m/s² may stay unbalanced.
    max_lateral_mps2: Annotated[float, Meta(gt=0, le=10)] = 1.7


class Loops(Section, frozen=True):
    ids: tuple[str, ...] = ()
    silent_s: Seconds = 1
    clear_s: Annotated[float, Meta(ge=0, le=3600)] = 2
    model: str | None = None  # None: the shipped model


class Output(Section, frozen=True):
    udp: tuple[str, ...] = ("127.0.0.1:4710", "127.0.0.1:4711", "127.0.0.1:4713")
    key_file: str | None = None


class Record(Section, frozen=True):
    dir: str = "recordings"
    max_mb: Annotated[float, Meta(gt=0)] = 2000


class Entry(Section, frozen=True):
    """What a driver may enter at the display. Without this section, nothing."""

    trains: str | None = None  # folders of prepared files
    routes: str | None = None
    # An override's ceiling, distance and time: the defaults of ETCS's national values.
    override_kmh: Annotated[float, Meta(ge=1, le=60)] = 30
    override_m: Annotated[float, Meta(ge=10, le=2000)] = 200
    override_s: Annotated[float, Meta(ge=5, le=600)] = 60


class Config(Section, frozen=True):
    version: Literal[1] = 1
    vehicle: Annotated[str, Meta(min_length=1, max_length=100)] | None = None  # named in each frame
    map: str | None = None
    rate_hz: Annotated[float, Meta(ge=0.1, le=1000)] = 50
    state_dir: str = "state"
    rules: str | None = None
    # Whether 204,750 m reads "km 204 pk 8" (completed) or "km 205 pk 8" (current).
    km_numbering: Literal["completed", "current"] = "completed"
    port: tuple[Port, ...] = ()
    can: Can | None = None
    signal: tuple[Signal, ...] = ()
    wheel: Wheel = field(default_factory=Wheel)
    imu: Imu = field(default_factory=Imu)
    gnss: Gnss = field(default_factory=Gnss)
    gyro: Gyro = field(default_factory=Gyro)
    curves: Curves = field(default_factory=Curves)
    loops: Loops = field(default_factory=Loops)
    output: Output = field(default_factory=Output)
    record: Record | None = None
    entry: Entry | None = None

    def __post_init__(self) -> None:
        check_together(self.signal)


def load_config(path: Path) -> Config:
    """Read the file, and make its paths absolute: they are relative to the file."""
    config = read_toml(path, Config)
    folder, entry = path.absolute().parent, config.entry

    def placed(name: str | None) -> str | None:
        return None if name is None else str(folder / name)

    return structs.replace(
        config,
        map=placed(config.map),
        state_dir=placed(config.state_dir),
        rules=placed(config.rules),
        port=tuple(
            port if "://" in port.device else structs.replace(port, device=placed(port.device))
            for port in config.port
        ),
        can=config.can and structs.replace(config.can, dbc=placed(config.can.dbc)),
        loops=structs.replace(config.loops, model=placed(config.loops.model)),
        output=structs.replace(config.output, key_file=placed(config.output.key_file)),
        record=config.record and structs.replace(config.record, dir=placed(config.record.dir)),
        entry=entry
        and structs.replace(entry, trains=placed(entry.trains), routes=placed(entry.routes)),
    )
