"""How a vehicle is wired: the `[[port]]`, `[can]` and `[[signal]]` parts of the configuration."""

import ipaddress
import math
import re
from typing import Annotated, Literal, NamedTuple
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from drivers.common.units import GRAVITY_MPS2, MPS_PER_KMH
from drivers.sentences import KNOT_MPS

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Kind = Literal[
    "wheel_speed", "wheel_count", "radar_speed", "tag",
    "accel_x", "accel_y", "accel_z", "gyro_x", "gyro_y", "gyro_z",
    "reverser", "notch", "line_v", "cab", "aspect",
    "time", "lat", "lon", "gnss_speed", "course",
]  # fmt: skip

SPEED = {
    "m/s": 1.0,
    "km/h": MPS_PER_KMH,
    "mph": 0.44704,
    "kn": KNOT_MPS,
    "cm/s": 0.01,
    "mm/s": 0.001,
}
ACCEL = {"m/s2": 1.0, "g": GRAVITY_MPS2, "mg": GRAVITY_MPS2 / 1000}
TURN = {"deg/s": 1.0, "rad/s": math.degrees(1), "mrad/s": math.degrees(1) / 1000}
ANGLE = {"": 1.0, "deg": 1.0, "rad": math.degrees(1)}
# For each kind, its units as multiples of the reading's. "" is a unit that may be left out.
UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("wheel_speed", "radar_speed", "gnss_speed"), SPEED),
    **dict.fromkeys(("accel_x", "accel_y", "accel_z"), ACCEL),
    **dict.fromkeys(("gyro_x", "gyro_y", "gyro_z"), TURN),
    **dict.fromkeys(("lat", "lon", "course"), ANGLE),
    "wheel_count": {"": 1.0, "pulses": 1.0},
    "line_v": {"": 1.0, "v": 1.0, "kv": 1000.0},
    "time": {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
}
SPELLINGS = {
    **{"mps": "m/s", "kmh": "km/h", "kph": "km/h", "kmph": "km/h", "knots": "kn", "kt": "kn"},
    **{"m/s²": "m/s2", "m/s^2": "m/s2", "m/s/s": "m/s2", "mps2": "m/s2"},
    **{"°/s": "deg/s", "dps": "deg/s", "°": "deg", "pulse": "pulses"},
}
# The kinds that only a table has: on a vehicle, fixes come from the receiver.
FIX_KINDS = ("time", "lat", "lon", "gnss_speed", "course")
# The words that a source's own values may be given in `values`.
WORDS = {
    "reverser": ("a", "b", "neutral", "forward", "reverse"),
    "cab": ("a", "b"),
    "aspect": ("proceed", "caution", "stop"),
}
AXLES = 2
GPSD_PORT = 2947


class Address(NamedTuple):
    """A port's `device`, taken apart. For CAN, `host` is the interface and `path` the channel."""

    scheme: str  # "serial", "tcp", "udp", "gpsd" or "can"
    host: str = ""
    port: int = 0
    path: str = ""


def address_of(device: str) -> Address:
    """Raises `ValueError`, with what to write."""
    scheme, found, rest = device.partition("://")
    if not found:
        return Address("serial", path=device)
    if (scheme := scheme.lower()) == "can":
        interface, _, channel = rest.partition("/")
        if not (interface and channel):
            raise ValueError("device must be can://INTERFACE/CHANNEL, as can://socketcan/can0")
        # can://slcan/dev/ttyACM0 and can://slcan//dev/ttyACM0 are one device.
        return Address(scheme, interface.lower(), path=re.sub("^dev/", "/dev/", channel))
    if scheme not in ("tcp", "udp", "gpsd"):
        raise ValueError("device must be a path, or begin with tcp://, udp://, gpsd:// or can://")
    try:
        parts = urlsplit(device)
        host, port = parts.hostname or "", parts.port or (GPSD_PORT if scheme == "gpsd" else 0)
        host.encode("idna")
    except ValueError:
        host, port = "", 0
    if not port or (scheme == "tcp" and not host):
        raise ValueError(f"device must be {scheme}://HOST:PORT, with a port from 1 to 65535")
    return Address(scheme, host, port, parts.path.rstrip("/"))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host in ("", "localhost")


