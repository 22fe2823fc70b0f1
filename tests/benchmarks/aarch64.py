"""Replay one journey here and on an emulated 64-bit ARM board, and compare every frame.

It needs Debian or Ubuntu with qemu-user-static, and the package archives. Debian's arm64 Python and
the arm64 wheels are unpacked into a folder: nothing is installed, and root is not needed.

    python -m tests.benchmarks.aarch64 [JOURNEY --map MAP] [--work FOLDER]
"""

import argparse
import math
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from importlib.metadata import version
from itertools import zip_longest
from pathlib import Path

from onboard.frames.files import read_frames
from tests.support import COMMAND, ROOT, environment

QEMU = "qemu-aarch64-static"
# What `replay --verify` promises on another machine: a millimetre, and as much in degrees.
TOLERANCE = 1e-3
METRES_A_DEGREE = 111_320


def unpack_python(work):
    """A private apt state, with no package installed, gives Python and all that it depends on."""
    apt = work / "apt"
    for folder in ("lists/partial", "cache/archives/partial"):
        (apt / folder).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    options = {
        "APT::Architecture": "arm64",
        "APT::Architectures::": "arm64",
        "Dir::State": apt,
        "Dir::State::status": apt / "status",
        "Dir::State::lists": apt / "lists",
        "Dir::Cache": apt / "cache",
        "Debug::NoLocking": "1",
    }
    # This machine's hooks would refresh or clean its own caches.
    hooks = [f"#clear APT::Update::{hook};" for hook in ("Post-Invoke", "Post-Invoke-Success")]
    settings = [f'{name} "{value}";' for name, value in options.items()]
    (apt / "conf").write_text("\n".join([*hooks, "#clear APT::Architectures;", *settings, ""]))
    apt_get = ["apt-get", "-qq", "-c", apt / "conf"]
    subprocess.run([*apt_get, "update"], check=True)
    fetch = ["install", "--download-only", "--no-install-recommends", "python3", "libstdc++6"]
    subprocess.run([*apt_get, *fetch], check=True)
    for package in sorted((apt / "cache/archives").glob("*.deb")):
        subprocess.run(["dpkg", "-x", package, work / "root"], check=True)


def unpack_wheels(work):
    """The versions that are installed here, so that only the processor differs."""
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = [f"{name}=={version(name)}" for name in (need.split(">")[0] for need in needs)]
    python = (work / "root/usr/bin/python3").resolve().name.removeprefix("python")
    tags = ["manylinux2014", *(f"manylinux_2_{glibc}" for glibc in range(17, 37))]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--only-binary=:all:"]
    pip += [f"--platform={tag}_aarch64" for tag in tags]
    subprocess.run([*pip, "--python-version", python, "--target", work / "site", *pins], check=True)


def on_arm(work, *words):
    paths = os.pathsep.join(map(str, (ROOT, work / "site")))
    command = [QEMU, "-cpu", "cortex-a72", "-L", work / "root", work / "root/usr/bin/python3"]
    settings = environment(
        PYTHONPATH=paths, NUMBA_CACHE_DIR=str(work / "kernels"), OPENBLAS_NUM_THREADS="1"
    )
    done = subprocess.run([*command, *words], env=settings, check=True, stdout=subprocess.PIPE)
    return done.stdout.decode().strip()


def simulated_journey(work):
    """A tunnel with slip, a spoof and loops, so that every kernel has work to do."""
    from onboard.offline.simulation.files import write_journey
    from onboard.offline.simulation.journey import simulate
    from onboard.offline.simulation.scenario import Drive, Fault, Line, Scenario

    scenario = Scenario(
        line=Line(length_m=8000),
        drive=Drive(stops_m=(7500,)),
        tunnels_m=((2500, 4500),),
        faults=(Fault("slip", at_m=3000), Fault("jump", at_m=5500, for_m=500)),
        loops_m=(1000,),
        cab=True,
    )
    folder = work / "journey"
    folder.mkdir(exist_ok=True)
    write_journey(simulate(scenario, seed=1), folder)
    build = ["map", "build", folder / "posts.csv", "-o", folder / "line.map"]
    subprocess.run([*COMMAND, *build], env=environment(), check=True, stdout=subprocess.DEVNULL)
    return folder / "journey.log", folder / "line.map"


def distance(ours, theirs):
    """How far apart two values are. Anything but a float must be equal."""
    if isinstance(ours, float) and isinstance(theirs, float):
        return abs(ours - theirs)
    if isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() == theirs.keys():
        return max((distance(ours[key], theirs[key]) for key in ours), default=0)
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        return max(map(distance, ours, theirs), default=0)
    return 0 if ours == theirs else math.inf


def compare(ours, theirs):
    """The number of frames, how many are equal to the bit, and each key's worst difference."""
    frames, equal, worst = 0, 0, Counter()
    for one, other in zip_longest(ours, theirs, fillvalue={}):
        frames += 1
        equal += one == other
        for key in one.keys() | other.keys():
            scale = METRES_A_DEGREE if key in ("lat", "lon") else 1
            worst[key] = max(worst[key], scale * distance(one.get(key), other.get(key)))
    return frames, equal, +worst


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("journey", nargs="?", type=Path, help="default: a simulated one")
    parser.add_argument("--map", type=Path, help="the journey's map")
    parser.add_argument("--work", type=Path, help="keep the downloads here for the next run")
    args = parser.parse_args(argv)
    for tool in (QEMU, "apt-get"):
        if not shutil.which(tool):
            parser.error(f"{tool} is missing. This needs Debian's or Ubuntu's qemu-user-static.")
    with tempfile.TemporaryDirectory() as scratch:
        work = (args.work or Path(scratch)).absolute()
        if not (work / "site").exists():
            unpack_python(work)
            unpack_wheels(work)
        journey, railmap = (args.journey, args.map) if args.journey else simulated_journey(work)
        replay = ["replay", journey, *(["--map", railmap] if railmap else []), "-o"]
        subprocess.run([*COMMAND, *replay, work / "here.msgpack"], env=environment(), check=True)
        machine = on_arm(work, "-c", "import platform; print(platform.machine())")
        on_arm(work, *COMMAND[1:], *replay, work / "arm.msgpack")
        frames, equal, worst = compare(
            read_frames(work / "here.msgpack"), read_frames(work / "arm.msgpack")
        )
    key, apart = max(worst.items(), key=lambda item: item[1], default=("any key", 0))
    print(f"{platform.machine()} against emulated {machine}: {frames} frames, {equal} equal")
    print(f"largest difference: {apart:.3g} in {key} (target: at most {TOLERANCE:g})")
    return int(not frames or apart > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
