"""The daemon live, with recording on: lateness beside a bare sleeping loop, CPU, memory, start-up.

Then noise, an unplug and a replug. The sensors are simulated, on pseudo-terminals.
Run it on a machine that has nothing else to do.
"""

import argparse
import gc
import re
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from onboard.config import load_config
from onboard.daemon.control import ask_status
from tests.onboard.daemon.rig import GNSS, Rig, is_located, write_map

# So that `status` gives the lateness of the whole run, and not of its last minute.
REMEMBER_ALL = "import onboard.daemon.health as health; health.REMEMBERED_TICKS = None"
BARE_LOOP = """
import sys, time
due, late = time.monotonic(), []
end = due + float(sys.argv[1])
while due < end:
    time.sleep(max(0, due - time.monotonic()))
    late.append(time.monotonic() - due)
    due += 0.02 * (1 + round(late[-1] / 0.02))
print(1000 * sorted(late)[int(0.99 * (len(late) - 1))])
"""


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    seconds = parser.parse_args(argv).seconds
    # A collection in this process would look like a pause in the frames.
    gc.disable()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Rig(folder, write_map(folder), record="max_mb = 100") as rig:
            figures = [_first_frame(rig), *_steady(rig, seconds), *_unplugged(rig)]
    for what, value, unit, target in figures:
        print(f"{what}: {value:.2f} {unit} (target at most {target:g})")
    return 0 if all(value <= target for _, value, _, target in figures) else 1


def _first_frame(rig):
    rig.start()
    rig.stop()
    launched = time.monotonic()
    return "first frame after a warm start", rig.start(REMEMBER_ALL)["t"] - launched, "s", 3


def _steady(rig, seconds):
    rig.drive()
    cpu_s, began = rig.cpu_s(), time.monotonic()
    bare_ms = float(subprocess.check_output([sys.executable, "-c", BARE_LOOP, str(seconds)]))
    elapsed_s = time.monotonic() - began
    cpu_share = (rig.cpu_s() - cpu_s) / elapsed_s
    ticks = ask_status(load_config(rig.config))["ticks"]
    memory = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{rig.process.pid}/status").read_text())
    recorded_mb = sum(file.stat().st_size for file in rig.recordings.iterdir()) / 1e6
    print(
        f"{seconds:g} s: p99 lateness {ticks['late_p99_ms']:.2f} ms, a bare loop's {bare_ms:.2f}; "
        f"{ticks['skipped']} ticks skipped; {recorded_mb * 3600 / elapsed_s:.0f} MB/h recorded"
    )
    return [
        ("p99 lateness beyond the bare loop's", ticks["late_p99_ms"] - bare_ms, "ms", 1),
        ("CPU", 100 * cpu_share, "% of a core", 5),
        ("peak memory", int(memory[1]) * 1024 / 1e6, "MB", 200),
    ]


def _unplugged(rig):
    first, receiver = len(rig.heard_at), rig.cables[GNSS]
    receiver.garble = lambda data: bytes(byte | 0x80 for byte in data)
    rig.run_for(5)
    receiver.garble = None
    receiver.unplug()
    assert not is_located(rig.run_for(5))
    receiver.plug()
    replugged = time.monotonic()
    back_s = rig.until(is_located)["t"] - replugged
    pause_s = max(later - heard for heard, later in pairwise(rig.heard_at[first:]))
    return [
        ("longest pause through noise, an unplug and a replug", pause_s, "s", 0.2),
        ("fixes in use again after the replug", back_s, "s", 8),
    ]


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
