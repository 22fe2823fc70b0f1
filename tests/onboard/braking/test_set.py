"""`chainage set`, the daemon and the braking module, each as on a train."""

import re
import subprocess
import time
from contextlib import contextmanager

import msgpack
from pytest import approx

from tests.onboard.braking.driving import in_kmh, train_text
from tests.onboard.braking.test_live import PATIENCE_S, udp_socket
from tests.onboard.daemon.rig import Rig, write_map
from tests.support import COMMAND, environment


@contextmanager
def braking(railmap, train):
    """Yields where the process listens, and a function that waits for one of its frames."""
    with udp_socket() as link:
        send = f"127.0.0.1:{link.getsockname()[1]}"
        flags = ["--map", railmap, "--train", train, "--listen", "127.0.0.1:0", "--send", send]

        def until(wanted):
            deadline = time.monotonic() + PATIENCE_S
            while (frame := msgpack.unpackb(link.recv(65_536)))["reason"] or not wanted(frame):
                assert time.monotonic() < deadline, frame
            return frame

        with subprocess.Popen(
            [*COMMAND, "brake", *flags], env=environment(), stderr=subprocess.PIPE, text=True
        ) as process:
            try:
                said = next(line for line in process.stderr if line.startswith("Listening"))
                yield re.search(r"on (\S+),", said)[1], until
            finally:
                process.kill()


def test_what_is_set_at_the_daemon_reaches_the_braking_module(tmp_path, chainage):
    railmap = write_map(tmp_path, length_m=9000)
    files = {
        "first.toml": train_text(max_speed_kmh=160),
        "second.toml": train_text(max_speed_kmh=90, length_m=300, antenna_to_end_m=[10, 5]),
        "limits.csv": "from_m,to_m,limit_kmh,name\n8000,8200,40,Works\n",
        "route.csv": "from_m,to_m\n8900,8500\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with (
        braking(railmap, tmp_path / "first.toml") as (address, until),
        Rig(tmp_path, railmap) as rig,
    ):

        def set_(*words):
            assert chainage("set", "--config", rig.config, *words).status == 0

        rig.config.write_text(rig.config.read_text().replace("udp = [", f'udp = ["{address}", '))
        rig.start()
        rig.drive()
        before = until(lambda frame: frame["speed_mps"] > 10)
        assert (in_kmh(before, "ceiling"), before["target_name"]) == (160, None)

        rig.until(lambda frame: frame["facing"] == 1)
        set_("--train", tmp_path / "second.toml", "--limits", tmp_path / "limits.csv", "--cab", "a")
        after = until(lambda frame: frame["target_name"] == "Works")
        rig.until(lambda frame: frame["seq"] > after["seq"])
        (position,) = (frame for frame in rig.frames if frame["seq"] == after["seq"])
        assert (in_kmh(after, "ceiling"), in_kmh(after, "target")) == (90, 40)
        assert after["target_distance_m"] == approx(8000 - position["along_max_m"] - 10, abs=0.1)

        set_("--route", tmp_path / "route.csv")
        until(lambda frame: "off_route" in frame["alarms"])

        set_("--clear", "train", "--clear", "limits", "--clear", "route")
        lifted = until(lambda frame: frame["target_name"] is None)
        assert (in_kmh(lifted, "ceiling"), "off_route" in lifted["alarms"]) == (160, False)