class Port(Struct, frozen=True, forbid_unknown_fields=True):
    device: Annotated[str, Meta(min_length=1)]
    baud: Annotated[int, Meta(ge=300, le=4_000_000)] = 115200
    # Some boards restart when these lines rise, and others are powered by them.
    dtr: bool = True
    rts: bool = True
    # Who may send to a UDP port: addresses or networks.
    senders: tuple[str, ...] = ()
    # For a CAN adapter that is told its rate when it is opened. J1939's is the default.
    bitrate: Annotated[int, Meta(ge=10_000, le=1_000_000)] = 250_000

    def __post_init__(self) -> None:
        address = self.address
        if self.senders and address.scheme != "udp":
            raise ValueError("senders belongs to a udp:// port")
        for sender in self.senders:
            try:
                ipaddress.ip_network(sender, strict=False)
            except ValueError:
                raise ValueError(f"senders: {sender!r} is not an IP address or network") from None
        if address.scheme == "udp" and not (self.senders or is_loopback(address.host)):
            raise ValueError(
                "anyone on the network could send to this port. "
                'List who may, as senders = ["192.168.1.20"], or listen on 127.0.0.1'
            )

    @property
    def address(self) -> Address:
        return address_of(self.device)


class Can(Struct, frozen=True, forbid_unknown_fields=True):
    dbc: Annotated[str, Meta(min_length=1)]
    # None: a message with a 29-bit identifier is taken for J1939, and one with 11 bits is not.
    j1939: bool | None = None


class Signal(Struct, frozen=True, forbid_unknown_fields=True):
    """A CAN signal, named MESSAGE.SIGNAL, or a logger's column, named by its heading."""

    name: Name
    kind: Kind
    unit: str = ""
    delay_s: Annotated[float, Meta(ge=0, le=5)] = 0.0
    scale: float = 1.0  # -1 for a signal of the opposite sign
    # Where a count starts again from 0. None: by the DBC, or at 2³² in a table.
    wraps_at: Annotated[int, Meta(ge=16, le=2**32)] | None = None
    values: dict[str, str] = {}  # the source's value -> one of `WORDS`

    def __post_init__(self) -> None:
        units = UNITS.get(self.kind, {"": 1.0})
        if unit_name(self.unit) not in units:
            known = ", ".join(filter(None, units))
            fault = f"unit {self.unit!r} is not known" if self.unit else "unit is missing"
            raise ValueError(f"{fault}: {self.kind} takes {known or 'none'}")
        if self.scale == 0 or (self.kind == "wheel_count" and abs(self.scale) != 1):
            raise ValueError("scale must not be 0, and for a count it is 1 or -1")
        words = WORDS.get(self.kind, ())
        if not set(self.values.values()) <= set(words):
            raise ValueError(f"values: {self.kind} takes {', '.join(words) or 'none'}")

    @property
    def is_on_the_bus(self) -> bool:
        """Where there is a DBC file. Any other signal is a logger's column."""
        return "." in self.name and self.kind not in FIX_KINDS

    @property
    def factor(self) -> float:
        """From the source's number to the reading's."""
        return self.scale * UNITS.get(self.kind, {"": 1.0})[unit_name(self.unit)]


class SignalMap(Struct, frozen=True):
    """All that is needed to read the configured signals, with the text of their DBC file."""

    signals: tuple[Signal, ...] = ()
    dbc: str | None = None
    j1939: bool | None = None


def unit_name(written: str) -> str:
    name = written.strip().lower()
    return SPELLINGS.get(name, name)


def check_together(signals: tuple[Signal, ...]) -> None:
    """Raises `ValueError` if there are more signals of a kind than a vehicle has sensors."""
    for number, signal in enumerate(signals):
        if any(other.name == signal.name for other in signals[:number]):
            raise ValueError(f"signal[{number}].name: {signal.name} is listed twice")
        most = AXLES if signal.kind in ("wheel_speed", "wheel_count") else 1
        if sum(other.kind == signal.kind for other in signals[:number]) >= most:
            raise ValueError(f"signal[{number}].kind: at most {most} may be {signal.kind}")
