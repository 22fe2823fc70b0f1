"""The board as docs/deploy.md sets it up: Debian 12 under a real systemd, with no network or udevd.

It needs root, and Debian's packages systemd-container and mmdebstrap. All that it installs and
starts is inside the container.
"""

import json
import os
import platform
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow

UNITS = [f"chainage-{part}.service" for part in ("daemon", "brake", "cab", "advise")]
# Only a test that fails waits this long.
PATIENCE_S = 120
PATH = "/usr/local/bin:/usr/sbin:/usr/bin"
SILENT = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}

CONFIGURE = r"""
chainage demo -o /root/trip
cd /etc/chainage
cp /root/trip/line.map .
cat - /root/trip/train.toml >train.toml <<END
mass_t = 200
rotating_mass_factor = 1.06
resistance = { a = 3000, b = 10, c = 0.5 }
traction = { max_force_kn = 200, max_power_kw = 2000, efficiency = 0.85 }
END
echo 'max_force_kn = 150' >>train.toml
printf 'position_m,arrival,departure\n204100,,0\n219000,1000,\n' >timetable.csv
sed -i -e 's|/dev/chainage/gnss|udp://127.0.0.1:4730|' \
    -e 's|/dev/chainage/sensors|udp://127.0.0.1:4731|' \
    -e '/^baud/d; s|^udp = \[|&"127.0.0.1:4720", |' chainage.toml
printf 'from_m,to_m,limit_kmh\n210000,211000,40\n' >/root/limits.csv
"""
PLAY = """systemd-run --unit=journey chainage bench /root/trip/journey.log --listen 127.0.0.1:4720 \
    --port udp://127.0.0.1:4730 --port udp://127.0.0.1:4731 -o /root/bench.json"""
DISPLAY = """python3 -c 'from urllib.request import urlopen
print(urlopen("http://127.0.0.1:4712/state", timeout=5).read().decode())'"""
KERNELS = "find /var/cache/chainage -name '*.nb[ic]' -printf '%p %T@\\n' | sort"


class Board:
    def __init__(self, nspawn):
        self.nspawn = nspawn

    def run(self, script, check=True):
        """A shell script, in the namespaces of the container's systemd."""
        pid = self.nspawn.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        inits = [child for child in children if is_systemd(child)]
        if not inits:
            assert not check, "the container has stopped"
            return ""
        command = [shutil.which("nsenter"), "--all", "--target", inits[0], "bash", "-ec", script]
        env = {"PATH": PATH, "HOME": "/root", "LANG": "C.UTF-8"}
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=1800)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done.stdout.strip()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, self.run("journalctl -n 40 -u 'chainage-*'")
            time.sleep(0.2)

    def shown(self, unit, key):
        return self.run(f"systemctl show --value --property={key} {unit}")

    def frames(self):
        """The three kinds at the display, if each is fresh. So all four processes are at work."""
        state = json.loads(self.run(DISPLAY, check=False) or "{}")
        held = [state.get(kind) for kind in ("position", "supervision", "advice")]
        return [one["frame"] for one in held] if all(h and h["age_s"] < 0.5 for h in held) else None

    def is_supervised(self):
        frames = self.frames()
        return frames and frames[0]["mode"] == "gnss" and frames[1]["status"] != "unknown"


def is_systemd(pid):
    """Whether it is the first process of a container. Nothing may run on this machine itself."""
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return False
    status = dict(line.split(":", 1) for line in lines)
    return status["Name"].strip() == "systemd" and status["NSpid"].split()[1:][-1:] == ["1"]


def nspawn(root, *words):
    command = ["systemd-nspawn", "--quiet", "--directory", root, "--machine", "chainage-test"]
    command += ["--private-network", "--register=no", "--link-journal=no", "--console=passive"]
    # Where no systemd runs this machine, there is none to ask for a scope.
    return command + ["--keep-unit"] * (not Path("/run/systemd/system").exists()) + list(words)


@contextmanager
def booted(root):
    with subprocess.Popen(nspawn(root, "--boot"), **SILENT) as process:
        try:
            board, up = Board(process), ("running", "degraded")
            board.until(lambda: board.run("systemctl is-system-running", check=False) in up)
            yield board
        finally:
            process.terminate()


@pytest.fixture
def debian(tmp_path, cache):
    if os.geteuid() != 0:
        pytest.skip("only root may start a container")
    if not all(map(shutil.which, ("systemd-nspawn", "mmdebstrap", "nsenter"))):
        pytest.skip("needs Debian's packages systemd-container, mmdebstrap and util-linux")
    probe = subprocess.run(["unshare", "-mnpuif", "true"], capture_output=True, text=True)
    if probe.returncode:
        pytest.skip(f"namespaces are not allowed here: {probe.stderr}")
    image, root = cache.mkdir("container") / "bookworm.tar", tmp_path / "board"
    if not image.exists():
        # The bundle brings pip, so a board needs nothing but Python.
        command = ["mmdebstrap", "--variant=apt", "--include=systemd,python3"]
        command += ["--dpkgopt=force-unsafe-io", "bookworm", tmp_path / image.name]
        subprocess.run(command, check=True)
        shutil.move(tmp_path / image.name, image)
    root.mkdir()
    subprocess.run(["tar", "-xpf", image, "-C", root, "--exclude=./dev/*"], check=True)
    probe = subprocess.run(nspawn(root, "true"), capture_output=True, text=True)
    if probe.returncode:
        pytest.skip(f"a container is not allowed here: {probe.stderr}")
    yield root
    shutil.rmtree(root)


def test_a_board_starts_without_compiling_and_outlives_the_death_of_each_process(debian):
    bundle = [ROOT / "systemd/bundle.sh", debian / "media/chainage", "--arch", platform.machine()]
    subprocess.run(bundle, check=True)
    with booted(debian) as board:
        assert not board.run("command -v udevadm", check=False)
        board.run("bash /media/chainage/systemd/install.sh")
        compiled = board.run(KERNELS)
        board.run(CONFIGURE)
        board.run("chainage doctor --only files")
        board.run("systemctl start chainage.target")
        board.run(PLAY)
        board.until(board.is_supervised)
        board.run("chainage doctor; chainage status; chainage set --limits /root/limits.csv")

        for unit in UNITS:
            # A process that is stopped is alive, and only the watchdog can find it out.
            for signal in ("KILL", "STOP"):
                before = board.shown(unit, "MainPID")
                board.run(f"systemctl kill --signal={signal} {unit}")
                board.until(lambda u=unit, b=before: board.shown(u, "MainPID") not in (b, "0"))
                board.until(board.is_supervised)
        assert [board.shown(unit, "NRestarts") for unit in UNITS] == ["2"] * 4
        assert board.run("journalctl -u 'chainage-*'").count("Watchdog timeout") == 4

    with booted(debian) as board:
        board.until(board.frames)
        assert json.loads(board.run("chainage status --json"))["trip"]["limits"] == 1
        assert compiled and board.run(KERNELS) == compiled
