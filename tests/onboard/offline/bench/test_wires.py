import os
import select

import pytest

from drivers.errors import InputError
from drivers.links import open_serial
from onboard.offline.bench.wires import MAX_WAITING_BYTES, Harness


def read(port):
    assert select.select([port], [], [], 10)[0]
    return os.read(port if isinstance(port, int) else port.fileno(), 100)


def test_the_receiver_has_a_real_port_and_the_sensors_share_a_made_one(tmp_path):
    far_end, near_end = os.openpty()
    link = tmp_path / "sensors"
    with (
        Harness([os.ttyname(near_end), f"pty:{link}"], 9600) as harness,
        open_serial(str(link), 9600) as sensors,
    ):
        for sensor in ("gnss", "odometry", "loops"):
            harness.send(sensor, f"{sensor}\r\n".encode())
        harness.tend(plugged=True)
        assert (read(far_end), read(sensors)) == (b"gnss\r\n", b"odometry\r\nloops\r\n")
    os.close(far_end)
    os.close(near_end)
    assert not link.is_symlink()


def test_an_unplugged_terminal_vanishes_and_comes_back_with_nothing_old_in_it(tmp_path):
    link = tmp_path / "port"
    link.symlink_to(tmp_path / "left by a killed bench")
    with Harness([f"pty:{link}"], 9600) as harness:
        harness.send("gnss", b"old")
        harness.tend(plugged=False)
        assert not link.is_symlink()
        harness.tend(plugged=True)
        with open_serial(str(link), 9600) as port:
            harness.send("gnss", b"new")
            harness.tend(plugged=True)
            assert read(port) == b"new"


def test_a_device_that_never_reads_breaks_the_wire_and_does_not_stall_the_bench(tmp_path):
    with Harness([f"pty:{tmp_path / 'port'}"], 9600) as harness:
        for _ in range(20):
            harness.send("gnss", bytes(MAX_WAITING_BYTES // 10))
            harness.tend(plugged=True)
        assert harness.broken.endswith("takes no more bytes")


def test_a_file_is_never_replaced_by_a_terminal(tmp_path):
    (tmp_path / "file").write_text("mine")
    names = [f"pty:{tmp_path / name}" for name in ("new", "file")]
    with pytest.raises(InputError, match="exists already"), Harness(names, 9600):
        pass
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
