"""What is on each port, and whether it fits the configuration."""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from statistics import median

from msgspec import structs
from serial.tools import list_ports

from drivers.errors import InputError
from drivers.readings import (
    CabReading,
    Fix,
    InertialReading,
    JammingReading,
    LoopReading,
    OdometryReading,
    RadarReading,
    Reading,
    TagReading,
    WheelSpeedReading,
)
from drivers.rig import Port
from drivers.sentences import COUNT_MODULUS, DAY_S
from onboard.config import Config
from onboard.daemon.control import ask_status
from onboard.daemon.settings import intake_for
from onboard.offline.doctor.finding import Finding, Level
from onboard.offline.doctor.listening import BAUD_RATES, Heard, find_baud, listen

BY_PATH = Path("/dev/serial/by-path")
CONSOLES = Path("/sys/class/tty/console/active")

# The least rates that the sentences' definition allows, less a tenth for the sensors' jitter.
MIN_ODOMETRY_HZ, MIN_LOOP_HZ = 9.0, 4.5
# A start bit, eight of data and a stop bit.
BITS_A_BYTE = 10
# On a line this busy, sentences queue behind each other and come late.
MAX_LOAD = 0.8
MAX_SPOILT_SHARE = 0.02
OTHER_SENSORS: dict[type[Reading], str] = {
    WheelSpeedReading: "wheel speed",
    InertialReading: "inertial unit",
    RadarReading: "radar",
    TagReading: "tags",
    JammingReading: "JAMMING reported",
}


def serial_devices() -> list[str]:
    """This machine's serial ports, but for its consoles."""
    consoles: list[str] = []
    with suppress(OSError):
        consoles = CONSOLES.read_text().split()
    return sorted(port.device for port in list_ports.comports() if port.name not in consoles)


def check_ports(config: Config, others: Sequence[str], seconds: float) -> Iterator[Finding]:
    """The configured ports and the others. A running daemon is asked about its own."""
    try:
        status = ask_status(config) if config.port else None
    except InputError as error:
        yield Finding("FAIL", "daemon", str(error))
        return
    if status is None:
        yield from _listen_to_all(config, others, seconds)
        return
    yield Finding("ok", "daemon", "is running, so its ports are left alone. Stop it to know more.")
    for port in status["ports"]:
        level: Level = "ok" if port["state"] == "ok" else "FAIL"
        yield Finding(level, port["device"], _with_baud(port["baud"], port["state"]))
    taken = {Path(port["device"]).resolve() for port in status["ports"]}
    free = [device for device in others if Path(device).resolve() not in taken]
    yield from _listen_to_all(Config(), free, seconds)


def _listen_to_all(config: Config, others: Sequence[str], seconds: float) -> Iterator[Finding]:
    ports: dict[Port, bool] = {}  # with whether each is configured
    for port in [*config.port, *map(_unconfigured, others)]:
        if all(Path(port.device).resolve() != Path(known.device).resolve() for known in ports):
            ports[port] = port in config.port
        elif port in config.port and port.device not in others:
            yield Finding("FAIL", port.device, "is configured twice")
    readings: list[Reading] = []
    with ThreadPoolExecutor(max(1, len(ports))) as pool:
        jobs = [pool.submit(_hear, port, config, seconds) for port in ports]
        for (port, configured), job in zip(ports.items(), jobs, strict=True):
            device, baud = port.device, port.baud if configured else None
            subject = device + _socket_of(device)
            try:
                heard = job.result()
            except OSError as error:
                yield Finding("FAIL" if baud else "warn", subject, _why_closed(error))
                continue
            yield from _port_findings(subject, baud, heard)
            readings += heard.readings if baud else []
    if config.port:
        yield from _sensor_findings(config, readings)


def _unconfigured(device: str) -> Port:
    try:
        return Port(device, BAUD_RATES[0])
    except ValueError as error:
        raise InputError(f"--port {device}: {error}.") from error


def _hear(port: Port, config: Config, seconds: float) -> Heard:
    if port.address.scheme == "serial":
        return find_baud(port, seconds)
    return listen(port, intake_for(structs.replace(config, port=(port,))).decoders[0], seconds)


def _with_baud(baud: int | None, text: str) -> str:
    return f"{baud} baud: {text}" if baud else text


def _socket_of(device: str) -> str:
    """The name by which a udev rule knows where the port is plugged in."""
    for link in sorted(BY_PATH.glob("*")):
        if link.resolve() == Path(device).resolve() and "-usbv" not in link.name:
            return f" (ID_PATH {re.sub(r'-port[0-9]+$', '', link.name)})"
    return ""


def _why_closed(error: OSError) -> str:
    if isinstance(error, PermissionError):
        return "permission denied. Run this as root, or join the group dialout."
    if isinstance(error, FileNotFoundError):
        return "does not exist. Check the plug and the udev rule, or look for it with --scan."
    return error.strerror or "does not answer"


