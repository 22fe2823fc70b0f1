"""The real daemon on TCP, gpsd, UDP and CAN, each served here on loopback or a pseudo-terminal."""

import fcntl
import os
import socket
import struct
import threading
import time
from contextlib import contextmanager

import pytest

from drivers import encoders
from drivers.links import open_link, open_serial
from drivers.readings import OdometryReading
from drivers.rig import Port
from onboard.config import Config, Output
from onboard.offline.bench.network_wires import NetworkWire
from onboard.offline.doctor.ports import check_ports
from onboard.offline.doctor.sandbox import drop_in
from tests.onboard.daemon.rig import (
    GNSS,
    SENSORS,
    Rig,
    assert_replays_as_sent,
    is_located,
)

TIOCGEXCL = 0x80045440
CAN = """[can]\ndbc = "vehicle.dbc"\n[[signal]]\nname = "Axles.CountA"\nkind = "wheel_count"\n"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Gateway:
    """Takes a cable's place in the rig."""

    def __init__(self, device):
        self.wire, self._lock = NetworkWire(device, 115200), threading.Lock()
        self.wire.plug()

    def write(self, data):
        with self._lock:
            if self.wire._end is not None:
                self.wire.flush()
                self.wire.send(data)

    def plug(self):
        with self._lock:
            self.wire.plug()

    def unplug(self):
        with self._lock:
            self.wire.unplug()

    def release(self):
        pass


@contextmanager
def rewired(folder, line_map, lane, device, top=""):
    with Rig(folder, line_map, top=top) as rig:
        name = ("gnss", "sensors")[lane]
        rig.config.write_text(rig.config.read_text().replace(f'"{name}"', f'"{device}"'))
        yield rig


@pytest.mark.parametrize("scheme", ["tcp", "gpsd", "udp"])
def test_fixes_come_over_the_network_and_return_after_the_connection_is_pulled(
    tmp_path, line_map, scheme
):
    device = f"{scheme}://127.0.0.1:{free_port()}"
    with rewired(tmp_path, line_map, GNSS, device) as rig:
        rig.cables[GNSS].unplug()
        gateway = rig.cables[GNSS] = Gateway(device)
        rig.start()
        rig.drive()
        rig.until(is_located)
        gateway.unplug()
        # UDP has no connection to lose.
        pulled = rig.until(lambda frame: frame["gnss"] == "none")
        assert (pulled["mode"], "port_lost" in pulled["alarms"]) == ("blind", scheme != "udp")
        gateway.plug()
        frame = rig.until(lambda frame: is_located(frame) and "port_lost" not in frame["alarms"])
        assert frame["min_m"] <= rig.truth_m(frame) <= frame["max_m"]
        assert rig.stop() == 0
        assert_replays_as_sent(rig)


def test_wheels_come_over_slcan_and_return_after_the_adapter_is_pulled(tmp_path, line_map):
    from drivers.decoder import Decoder

    (tmp_path / "vehicle.dbc").write_text(encoders.DBC)
    decoder = Decoder()

    def as_slcan(data):
        frames = [
            f
            for r in decoder.feed(data, 0)
            if isinstance(r, OdometryReading)
            for f in encoders.as_can(r)
        ]
        lines = (b"t%03X%d%b\r" % (n, len(body), body.hex().encode()) for n, body in frames)
        return b"".join(lines) + b"tzz\xff\r" * (len(data) % 7 == 0)

    def has_wheels(frame):
        return frame["aiding"].get("wheel", {}).get("used") and "port_lost" not in frame["alarms"]

    with rewired(tmp_path, line_map, SENSORS, f"can://slcan/{tmp_path}/sensors", CAN) as rig:
        adapter = rig.cables[SENSORS]
        adapter.garble = as_slcan
        rig.start()
        rig.drive()
        rig.until(has_wheels)
        adapter.unplug()
        assert is_located(rig.until(lambda f: {"port_lost", "odometry_silent"} <= set(f["alarms"])))
        adapter.plug()
        rig.until(has_wheels)
        assert rig.stop() == 0
        assert_replays_as_sent(rig)


def test_a_udp_port_hears_only_the_senders_that_are_listed():
    number = free_port()
    link = open_link(Port(f"udp://127.0.0.1:{number}", senders=("127.0.0.2",)))
    for host in ("127.0.0.3", "127.0.0.2"):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind((host, 0))
            sender.sendto(host.encode(), ("127.0.0.1", number))
    time.sleep(0.05)
    assert link.read(100) == b"127.0.0.2"
    link.close()


def test_a_serial_port_is_closed_to_others_for_as_long_as_it_is_open():
    ours, theirs = os.openpty()

    def is_exclusive():
        return struct.unpack("i", fcntl.ioctl(theirs, TIOCGEXCL, bytes(4)))[0]

    with open_serial(os.ttyname(theirs), 9600, dtr=False) as port:
        assert (is_exclusive(), port.dtr, port.rts) == (1, False, True)
    assert is_exclusive() == 0
    os.close(ours)
    os.close(theirs)


def test_the_doctor_names_what_is_on_a_network_port_and_one_that_refuses():
    from tests.onboard.daemon.rig import sentences

    served, closed = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    gateway, done = Gateway(served), threading.Event()

    def feed():
        for step in range(200):
            for _, data in sentences(step):
                gateway.write(data)
            if done.wait(0.01):
                return

    (thread := threading.Thread(target=feed)).start()
    said = [str(finding) for finding in check_ports(Config(), [served, closed], 1.0)]
    done.set()
    thread.join()
    gateway.unplug()
    assert said[0].startswith(f"ok    {served}: GNSS")
    assert said[1] == f"warn  {closed}: Connection refused"


def test_the_sandbox_allows_what_is_configured_and_no_more():
    ports = (
        Port("tcp://192.0.2.7:5000"),
        Port("udp://0.0.0.0:5001", senders=("192.0.2.16/28",)),
        Port("gpsd://localhost"),
        Port("can://socketcan/can0"),
    )
    lines = drop_in(Config(port=ports, output=Output(("127.0.0.1:4710", "192.0.2.9:4711")))).split()
    allowed = [f"IPAddressAllow=192.0.2.{end}" for end in ("16/28", "7", "9")]
    assert lines[lines.index("[Service]") + 1 :] == [*allowed, "RestrictAddressFamilies=AF_CAN"]
    assert drop_in(Config()).endswith("[Service]\n")
