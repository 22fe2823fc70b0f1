"""What the daemon's systemd unit must allow, beyond loopback, for its ports and its consumers."""

import socket
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

from drivers.errors import InputError
from drivers.rig import is_loopback
from onboard.config import Config
from onboard.offline.doctor.finding import Finding

DROP_IN = Path("/etc/systemd/system/chainage-daemon.service.d/ports.conf")
HEAD = "# From `chainage doctor --sandbox`.\n[Service]\n"


def drop_in(config: Config) -> str:
    ports = [port.address for port in config.port]
    hosts = [address.host for address in ports if address.scheme in ("tcp", "gpsd")]
    hosts += [urlsplit(f"//{address}").hostname or "" for address in config.output.udp]
    allowed = {found for host in hosts if not is_loopback(host) for found in _addresses(host)}
    allowed |= {sender for port in config.port for sender in port.senders}
    lines = [f"IPAddressAllow={address}\n" for address in sorted(allowed)]
    if any(address.host == "socketcan" for address in ports if address.scheme == "can"):
        lines.append("RestrictAddressFamilies=AF_CAN\n")
    return HEAD + "".join(lines)


def check_sandbox(config: Config) -> Iterator[Finding]:
    if drop_in(config) != (DROP_IN.read_text() if DROP_IN.exists() else HEAD):
        command = f"chainage doctor --sandbox | sudo install -Dm644 /dev/stdin {DROP_IN}"
        yield Finding("FAIL", "sandbox", f"does not fit the ports. Run: {command}")


def _addresses(host: str) -> set[str]:
    try:
        return {str(found[4][0]) for found in socket.getaddrinfo(host, None)}
    except OSError as error:
        raise InputError(f"{host} cannot be looked up. Give its IP address.") from error