def _port_findings(subject: str, baud: int | None, heard: Heard) -> Iterator[Finding]:
    if not heard.understood:
        cause = (
            "bytes, but no sentence at any usual baud rate. Is it in a binary mode, or inverted?"
            if heard.size
            else "silent. Check its power, and that its TX goes to the board's RX."
        )
        if heard.baud is None:
            cause = "bytes, but none that Chainage can read" if heard.size else "silent"
        yield Finding("FAIL" if baud else "warn", subject, cause)
        return
    content = "; ".join(_contents(heard)) or "sentences, but none that Chainage uses"
    yield Finding("ok", subject, _with_baud(heard.baud, content))
    if heard.counts.unread:
        yield Finding("FAIL", subject, 'gives UBX, which needs: pip install "chainage[ubx]"')
    if heard.baud and baud not in (None, heard.baud):
        yield Finding("FAIL", subject, f"is configured for {baud}. Set baud = {heard.baud}.")
    if heard.baud and (load := heard.size * BITS_A_BYTE / heard.baud / heard.seconds) > MAX_LOAD:
        yield Finding("warn", subject, f"the line is {load:.0%} busy. Raise its baud rate.")
    # The first sentence is usually joined in the middle.
    if (spoilt := heard.counts.dropped) > 1 + MAX_SPOILT_SHARE * heard.sentences:
        yield Finding("warn", subject, f"{spoilt} sentences were spoilt. Check cable and earth.")


def _contents(heard: Heard) -> Iterator[str]:
    readings = heard.readings
    if fixes := [reading for reading in readings if isinstance(reading, Fix)]:
        sky = "" if fixes[-1].satellites is None else f", {fixes[-1].satellites} satellites"
        yield f"GNSS{_at(fixes)}{sky}"
    elif heard.counts.sentences > len(readings):
        yield "GNSS with no fix"
    if odometry := [reading for reading in readings if isinstance(reading, OdometryReading)]:
        last = odometry[-1]
        parts = ["one axle" if last.count_b is None else "two axles"]
        parts += ["accelerometer"] * (last.accel_mps2 is not None)
        parts += ["gyro"] * (last.yaw_dps is not None)
        yield f"odometry{_at(odometry)} ({', '.join(parts)})"
    for kind, name in OTHER_SENSORS.items():
        if heard_of := [reading for reading in readings if isinstance(reading, kind)]:
            yield name + _at([r for r in heard_of if not getattr(r, "axle", 0)] or heard_of)
    for name, own in _loops(readings).items():
        yield f"loop {name}{_at(own)}"
    if cab := [reading for reading in readings if isinstance(reading, CabReading)]:
        yield f"cab{_at(cab)}"


def _sensor_findings(config: Config, readings: list[Reading]) -> Iterator[Finding]:
    if not any(isinstance(reading, Fix) for reading in readings):
        yield Finding("warn", "GNSS", "no fix on any configured port. Can the antenna see the sky?")
    odometry: list[Reading] = [r for r in readings if isinstance(r, OdometryReading)]
    odometry = odometry or [r for r in readings if isinstance(r, WheelSpeedReading) and not r.axle]
    if not odometry:
        yield Finding("warn", "odometry", "none, so the position is soon lost in a tunnel")
    elif _rate_hz(odometry) < MIN_ODOMETRY_HZ:
        yield Finding("FAIL", "odometry", f"comes{_at(odometry)}, and must be 10 Hz or more")
    loops = _loops(readings)
    for name in dict.fromkeys([*config.loops.ids, *loops]):
        if name not in loops:
            yield Finding("warn", f"loop {name}", "is not heard")
        elif loops[name][-1].change is None:
            yield Finding("warn", f"loop {name}", "reports a fault")
        elif _rate_hz(loops[name]) < MIN_LOOP_HZ:
            yield Finding("warn", f"loop {name}", "must report at 5 Hz or more")


def _loops(readings: list[Reading]) -> dict[str, list[LoopReading]]:
    loops: dict[str, list[LoopReading]] = {}
    for reading in readings:
        if isinstance(reading, LoopReading):
            loops.setdefault(reading.loop_id, []).append(reading)
    return loops


def _own_time_s(reading: Reading) -> float:
    if isinstance(reading, Fix):
        return reading.time_of_day_s
    sensor_ms = getattr(reading, "sensor_ms", None)
    return reading.t if sensor_ms is None else sensor_ms / 1000


def _rate_hz(readings: Sequence[Reading]) -> float:
    """By the sensor's own clock, which no adapter has bunched up. 0 if it cannot be told."""
    times_s = [_own_time_s(reading) for reading in readings]
    wrap_s = DAY_S if isinstance(readings[0], Fix) else COUNT_MODULUS / 1000
    steps_s = [(later - earlier) % wrap_s for earlier, later in pairwise(times_s)]
    return 1 / median(steps_s) if steps_s and median(steps_s) > 0 else 0.0


def _at(readings: Sequence[Reading]) -> str:
    return f" at {rate_hz:.3g} Hz" if (rate_hz := _rate_hz(readings)) else " at no steady rate"
