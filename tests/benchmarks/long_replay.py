"""`chainage replay` on a day of simulated shuttling, beside a tenth of it: memory must not grow."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from drivers.readings import Fix, OdometryReading
from drivers.sentences import encode
from tests.onboard.daemon.rig import LAUNCH, METRES_A_PULSE, NOON, place, write_map
from tests.support import environment

GROWTH_TARGET_MB = 2.0
COST_RATIO_TARGET = 1.2
MIDDLE_M, REACH_M, SWING_S = 15_000, 10_000, 500

# From inside, since a child's `ru_maxrss` starts from its parent's. Start-up is left out.
REPORT = """
import atexit, re, time, onboard.daemon.replay
began = time.process_time()
def report():
    peak_kb = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
    print(time.process_time() - began, int(peak_kb) * 1024 / 1e6)
atexit.register(report)
"""


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    hours = parser.parse_args(argv).hours
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_map(folder)
        (folder / "out.msgpack").symlink_to(os.devnull)
        # The first run leaves the kernels compiled.
        _, short, whole = (_replay(folder, share * hours) for share in (0.001, 0.1, 1))
    for length, (tick_us, peak_mb) in ((hours / 10, short), (hours, whole)):
        print(f"{length:g} h: {tick_us:.1f} µs of CPU a tick, peak memory {peak_mb:.1f} MB")
    growth_mb, ratio = whole[1] - short[1], whole[0] / short[0]
    print(f"growth: {growth_mb:.1f} MB (target at most {GROWTH_TARGET_MB:g})")
    print(f"cost of a tick, long to short: {ratio:.2f} (target at most {COST_RATIO_TARGET:g})")
    return 0 if growth_mb <= GROWTH_TARGET_MB and ratio <= COST_RATIO_TARGET else 1


def _replay(folder, hours):
    with (folder / "journey.log").open("wb") as file:
        for reading in _shuttling(round(hours * 3600 * 20)):
            file.writelines(b"%.3f %b" % (reading.t, line) for line in encode(reading))
    words = ["replay", "journey.log", "--map", "line.map", "-o", "out.msgpack"]
    command = [sys.executable, "-c", LAUNCH.format(fault=REPORT), *words]
    cpu_s, peak_mb = subprocess.check_output(command, cwd=folder, env=environment()).split()
    return float(cpu_s) * 1e6 / (hours * 3600 * 50), float(peak_mb)


def _shuttling(steps):
    for step in range(steps):
        t = step / 20
        coordinate_m = MIDDLE_M - REACH_M * math.cos(t / SWING_S)
        speed_mps = REACH_M / SWING_S * math.sin(t / SWING_S)
        accel_mps2 = (MIDDLE_M - coordinate_m) / SWING_S**2
        pulses = int(coordinate_m / METRES_A_PULSE)
        yield OdometryReading(t, 0, step, step * 50, pulses, pulses, accel_mps2, 0.0)
        if step % 20 == 0:
            motion = abs(speed_mps), 0 if speed_mps >= 0 else 180
            yield Fix(t, 0, (NOON + t) % 86400, *place(coordinate_m), *motion, NOON + t, 1, 12, 0.9)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
